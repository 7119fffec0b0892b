package rehearse

import (
	"fmt"
	"strings"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/inspect"
)

// publish tells the terminal how an attempt stands, and brings the reports up to date.
func (s *Rehearsal) publish(a *attempt) {
	if a.Verdict != noAnswer {
		s.say("%s: %s. %s", a.Step.Title, a.Verdict, a.Outcome)
	}
	s.writeReports()
}

func (s *Rehearsal) writeReports() {
	s.noteLoss(s.folder.Write("report.txt", []byte(s.report())))
	s.noteLoss(s.folder.Write("summary.txt", []byte(s.summary())))
}

func (s *Rehearsal) noteLoss(err error) {
	if err != nil && s.lost == nil {
		s.lost = fmt.Errorf("the folder is incomplete: %w", err)
		s.say("Warning: %v", s.lost)
	}
}

// text builds a report.
type text struct{ strings.Builder }

func (t *text) line(format string, args ...any) { _, _ = fmt.Fprintf(t, format+"\n", args...) }

// row quotes a value that has control characters, so that a message cannot forge a line.
func (t *text) row(name, value string) {
	if value != "" {
		t.line("%-25s %s", name, inspect.Printable(value))
	}
}

// results has each step's latest verdict.
func (s *Rehearsal) results() string {
	var t text
	for _, st := range steps {
		t.row(st.Title, string(s.latest(st).Verdict))
	}
	return t.String()
}

func (s *Rehearsal) conclusion() string {
	if s.allPassed() {
		return "All three scenarios have passed."
	}
	return "Not all three scenarios have passed."
}

// report is for the acceptance protocol. It has every attempt, and what inspect says of each message.
func (s *Rehearsal) report() string {
	var t text
	t.line("Rehearsal of the login and both logouts\n\nThis report and the XML files hold personal data.\n")
	t.row("Began", stamp(s.began))
	t.row("Service", s.service.ID)
	t.row("Public URL", s.site.Home())
	t.row("Signing certificate", describe(s.service.Signing[:1]))
	t.row("Encryption certificate", describe(s.service.Encryption))
	t.row("IdP", s.idp.ID)
	t.row("IdP's certificate", describe(s.idp.Signing))
	t.line("\n%s\n%s", s.results(), s.conclusion())
	for _, a := range s.attempts {
		t.line("\n== %s, at %s: %s\n\n%s", a.Step.Title, stamp(a.began), a.Verdict, a.Outcome)
		if a.Fault != nil {
			t.fault(a.Fault)
		}
		for _, m := range a.messages {
			t.line("\n-- %s at %s\n%s", m.direction(), stamp(m.at), strings.TrimSpace(m.report.String()))
		}
	}
	return t.String()
}

func (t *text) fault(f *fault) {
	t.row("Cause", f.Cause)
	for _, m := range f.Mismatches {
		t.line("%s", m.Name)
		t.row("  Expected", m.Expected)
		t.row("  Found", m.Found)
	}
	for _, remedy := range f.Remedies {
		t.row("What to do", remedy)
	}
	for _, fact := range f.Used {
		t.row("  "+fact.Name, fact.Value)
	}
}

func (m *message) direction() string {
	if m.sent {
		return "Sent"
	}
	return "Received"
}
