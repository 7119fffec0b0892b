package upvstest

import (
	"fmt"
	"net/http"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// maxIssued limits how many tokens /introspect remembers. Beyond that, the oldest is evicted.
const maxIssued = 10_000

type issued struct {
	claims []byte
	kind   string
	until  time.Time
}

func (idp *IdP) remember(token string, i issued) {
	idp.mu.Lock()
	defer idp.mu.Unlock()
	idp.issued[token] = i
	idp.issueOrder = append(idp.issueOrder, token)
	if len(idp.issueOrder) > maxIssued {
		delete(idp.issued, idp.issueOrder[0])
		idp.issueOrder = idp.issueOrder[1:]
	}
}

// Revoke makes /introspect say that the token is not active.
func (idp *IdP) Revoke(token string) {
	idp.mu.Lock()
	defer idp.mu.Unlock()
	delete(idp.issued, token)
}

// serveIntrospection requires Basic authentication, but accepts any user and password.
func (idp *IdP) serveIntrospection(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	token := postedToken(w, r)
	idp.mu.Lock()
	known := idp.issued[token]
	idp.mu.Unlock()
	switch _, _, ok := r.BasicAuth(); {
	case !ok:
		w.WriteHeader(http.StatusUnauthorized)
		_, _ = fmt.Fprintln(w, `{"error":"invalid_client"}`)
	case !idp.config.Now().Before(known.until):
		_, _ = fmt.Fprintln(w, `{"active":false}`)
	default:
		_, _ = fmt.Fprintf(w, `{"active":true,"token_type":%q,%s`+"\n", known.kind, known.claims[1:])
	}
}

func postedToken(w http.ResponseWriter, r *http.Request) string {
	fields, _ := saml2.ReadForm(w, r) // a bad form has no token
	return fields.Get("token")
}
