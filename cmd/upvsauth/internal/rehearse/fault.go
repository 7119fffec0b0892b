package rehearse

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/inspect"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/registration"
	"github.com/upvsauth/upvsauth/internal/common/textfile"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// fault says why an attempt has failed, and what to change. It may hold personal data.
type fault struct {
	Cause      string // as the service's log would have it
	Mismatches []mismatch
	Remedies   []string
	Used       []inspect.Fact // what the service relies on, if the IdP has refused it or has not answered
}

// mismatch is a value that differs from the one that the service expects.
type mismatch struct{ Name, Expected, Found string }

func newFault(cause error) *fault {
	f := &fault{Cause: cause.Error()}
	f.advise(inspect.Remedies(f.Cause)...)
	return f
}

func (f *fault) advise(remedies ...string) {
	for _, remedy := range remedies {
		if !slices.Contains(f.Remedies, remedy) {
			f.Remedies = append(f.Remedies, remedy)
		}
	}
}

// differ adds a mismatch, if it is one. cause is websso's wording for it, which selects the remedy.
func (f *fault) differ(name, expected, found, cause string) {
	if expected != found {
		f.Mismatches = append(f.Mismatches, mismatch{name, expected, cmp.Or(found, "none")})
		f.advise(inspect.Remedies(cause)...)
	}
}

// headline names the mismatches without their values.
func (f *fault) headline() string {
	var names []string
	for _, m := range f.Mismatches {
		names = append(names, m.Name+".")
	}
	return cmp.Or(strings.Join(names, " "), "The exchange did not succeed.")
}

// explainRefusal lists every mismatch in a message from the IdP, although websso has stopped at the first.
func (s *Rehearsal) explainRefusal(a *attempt, m *message, r *http.Request, cause error) *fault {
	f := newFault(cause)
	s.compareAddresses(f, m, r)
	s.compareCertificates(f, m)
	compareClocks(f, m)
	if m.Root.Tag == "LogoutRequest" && errors.Is(cause, errSessionLives) {
		named := cmp.Or(s.signedLogout(m.Message), &saml2.Logout{})
		f.differ("Wrong SessionIndex", s.login.name.SessionIndex, strings.Join(named.SessionIndexes, ", "), "")
		f.advise("The IdP has logged out another login than this one. Use one browser and one person for the whole step.")
	}
	if s.decision.Code == middleware.CodeInsufficientAuthentication && errors.Is(cause, s.decision.Cause) {
		f.differ("Level too low", s.options.SAML.MinLevel.String(), s.decision.Level.String(), "")
		f.advise("Log in at a higher level, or lower saml.min_level.")
	}
	if status := saml2.StatusOf(m.Root); status.Top != "" && status != saml2.Success {
		text := saml2.TokenText(saml2.Child(saml2.Child(m.Root, saml2.ProtocolNS, "Status"), saml2.ProtocolNS, "StatusMessage"))
		f.differ("The IdP did not answer with Success", "Success", strings.TrimSuffix(status.String()+": "+text, ": "), "")
		f.advise("Unless you cancelled at the IdP, it objects to the request or to the person.")
		s.compareRegistration(f, a)
	}
	return f
}

func (s *Rehearsal) compareAddresses(f *fault, m *message, r *http.Request) {
	expected := s.site.URL(s.pathFor(m))
	destination := saml2.Token(m.Root, "Destination")
	f.differ("Wrong URL", expected, destination, "another Destination")
	if destination == expected && s.site.Endpoint(r) != s.pathFor(m) {
		f.differ("Wrong path", s.site.Prefix+s.pathFor(m), r.URL.Path, "")
		f.advise("The IdP used the right URL, so a proxy has changed the path. It may remove the prefix of public_url, and must keep the rest.")
	}
	f.differ("Wrong IdP", s.idp.ID, saml2.TokenText(saml2.Descend(m.Root, "Issuer")), "another Issuer")
	assertion := m.report.Assertion()
	if strings.Contains(f.Cause, "another audience") {
		f.differ("Wrong entity ID", s.service.ID, saml2.TokenText(saml2.Descend(assertion, "Conditions", "AudienceRestriction", "Audience")), "")
	}
	if strings.Contains(f.Cause, "another Recipient") {
		f.differ("Wrong URL in the assertion", expected, saml2.Token(saml2.Descend(assertion, "Subject", "SubjectConfirmation", "SubjectConfirmationData"), "Recipient"), "")
	}
}

func (s *Rehearsal) compareCertificates(f *fault, m *message) {
	const unnamed = "another one, which the message does not include"
	party := &saml2.Party{Peer: s.idp, AllowSHA1: true, AllowExpired: true, Now: m.at}
	_, err := party.VerifyMessage(m.Message)
	if errors.Is(err, saml2.ErrUnknownSigner) || err != nil && strings.Contains(err.Error(), "with a valid certificate of the metadata") {
		found := describe(certificatesIn(saml2.Signature(m.Root)))
		f.differ("Wrong certificate of the IdP", describe(s.idp.Signing), cmp.Or(found, unnamed), err.Error())
	}
	if strings.Contains(f.Cause, "cannot be decrypted") {
		found := describe(certificatesIn(saml2.Descend(m.Root, "EncryptedAssertion")))
		f.differ("Wrong encryption certificate at the IdP", describe(s.service.Encryption), cmp.Or(found, unnamed), "")
	}
}

// tolerableSkew is what websso allows between the two clocks.
const tolerableSkew = 3 * time.Minute

func compareClocks(f *fault, m *message) {
	issued, _ := saml2.ParseTime(saml2.Token(m.Root, "IssueInstant"))
	skew := issued.Sub(m.at).Round(time.Second)
	if issued.IsZero() || skew.Abs() <= tolerableSkew {
		return
	}
	direction := "ahead"
	if skew < 0 {
		direction = "behind"
	}
	f.differ("Wrong clock", stamp(m.at)+", by this machine's clock", fmt.Sprintf("%s, which is %v %s", stamp(issued), skew.Abs(), direction), "has expired")
}

// explainSilence is for an IdP that refuses a request on a page of its own, or answers to a URL that
// does not lead here. We see nothing of either, so we can only say what the IdP must agree with.
func (s *Rehearsal) explainSilence(a *attempt) *fault {
	f := &fault{}
	f.advise("If the IdP showed an error, it has most likely registered another signing certificate or entity ID, or its clock differs from this machine's. " +
		"If it sent you to another address, it has registered a wrong URL.")
	s.compareRegistration(f, a)
	return f
}

func (s *Rehearsal) compareRegistration(f *fault, a *attempt) {
	f.Used = s.used(a)
	switch report := s.options.Registration; {
	case report == nil:
		f.advise("Compare the values below with your registration, or start again with --registered and the metadata that you registered.")
	case len(report.Differences) == 0:
		f.advise("The service agrees with the registered file. Check the clock below, and ask NASES whether that registration is in force.")
	default:
		for _, difference := range report.Differences {
			f.advise(difference.Problem + " " + difference.Remedy)
		}
	}
}

// used lists the values of the attempt's request that the IdP compares with the registration.
func (s *Rehearsal) used(a *attempt) []inspect.Fact {
	if a.request == nil {
		return nil
	}
	request := a.request.Root
	return []inspect.Fact{
		{Name: "Entity ID", Value: s.service.ID},
		{Name: "Signing certificate", Value: describe(s.service.Signing[:1])},
		{Name: "URL for the answer", Value: cmp.Or(saml2.Token(request, "AssertionConsumerServiceURL"), s.site.URL(s.site.LogoutResponse))},
		{Name: "Request sent to", Value: saml2.Token(request, "Destination")},
		{Name: "This machine's clock", Value: saml2.Token(request, "IssueInstant")},
	}
}

// certificatesIn returns the certificates below el, which may be nil.
func certificatesIn(el *etree.Element) (certs []*x509.Certificate) {
	if el == nil {
		return nil
	}
	for _, found := range el.FindElements(".//X509Certificate") {
		der, _ := textfile.Base64(found.Text())
		if cert, err := x509.ParseCertificate(der); err == nil {
			certs = append(certs, cert)
		}
	}
	return certs
}

func describe(certs []*x509.Certificate) string {
	var each []string
	for _, cert := range certs {
		each = append(each, registration.Describe(cert))
	}
	return strings.Join(each, " or ")
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
