package rehearse

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// The summary may be sent to anyone. Of a message it quotes only names of attributes, and values that
// match one of these patterns.
var (
	smallNumber = regexp.MustCompile(`^\d{1,2}$`)
	algorithm   = regexp.MustCompile(`^http://www\.w3\.org/[\d/]+/xml[a-z1-]+#([a-z\d_-]{1,20})$`)
	statusCodes = regexp.MustCompile(`^(Success|Requester|Responder|VersionMismatch)(/(AuthnFailed|NoAuthnContext|RequestDenied|RequestUnsupported|InvalidNameIDPolicy|UnknownPrincipal|PartialLogout))?`)
)

// codeAttributes hold a code that many people share.
var codeAttributes = []string{"QAALevel", "DelegationType", "Actor.IdentityType", "Subject.IdentityType", "Actor.AuthResourceType"}

// summary is the short report without personal data. It follows the manual's list "What is unconfirmed".
func (s *Rehearsal) summary() string {
	var t text
	t.line("Summary of a rehearsal with upvsauth\n\nIt holds no personal data, so you can send it to upvsauth's maintainers.\n")
	t.row("Date", s.began.UTC().Format(time.DateOnly))
	t.row("IdP", s.idp.ID)
	outcome := func(name string, of *step) {
		a := s.latest(of)
		t.row(name, strings.TrimSpace(string(a.Verdict)+". "+a.Outcome))
	}
	t.line("\nThe three scenarios\n")
	for _, st := range []*step{loginStep, logoutStep, idpLogoutStep} {
		outcome(st.Title, st)
	}
	t.line("\nWhat was unconfirmed\n")
	t.row("An encrypted assertion", s.encryptionFinding())
	outcome(forceStep.Title, forceStep)
	outcome(levelStep.Title, levelStep)
	for _, item := range []string{"An access token", "The token service", "A token's acr", "A token's delegation"} {
		t.row(item, "not tried. A rehearsal uses no token.")
	}

	t.line("\nWhat the IdP's signed messages were like\n")
	seen := map[string]map[string]bool{}
	for _, m := range s.verifiedMessages() {
		m.observe(func(name, value string) {
			if seen[name] == nil {
				seen[name] = map[string]bool{}
			}
			seen[name][value] = true
		})
	}
	for _, name := range slices.Sorted(maps.Keys(seen)) {
		t.row(name, strings.Join(slices.Sorted(maps.Keys(seen[name])), ", "))
	}
	if len(seen) == 0 {
		t.line("None has come.")
	}
	return t.String()
}

func (s *Rehearsal) verifiedMessages() (list []*message) {
	for _, a := range s.attempts {
		for _, m := range a.messages {
			if !m.sent && m.report.Verified() {
				list = append(list, m)
			}
		}
	}
	return list
}

func (s *Rehearsal) encryptionFinding() string {
	finding := "not tried. The IdP has sent none under a valid signature."
	for _, m := range s.verifiedMessages() {
		if saml2.Descend(m.Root, "EncryptedAssertion") == nil {
			continue
		}
		if m.report.Assertion() != nil {
			return "decrypted."
		}
		finding = "not decrypted."
	}
	return finding
}

// observe calls note for each trait of the message that says nothing about a person.
func (m *message) observe(note func(name, value string)) {
	kind := m.Root.Tag
	binding := "Redirect"
	if m.POST {
		binding = "POST"
	}
	note(kind+" binding", binding)
	if status := saml2.StatusOf(m.Root); status.Top != "" {
		note(kind+" status", cmp.Or(statusCodes.FindString(status.String()), "another"))
	}
	noteAlgorithm := func(name, uri string) {
		if match := algorithm.FindStringSubmatch(uri); match != nil {
			note(name, match[1])
		}
	}
	inQuery, _ := m.SigAlg()
	noteAlgorithm("Signature", inQuery)
	for name, path := range map[string]string{"Signature": "./Signature/SignedInfo/SignatureMethod", "Encryption": ".//EncryptionMethod"} {
		for _, method := range m.Root.FindElements(path) {
			noteAlgorithm(name, saml2.Token(method, "Algorithm"))
		}
	}

	element := m.report.Assertion()
	if element == nil {
		return
	}
	assertion, err := saml2.ReadAssertion(element)
	if err != nil {
		return
	}
	yesOrNo := map[bool]string{true: "yes", false: "no"}
	note("Assertion is signed", yesOrNo[saml2.Signature(element) != nil])
	note("Assertion may be kept", yesOrNo[assertion.Reusable()])
	note("SessionIndex is given", yesOrNo[assertion.Login.SessionIndex != ""])
	if !assertion.SessionEnd.IsZero() {
		note("Login lasts", assertion.SessionEnd.Sub(assertion.AuthTime).Round(time.Minute).String())
	}
	for name, values := range assertion.Attributes {
		note("Attributes", name)
		if value := strings.TrimSpace(values[0]); slices.Contains(codeAttributes, name) && smallNumber.MatchString(value) {
			note(name, value)
		}
	}
}
