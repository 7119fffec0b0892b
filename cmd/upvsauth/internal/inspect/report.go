package inspect

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/upvsauth/upvsauth/claims"
)

// Report is what was found. Its JSON names are the tool's interface.
type Report struct {
	Kind       string     `json:"kind"`
	Signature  Signature  `json:"signature"`
	Principal  *Principal `json:"principal"` // nil unless the profile maps one
	Facts      []Fact     `json:"facts"`
	Dates      []Date     `json:"dates"`
	Departures []string   `json:"departures"` // from the profile
	Warnings   []string   `json:"warnings"`

	Attributes map[string][]string `json:"attributes,omitempty"` // of an assertion, if asked for
	Messages   []*Report           `json:"messages,omitempty"`   // of a HAR file, in order

	options  Options
	original original
}

// Signature says whether the outermost signature was checked, and how that went.
type Signature struct {
	Status string `json:"status"`
	Detail string `json:"detail"`
}

// The statuses of a signature.
const (
	verified   = "verified"
	failed     = "failed"
	notChecked = "not checked"
	absent     = "absent"
)

// Principal is the actor and the subject in a report. It leaves the mailboxes out, because they hold
// birth numbers.
type Principal struct {
	Actor          string `json:"actor"`
	ActorName      string `json:"actor_name,omitempty"`
	Subject        string `json:"subject"`
	SubjectName    string `json:"subject_name,omitempty"`
	Delegation     string `json:"delegation"`
	DelegationCode int    `json:"delegation_code"`
	Level          int    `json:"level"`
	ACR            string `json:"acr"`
}

// Fact is one named value in a report.
type Fact struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Date is the expiry of a token, a certificate or the like.
type Date struct {
	Name    string    `json:"name"`
	Expires time.Time `json:"expires"`
	Expired bool      `json:"expired"`
}

// Faulty reports whether the input departs from the profile, or has a signature that fails.
func (r *Report) Faulty() bool {
	return len(r.Departures) > 0 || r.Signature.Status == failed || slices.ContainsFunc(r.Messages, (*Report).Faulty)
}

// Verified reports whether the outermost signature was checked, and holds.
func (r *Report) Verified() bool { return r.Signature.Status == verified }

func (r *Report) fact(name, value string) {
	if value != "" {
		r.Facts = append(r.Facts, Fact{name, value})
	}
}

func (r *Report) date(name string, end time.Time) {
	if !end.IsZero() {
		r.Dates = append(r.Dates, Date{name, end.UTC(), !r.options.Now.Before(end)})
	}
}

func (r *Report) depart(format string, args ...any) {
	r.Departures = append(r.Departures, fmt.Sprintf(format, args...))
}

// departAll adds one departure from the profile for each fault that err names.
func (r *Report) departAll(err error) {
	if err != nil {
		text := strings.NewReplacer("\nclaims: ", "; ", "\n", "; ").Replace(strings.TrimPrefix(err.Error(), "claims: "))
		r.Departures = append(r.Departures, strings.Split(text, "; ")...)
	}
}

func (r *Report) warn(format string, args ...any) {
	r.Warnings = append(r.Warnings, fmt.Sprintf(format, args...))
}

func (r *Report) principal(p claims.Principal) {
	r.Principal = &Principal{
		p.Actor.ID.String(), p.Actor.Name, p.Subject.ID.String(), p.Subject.Name,
		p.Delegation.Kind.String(), p.Delegation.Code, int(p.Level), p.ACR,
	}
	r.fact("Roles", strings.Join(p.Roles(), " "))
	r.fact("Scopes", strings.Join(p.Scopes(), " "))
	if !p.Level.Known() {
		r.warn("the level is not in the default table, so it satisfies no minimum")
	}
	if p.Delegation.Kind == claims.Unspecified {
		r.warn("the actor acts for another without a delegation claim, so every delegation guard refuses")
	}
	if p.Actor.ID == p.Subject.ID && p.Delegation.Kind != claims.Self {
		r.warn("actor and subject share a UUID but not a sector and mailbox, so they are not taken for the same")
	}
}

// String is the report for a terminal.
func (r *Report) String() string {
	var out strings.Builder
	row := func(name, value string) {
		_, _ = fmt.Fprintf(&out, "%-14s %s\n", name, strings.TrimSpace(Printable(value)))
	}
	for i, message := range r.Messages {
		_, _ = fmt.Fprintf(&out, "== Message %d of %d\n%s\n", i+1, len(r.Messages), message)
	}
	if len(r.Messages) > 0 {
		return strings.TrimSuffix(out.String(), "\n")
	}
	row("Kind", r.Kind)
	row("Signature", strings.ToUpper(r.Signature.Status)+": "+r.Signature.Detail)
	if p := r.Principal; p != nil {
		row("Actor", p.Actor+" "+p.ActorName)
		row("Subject", p.Subject+" "+p.SubjectName)
		if p.DelegationCode < 0 {
			row("Delegation", p.Delegation)
		} else {
			row("Delegation", fmt.Sprintf("%s (code %d)", p.Delegation, p.DelegationCode))
		}
		row("Level", fmt.Sprintf("%v (sent as %q)", claims.Level(p.Level), p.ACR))
	}
	for _, fact := range r.Facts {
		row(fact.Name, fact.Value)
	}
	r.attributeRows(row)
	for _, date := range r.Dates {
		label := "Expires"
		if date.Expired {
			label = "EXPIRED"
		}
		row(label, date.Expires.Format(time.RFC3339)+" "+date.Name)
	}
	for _, warning := range r.Warnings {
		row("Warning", warning)
	}
	for _, departure := range r.Departures {
		row("DEPARTURE", departure)
	}
	if len(r.Departures) == 0 {
		row("Profile", "no departure found in what could be read")
	}
	return out.String()
}

// Printable quotes text that has control characters, so that the input cannot move the terminal's
// cursor or forge a row.
func Printable(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return strconv.Quote(text)
	}
	return text
}
