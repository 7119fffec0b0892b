package glue

import (
	"net/http"
	"slices"
	"strings"
)

// CORS lists the origins whose pages may read the responses that we write ourselves, with
// credentials. If it is empty, its methods do nothing.
type CORS []string

// CORSOf returns a's CORS, which is empty unless it can log a browser in.
func CORSOf(a authenticator) CORS {
	if endpoints := Of(a).Endpoints; endpoints != nil {
		return endpoints.CORS
	}
	return nil
}

// exposed are the headers of our answers that a browser would hide from a script.
var exposed = []string{"WWW-Authenticate", "Retry-After", "DPoP-Nonce", "Allow"}

// AllowOrigin sets the CORS headers if r comes from one of the origins. It replaces or merges
// headers and never repeats them, because the user's own CORS middleware may have run already, and
// a browser refuses an origin that is named twice.
func (c CORS) AllowOrigin(h http.Header, r *http.Request) {
	if len(c) == 0 {
		return
	}
	addOnce(h, "Vary", "Origin")
	if origin := r.Header.Get("Origin"); slices.Contains(c, origin) {
		h.Set("Access-Control-Allow-Origin", origin)
		h.Set("Access-Control-Allow-Credentials", "true")
		addOnce(h, "Access-Control-Expose-Headers", exposed...)
	}
}

// IsPreflight reports whether r is a CORS preflight request from one of the origins.
func (c CORS) IsPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != "" && slices.Contains(c, r.Header.Get("Origin"))
}

// AnswerPreflight answers r if it is such a preflight, and reports whether it was. It allows any
// method and headers, because the request that follows is checked like any other.
func (c CORS) AnswerPreflight(w http.ResponseWriter, r *http.Request) bool {
	if !c.IsPreflight(r) {
		return false
	}
	h := w.Header()
	c.AllowOrigin(h, r)
	addOnce(h, "Vary", "Access-Control-Request-Method", "Access-Control-Request-Headers")
	h.Set("Access-Control-Allow-Methods", r.Header.Get("Access-Control-Request-Method"))
	if asked := r.Header.Values("Access-Control-Request-Headers"); len(asked) > 0 {
		h.Set("Access-Control-Allow-Headers", strings.Join(asked, ", "))
	}
	h.Set("Access-Control-Max-Age", "600")
	w.WriteHeader(http.StatusNoContent)
	return true
}

// Vary adds a request header's name to those on which an answer depends.
func Vary(h http.Header, name string) { addOnce(h, "Vary", name) }

// addOnce adds names to a comma-separated header, except for the names that it has already.
func addOnce(h http.Header, header string, names ...string) {
	list := strings.FieldsFunc(strings.Join(h.Values(header), ","), func(r rune) bool { return r == ',' || r == ' ' || r == '\t' })
	for _, name := range names {
		if !slices.ContainsFunc(list, func(listed string) bool { return strings.EqualFold(listed, name) }) {
			list = append(list, name)
		}
	}
	h.Set(header, strings.Join(list, ", "))
}
