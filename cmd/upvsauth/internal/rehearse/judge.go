package rehearse

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// This file decides, from websso's verdict on the IdP's message and from the session, how an attempt ends.

var errSessionLives = errors.New("the session's cookie still works after the logout")

// forcedLogin makes websso set ForceAuthn. The age is a year, so that websso accepts an old login too,
// and leaves the judging to us.
const forcedLogin = "?max_age=31536000"

func (s *Rehearsal) judgeLogin(w http.ResponseWriter, r *http.Request, a *attempt, m *message) {
	answer := s.callSSO(r)
	relayCookies(w, answer)
	accepted, err := s.acceptedLogin(answer, m)
	if err != nil {
		s.judgeRefusedLogin(r, a, m, err)
		s.backToPage(w, r, a)
		return
	}
	s.login = accepted
	a.Principal = &accepted.principal
	switch a.Step {
	case loginStep:
		a.end(passed, "The IdP's Response passed every check, and a session began.")
	case idpLogoutStep:
		a.end(noAnswer, "You have logged in, and no LogoutRequest has come from the IdP.")
		a.awaits = "LogoutRequest"
	case levelStep:
		a.end(honoured, fmt.Sprintf("Level %d was asked for after a login at level %d, and the IdP gave level %d. "+
			"That counts only if the IdP did not let you log in at the earlier level.", a.levelAsked(), a.earlier.principal.Level, accepted.principal.Level))
	case forceStep:
		if judgeForceAuthn(a, m) {
			// r lacks the new session's cookie, so this is no step-up, which would ask for a level too.
			s.send(w, r, a, http.MethodGet, s.site.Login+forcedLogin)
			return
		}
	}
	s.backToPage(w, r, a)
}

// acceptedLogin returns the login whose session websso's answer begins, or why there is none.
func (s *Rehearsal) acceptedLogin(answer *httptest.ResponseRecorder, m *message) (*login, error) {
	for _, line := range answer.Header().Values("Set-Cookie") {
		c, err := http.ParseSetCookie(line)
		if err != nil || c.Name != s.sessionCookie() || s.decision.Cause != nil {
			continue
		}
		principal, err := s.authenticate(c.Value)
		if err != nil {
			return nil, err
		}
		return &login{principal: principal, name: s.nameIn(m), cookie: c.Value}, nil
	}
	return nil, cmp.Or(s.decision.Cause, errors.New("no session began"))
}

// nameIn returns the IdP's name for the login in a Response that websso has accepted.
func (s *Rehearsal) nameIn(m *message) saml2.Login {
	party := &saml2.Party{EntityID: s.service.ID, Peer: s.idp, DecryptionKeys: s.keys, AllowSHA1: true, AllowExpired: true, Now: m.at}
	assertion, err := party.VerifyResponse(m.Root, m.InResponseTo(), s.site.URL(s.site.ACS))
	if err != nil {
		return saml2.Login{}
	}
	return assertion.Login
}

// judgeRefusedLogin fails the attempt, unless the refusal answers the level step's question.
func (s *Rehearsal) judgeRefusedLogin(r *http.Request, a *attempt, m *message, cause error) {
	status, _ := errors.AsType[saml2.Status](cause)
	switch {
	case a.Step == levelStep && status.Second == "NoAuthnContext":
		a.end(refused, fmt.Sprintf("Level %d was asked for, and the IdP answered NoAuthnContext. So it reads the request, but could not give that level.", a.levelAsked()))
	case a.Step == levelStep && s.decision.Code == middleware.CodeInsufficientAuthentication:
		a.end(ignored, fmt.Sprintf("Level %d was asked for, and the IdP gave level %d. The service refuses such a login.", a.levelAsked(), s.decision.Level))
	default:
		a.fail(s.explainRefusal(a, m, r, cause))
	}
}

// judgeForceAuthn compares times from the IdP's own clock. The step's first login is a control, without
// ForceAuthn: a new AuthnInstant proves nothing if the IdP gives one every time. It returns true if the
// control has passed, and the forced login must follow.
func judgeForceAuthn(a *attempt, m *message) (sendForced bool) {
	before := a.earlier.principal.AuthTime
	renewed := a.Principal.AuthTime.After(before)
	issued, _ := saml2.ParseTime(saml2.Token(m.Root, "IssueInstant"))
	isControl := len(a.messages) == 2
	switch {
	case !isControl && renewed:
		a.end(honoured, "The IdP kept its AuthnInstant for a plain request, and gave a later one for ForceAuthn.")
	case !isControl:
		a.end(ignored, "The IdP answered ForceAuthn with the AuthnInstant of the earlier login. RequireRecentLogin will refuse such a login once it is too old.")
	case saml2.Token(a.request.Root, "ForceAuthn") == "true":
		a.end(unclear, "The session was about to end, so the first request had ForceAuthn too. Repeat the step.")
	case renewed:
		a.end(unclear, "The IdP gave a new AuthnInstant even without ForceAuthn. If it did not make you log in, that time does not show when a person logged in, and RequireRecentLogin proves nothing.")
	case issued.Sub(before) < time.Second:
		a.end(unclear, "The IdP's clock has not moved a second since your login. Repeat the step.")
	default:
		return true
	}
	return false
}

func (s *Rehearsal) judgeLogout(w http.ResponseWriter, r *http.Request, a *attempt, m *message) {
	relayCookies(w, s.callSSO(r))
	switch status := saml2.StatusOf(m.Root); {
	case s.decision.Cause != nil:
		a.fail(s.explainRefusal(a, m, r, s.decision.Cause))
	case status.Top != saml2.Success.Top: // websso lets UnknownPrincipal pass for an old login, but it confirms nothing
		a.fail(s.explainRefusal(a, m, r, status))
	case s.hasSession(a.earlier):
		a.fail(newFault(errSessionLives))
	default:
		a.end(passed, "The session ended, and the IdP confirmed the logout in a signed LogoutResponse.")
	}
	s.backToPage(w, r, a)
}

// judgeIdPLogout lets the browser carry websso's LogoutResponse to the IdP, if there is one.
func (s *Rehearsal) judgeIdPLogout(w http.ResponseWriter, r *http.Request, a *attempt, m *message) {
	hadSession := s.hasSession(s.login)
	answer := s.callSSO(r)
	response := s.recordSent(a, answer)
	switch {
	case s.decision.Cause != nil:
		a.fail(s.explainRefusal(a, m, r, s.decision.Cause))
	case a.Step == logoutStep: // it goes on waiting for the IdP's LogoutResponse
	case !hadSession:
		a.fail(newFault(errors.New("the session had ended before the LogoutRequest came, so the request shows nothing")))
	case s.hasSession(s.login):
		a.fail(s.explainRefusal(a, m, r, errSessionLives))
	default:
		a.end(passed, "The IdP's signed LogoutRequest ended the session, and the service answered with Success. Only the IdP's own page shows whether it accepted that answer.")
	}
	if response != nil {
		relay(w, answer)
		return
	}
	relayCookies(w, answer)
	s.backToPage(w, r, a)
}
