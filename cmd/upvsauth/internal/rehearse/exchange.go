package rehearse

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/http/httptest"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/inspect"
	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// This file passes requests to websso, and records the messages that go in and out.

// callSSO returns websso's answer to r. Its verdict is then in s.decision.
func (s *Rehearsal) callSSO(r *http.Request) *httptest.ResponseRecorder {
	s.decision = middleware.Decision{}
	answer := httptest.NewRecorder()
	s.sso.ServeHTTP(answer, r)
	return answer
}

// send calls one of websso's endpoints with the cookies of r's browser, and sends that browser to the
// IdP with the resulting request.
func (s *Rehearsal) send(w http.ResponseWriter, r *http.Request, a *attempt, method, endpoint string) {
	call := httptest.NewRequestWithContext(r.Context(), method, s.site.URL(endpoint), nil)
	call.Header["Cookie"] = r.Header["Cookie"]
	answer := s.callSSO(call)
	a.request = s.recordSent(a, answer)
	if a.request == nil {
		a.fail(newFault(cmp.Or(s.decision.Cause, errors.New("the service has sent no request"))))
		relayCookies(w, answer)
		s.backToPage(w, r, a)
		return
	}
	a.end(noAnswer, "The browser went to the IdP, and no answer has come back.")
	a.Fault = s.explainSilence(a)
	a.awaits = "Response"
	if a.request.Root.Tag == "LogoutRequest" {
		a.awaits = "LogoutResponse"
	}
	relay(w, answer)
}

// recordSent records the message in websso's redirect or form, and returns it. It returns nil if there is none.
func (s *Rehearsal) recordSent(a *attempt, answer *httptest.ResponseRecorder) *saml2.Message {
	action, form := dev.ReadForm(answer.Body.Bytes())
	onward, err := dev.Navigation(context.Background(), cmp.Or(answer.Header().Get("Location"), action), form)
	if err != nil || answer.Code >= http.StatusBadRequest {
		return nil
	}
	m, err := saml2.Receive(nil, onward, "AuthnRequest", "LogoutRequest", "LogoutResponse")
	if err != nil {
		return nil
	}
	s.record(a, &message{Message: m, sent: true}, onward)
	return m
}

// record explains the message that r carries, saves it, and adds it to the attempt.
func (s *Rehearsal) record(a *attempt, m *message, r *http.Request) {
	query := r.URL.RawQuery
	if m.POST {
		query = r.PostForm.Encode()
	}
	m.at = s.now()
	options := inspect.Options{IdP: s.idp, Service: s.service, Attributes: true, Now: m.at}
	m.report = inspect.Message(query, options)
	if m.report.Verified() { // as in websso, nothing is decrypted before the signature holds
		options.DecryptionKeys = s.keys
		m.report = inspect.Message(query, options)
	}
	s.noteLoss(s.folder.SaveMessage(m.report))
	a.messages = append(a.messages, m)
}

// receive takes a SAML message. One that belongs to no attempt never reaches websso, and leaves no trace.
func (s *Rehearsal) receive(w http.ResponseWriter, r *http.Request) {
	parsed, err := saml2.Receive(w, r, "Response", "LogoutRequest", "LogoutResponse")
	if err != nil {
		s.showPage(w, r, http.StatusBadRequest, "A message was ignored, because "+err.Error()+".")
		return
	}
	a := s.attemptFor(r, parsed)
	if a == nil {
		s.showPage(w, r, http.StatusConflict, "A "+parsed.Root.Tag+" was ignored, because it is not about the latest request or login of this page. Begin each step here.")
		return
	}
	defer s.publish(a)
	if parsed.Root.Tag == "LogoutRequest" {
		defer func() { s.login = nil }() // so that copies of the request start no further attempts
	}
	m := &message{Message: parsed}
	s.record(a, m, r)
	if m.report.Verified() && m.report.Attributes != nil {
		a.Attributes = m.report.Attributes
	}
	switch {
	case s.site.Endpoint(r) != s.pathFor(m):
		a.fail(s.explainRefusal(a, m, r, errors.New("the "+m.Root.Tag+" came to a path at which the service does not take it")))
		s.backToPage(w, r, a)
	case m.Root.Tag == "Response":
		s.judgeLogin(w, r, a, m)
	case m.Root.Tag == "LogoutResponse":
		s.judgeLogout(w, r, a, m)
	default:
		s.judgeIdPLogout(w, r, a, m)
	}
}

// attemptFor returns the attempt that a message belongs to, or nil. The access cookie alone cannot
// decide that: any site can make the browser send it, and it is missing if the IdP uses a frame or
// another host name. So an answer must repeat the ID of our request, and a LogoutRequest the NameID
// of our login. No stranger knows either.
func (s *Rehearsal) attemptFor(r *http.Request, m *saml2.Message) *attempt {
	a := s.current()
	awaited := a.awaits == m.Root.Tag
	if m.Root.Tag != "LogoutRequest" {
		// An IdP that cannot read a request may refuse it without naming it.
		bareRefusal := m.InResponseTo() == "" && saml2.StatusOf(m.Root).Top != saml2.Success.Top && s.access.allows(r)
		if awaited && (m.InResponseTo() == saml2.Token(a.request.Root, "ID") || bareRefusal) {
			return a
		}
		return nil
	}
	if s.login == nil {
		return nil
	}
	nameID := ""
	if signed := s.signedLogout(m); signed != nil {
		nameID = signed.NameID
	} else if s.access.allows(r) { // websso will refuse the signature, and the person should learn why
		nameID = saml2.TokenText(saml2.Descend(m.Root, "NameID"))
	}
	switch {
	case nameID == "" || nameID != s.login.name.NameID:
		return nil
	case awaited, a.awaits == "LogoutResponse": // an IdP may send the request to the service that began the logout too
		return a
	case !s.hasSession(s.login):
		return nil
	}
	return s.newAttempt(idpLogoutStep) // the person has gone to the portal without pressing the step's button
}

// signedLogout returns what a LogoutRequest says, or nil unless the IdP has signed it.
func (s *Rehearsal) signedLogout(m *saml2.Message) *saml2.Logout {
	party := &saml2.Party{Peer: s.idp, DecryptionKeys: s.keys, AllowSHA1: true, AllowExpired: true, Now: s.now()}
	if _, err := party.VerifyMessage(m); err != nil {
		return nil
	}
	return dev.Examine(party, m).Logout
}

// pathFor returns the path at which the service takes a message of m's kind.
func (s *Rehearsal) pathFor(m *message) string {
	switch m.Root.Tag {
	case "LogoutRequest":
		return s.site.LogoutRequest
	case "LogoutResponse":
		return s.site.LogoutResponse
	}
	return s.site.ACS
}

func (s *Rehearsal) sessionCookie() string { return cookie.Name(s.service.ID) }

// authenticate asks websso for the session of a cookie's value, as a guarded page would.
func (s *Rehearsal) authenticate(value string) (claims.Principal, error) {
	r := httptest.NewRequestWithContext(context.Background(), http.MethodGet, s.site.Home(), nil)
	r.Header.Set("Cookie", s.sessionCookie()+"="+value)
	return s.sso.Authenticate(r)
}

// hasSession reports whether a copy of the login's cookie would still open a page.
func (s *Rehearsal) hasSession(l *login) bool {
	if l == nil {
		return false
	}
	_, err := s.authenticate(l.cookie)
	return err == nil
}
