package upvstest

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net/http"
	"time"
)

// sessionLifetime is ÚPVS's. It counts from the choice, however often that is reused.
const sessionLifetime = 20 * time.Minute

// session is one choice of a persona. It lives in the logins that it has made.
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
	return &http.Cookie{ //nolint:gosec // a request by the POST binding is cross-site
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
