package websso

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/pending"
	"github.com/upvsauth/upvsauth/middleware"
)

// warnBefore is how long before the end the script warns.
const warnBefore = 2 * time.Minute

// status is what a page learns of its session. The seconds spare a script the
// difference between the clocks.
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

// serveStatus reports only its refusals as decisions, because open tabs keep asking.
func (s *SSO) serveStatus(w http.ResponseWriter, r *http.Request) {
	start, now := time.Now(), s.config.Now()
	session, err := s.statusSession(w, r, now)
	s.reportPageOwner(w.Header(), r, session)
	if errors.Is(err, middleware.ErrNoCredential) {
		err = s.links.offerRetry(refuse(middleware.CodeUnauthenticated, err), pending.Exchange{Target: s.site.Target(r.Referer())})
	}
	if err != nil {
		glue.Of(s).Responder().Report(w, r, glue.Result{Check: "session", Start: start, Err: err})
		return
	}
	p, lead := &session.principal, warnBefore
	if s.sessions.canExtend(session) { // so that there is a time without the warning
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
		EndsAt: cmp.Or(session.endsAt, p.ExpiresAt), Extendable: s.sessions.canExtend(session), LoginURL: s.links.loginURL(pending.Exchange{}),
	})
}

// reportPageOwner repeats the page-owner cookie in a header, for a page on another host, which cannot
// read the cookie. It first corrects the cookie if an earlier release has made the session.
func (s *SSO) reportPageOwner(h http.Header, r *http.Request, session *Session) {
	const name = "Upvs-Page-Owner"
	owner := s.pageOwner(r)
	if session != nil {
		id, _ := s.sessionKey(r)
		if right := owner.afterLogin(session.principal, id, cookie.Value(r.Header, s.cookieName)); right != owner {
			owner = right
			s.setPageOwner(h, owner)
		}
	}
	h.Set(name, cmp.Or(owner.String(), "none"))
	if h.Get("Access-Control-Allow-Origin") != "" {
		h.Add("Access-Control-Expose-Headers", name)
	}
}

func (s *SSO) statusSession(w http.ResponseWriter, r *http.Request, now time.Time) (*Session, error) {
	if err := allowMethods(w, r, http.MethodGet, http.MethodHead, http.MethodPost); err != nil {
		return nil, err
	}
	session, id, err := s.ownSession(r, now)
	if err != nil || r.Method != http.MethodPost || !s.sessions.due(session, now) {
		return session, err
	}
	return s.sessions.stay(r.Context(), id, session, now)
}
