package websso

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/middleware"
)

// warnBefore is how long before the end the script warns.
const warnBefore = 2 * time.Minute

// status is what a page learns of its session. It also gives the times in seconds from now,
// because the browser's clock may be wrong.
type status struct {
	Actor          statusIdentity        `json:"actor"`
	Subject        statusIdentity        `json:"subject"`
	Delegation     claims.DelegationKind `json:"delegation"`
	DelegationCode int                   `json:"delegation_code"`
	Level          claims.Level          `json:"level"`
	ExpiresAt      time.Time             `json:"expires_at"`
	ExpiresIn      int64                 `json:"expires_in"`
	WarnIn         int64                 `json:"warn_in"`
	EndsAt         time.Time             `json:"ends_at"`
	Extendable     bool                  `json:"extendable"`
	LoginURL       string                `json:"login_url"`
}

type statusIdentity struct {
	ID   uuid.UUID `json:"id"`
	Name string    `json:"name"`
}

// serveStatus describes the session to a page, and extends it on a POST. Only its refusals are reported
// as decisions, because open tabs keep asking.
func (s *SSO) serveStatus(w http.ResponseWriter, r *http.Request) {
	x := s.newExchange(w, r, "session")
	now := x.now
	session, err := s.statusSession(w, r, now)
	reportPageOwner(x, session)
	x.browser.WriteCookies(w.Header())
	if errors.Is(err, middleware.ErrNoCredential) {
		err = s.links.offerRetry(refuse(middleware.CodeUnauthenticated, err), cookie.Options{Target: s.site.Target(r.Referer())})
	}
	if err != nil {
		x.result.Err = err
		s.endpoints.Responder().Report(w, r, x.result)
		return
	}
	p := &session.principal
	lead := warnBefore
	if s.sessions.canExtend(session) { // or a short IdleTimeout would show the warning all the time
		lead = min(lead, s.config.IdleTimeout/2)
	}
	left := p.ExpiresAt.Sub(now)
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	_ = json.NewEncoder(w).Encode(status{
		Actor: statusIdentity{p.Actor.ID, p.Actor.Name}, Subject: statusIdentity{p.Subject.ID, p.Subject.Name},
		Delegation: p.Delegation.Kind, DelegationCode: p.Delegation.Code, Level: p.Level,
		ExpiresAt: p.ExpiresAt, ExpiresIn: int64(left / time.Second), WarnIn: int64(max(left-lead, 0) / time.Second),
		EndsAt: cmp.Or(session.endsAt, p.ExpiresAt), Extendable: s.sessions.canExtend(session), LoginURL: s.links.loginURL(cookie.Options{}),
	})
}

// reportPageOwner repeats the page-owner cookie in a header, for a page on another host, which cannot
// read the cookie.
func reportPageOwner(x *exchange, session *Session) {
	const name = "Upvs-Page-Owner"
	owner := x.browser.Owner()
	if session != nil {
		owner = x.browser.CorrectOwner(session.principal)
	}
	h := x.w.Header()
	h.Set(name, cmp.Or(owner.String(), "none"))
	if h.Get("Access-Control-Allow-Origin") != "" {
		h.Add("Access-Control-Expose-Headers", name)
	}
}

func (s *SSO) statusSession(w http.ResponseWriter, r *http.Request, now time.Time) (*Session, error) {
	if err := allowMethods(w, r, http.MethodGet, http.MethodHead, http.MethodPost); err != nil {
		return nil, err
	}
	session, key, err := s.usableSession(r, now)
	if err != nil || r.Method != http.MethodPost || !s.sessions.needsExtension(session, now) {
		return session, err
	}
	return s.sessions.extendOnRequest(r.Context(), key, session, now)
}
