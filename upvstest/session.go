package upvstest

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net/http"
	"time"
)

// sessionLifetime is the same as at ÚPVS. It counts from when the persona was picked, and later
// logins do not extend it.
const sessionLifetime = 20 * time.Minute

// session is a single sign-on session at the IdP, which begins when a persona is picked. It has no
// table of its own: each of its logins holds a copy.
type session struct {
	Persona Persona
	id      string // empty once a logout has ended it
	began   time.Time
}

func (s session) end() time.Time { return s.began.Add(sessionLifetime).Truncate(time.Second) }

func (idp *IdP) newSession(persona Persona) session {
	return session{Persona: persona, id: rand.Text(), began: idp.config.Now()}
}

// cookieName tells two IdPs on one host apart, as cookies ignore the port.
func (idp *IdP) cookieName() string {
	return fmt.Sprintf("upvstest-%.3x", sha256.Sum256([]byte(idp.URL())))
}

func (idp *IdP) cookie(s session) *http.Cookie {
	return &http.Cookie{ //nolint:gosec // SameSite=None, because a request by the POST binding is cross-site
		Name: idp.cookieName(), Value: s.id, Path: "/", Secure: true, HttpOnly: true, SameSite: http.SameSiteNoneMode,
	}
}

func (idp *IdP) sessionOf(r *http.Request) (session, bool) {
	sent, err := r.Cookie(idp.cookieName())
	if err != nil || sent.Value == "" || !idp.config.KeepSession {
		return session{}, false
	}
	idp.mu.Lock()
	defer idp.mu.Unlock()
	for _, l := range idp.logins {
		if l.id == sent.Value {
			return l.session, idp.config.Now().Before(l.end())
		}
	}
	return session{}, false
}
