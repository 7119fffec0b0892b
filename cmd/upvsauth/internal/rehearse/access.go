package rehearse

import (
	"crypto/rand"
	"crypto/subtle"
	"net/http"
	"strings"

	"github.com/upvsauth/upvsauth/internal/sso/cookie"
)

const accessCookie = cookie.Prefix + "rehearsal"

// access keeps the pages to the person who can read the terminal. Each secret has 130 random bits, so
// guessing needs no rate limit.
type access struct {
	code      string // shown in the terminal, and typed into a form
	cookie    string // given for the code
	formToken string // in each form, against cross-site request forgery
}

func newAccess() access { return access{rand.Text(), rand.Text(), rand.Text()} }

func equal(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }

// allows reports whether r comes from a browser in which the code was entered.
func (a access) allows(r *http.Request) bool {
	return equal(cookie.Value(r.Header, accessCookie), a.cookie)
}

func (a access) allowsForm(r *http.Request) bool {
	return a.allows(r) && equal(r.PostForm.Get("token"), a.formToken)
}

// unlock gives the cookie for the right code. It is SameSite=None, so that the IdP's POST brings it.
func (s *Rehearsal) unlock(w http.ResponseWriter, r *http.Request, code string) {
	if !equal(strings.ToUpper(strings.Join(strings.Fields(code), "")), s.access.code) {
		render(w, http.StatusForbidden, "locked", view{URL: s.pageURL(), Notice: "That is not the code. Each run prints a new one."})
		return
	}
	cookie.Set(w.Header(), accessCookie, s.access.cookie, http.SameSiteNoneMode, 0)
	http.Redirect(w, r, s.pageURL(), http.StatusSeeOther)
}
