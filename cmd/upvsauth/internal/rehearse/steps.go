package rehearse

import (
	"net/http"
	"slices"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/inspect"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// step is one of the three scenarios, or an optional question about the IdP.
type step struct {
	ID, Title, Help, Button string
	Optional                bool
	needsLogin              bool
}

var (
	loginStep = &step{ID: "login", Title: "1. Login", Button: "Log in",
		Help: "You log in at the IdP, and it sends you back here."}
	logoutStep = &step{ID: "logout", Title: "2. The service's logout", Button: "Log out", needsLogin: true,
		Help: "The service ends its session, and asks the IdP to end the login."}
	idpLogoutStep = &step{ID: "idp-logout", Title: "3. The IdP's logout", Button: "Log in again",
		Help: "You log in again, and then log out at the IdP's portal. The IdP must end the service's session."}
	forceStep = &step{ID: "force", Title: "ForceAuthn", Button: "Ask for a fresh login", Optional: true, needsLogin: true,
		Help: "The service asks for a login twice. The IdP should answer the first request at once, and make you log in for the second, which has ForceAuthn."}
	levelStep = &step{ID: "level", Title: "A request for a level", Button: "Ask for a higher level", Optional: true, needsLogin: true,
		Help: "The service asks for one level more than your login has. At the IdP, try to log in as you did before, and choose a higher level only if it insists."}

	steps = []*step{loginStep, logoutStep, idpLogoutStep, forceStep, levelStep}
)

type verdict string

// A scenario passes or fails. An optional step fails only if its messages do.
const (
	notTried verdict = "not tried"
	noAnswer verdict = "no answer yet"
	passed   verdict = "passed"
	failed   verdict = "failed"
	honoured verdict = "honoured"
	ignored  verdict = "ignored"
	refused  verdict = "refused"
	unclear  verdict = "unclear"
)

// attempt is one try of a step.
type attempt struct {
	Step    *step
	Verdict verdict
	Outcome string // says why. It goes into the summary, so it must not quote a message.

	Fault      *fault              // nil unless it has failed, or the IdP has not answered a request
	Principal  *claims.Principal   // of the login that websso has accepted; may be nil
	Attributes map[string][]string // of a Response whose signature holds, even if websso has refused it

	began    time.Time
	messages []*message
	awaits   string         // the root element of the IdP's next message; empty once the attempt is over
	request  *saml2.Message // the last that the service has sent
	earlier  *login         // the login at the attempt's start; may be nil
}

// message is a SAML message that was sent or received.
type message struct {
	*saml2.Message
	sent   bool
	at     time.Time
	report *inspect.Report
}

// login is one that websso has accepted.
type login struct {
	principal claims.Principal
	name      saml2.Login
	cookie    string // of its session
}

// AwaitsPortal reports whether the person must now log out at the IdP.
func (a *attempt) AwaitsPortal() bool { return a.awaits == "LogoutRequest" }

func (a *attempt) end(v verdict, outcome string) {
	a.Verdict = v
	a.Outcome = outcome
	a.Fault = nil
	a.awaits = ""
}

func (a *attempt) fail(f *fault) {
	a.end(failed, f.headline())
	a.Fault = f
}

func (s *Rehearsal) newAttempt(of *step) *attempt {
	s.current().awaits = ""
	a := &attempt{Step: of, began: s.now(), earlier: s.login}
	s.attempts = append(s.attempts, a)
	return a
}

// current returns the last attempt, or an empty one.
func (s *Rehearsal) current() *attempt {
	if len(s.attempts) == 0 {
		return &attempt{}
	}
	return s.attempts[len(s.attempts)-1]
}

// latest returns the attempt that counts for a step.
func (s *Rehearsal) latest(of *step) *attempt {
	for _, a := range slices.Backward(s.attempts) {
		if a.Step == of {
			return a
		}
	}
	return &attempt{Step: of, Verdict: notTried}
}

func (s *Rehearsal) allPassed() bool {
	return !slices.ContainsFunc(steps, func(st *step) bool { return !st.Optional && s.latest(st).Verdict != passed })
}

// obstacle says why r's browser cannot begin a step now, or returns "".
func (s *Rehearsal) obstacle(r *http.Request, st *step) string {
	switch {
	case !st.needsLogin:
		return ""
	case !s.hasSession(s.login) || !equal(cookie.Value(r.Header, s.sessionCookie()), s.login.cookie):
		return "This step needs a session. Log in with step 1 first."
	case st == levelStep && s.login.principal.Level >= claims.Level4:
		return "Your login has the highest level. Log out, and log in at a lower one."
	}
	return ""
}

// begin starts an attempt, and sends the browser to the IdP.
func (s *Rehearsal) begin(w http.ResponseWriter, r *http.Request, id string) {
	i := slices.IndexFunc(steps, func(st *step) bool { return st.ID == id })
	if i < 0 {
		s.showPage(w, r, http.StatusBadRequest, "There is no such step.")
		return
	}
	if obstacle := s.obstacle(r, steps[i]); obstacle != "" {
		s.showPage(w, r, http.StatusConflict, obstacle)
		return
	}
	a := s.newAttempt(steps[i])
	defer s.publish(a)
	switch a.Step {
	case logoutStep:
		s.send(w, r, a, http.MethodPost, s.site.Logout)
	case levelStep:
		s.send(w, r, a, http.MethodGet, s.site.Login+"?level="+a.levelAsked().String())
	default:
		s.send(w, r, a, http.MethodGet, s.site.Login)
	}
}

func (a *attempt) levelAsked() claims.Level { return a.earlier.principal.Level + 1 }
