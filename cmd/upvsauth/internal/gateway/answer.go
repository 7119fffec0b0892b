package gateway

import (
	"io"
	"net/http"
)

// answer is the response to a check, held back so that we can see what a proxy would make of it.
type answer struct {
	Status  int
	Headers http.Header
	Body    string
}

func (a *answer) Header() http.Header    { return a.Headers }
func (a *answer) WriteHeader(status int) { a.Status = status }

func (a *answer) Write(p []byte) (int, error) {
	a.Body += string(p)
	return len(p), nil
}

// admits reports whether the answer comes from admit, which alone sets the identity headers.
func (a *answer) admits() bool {
	return a.Status == http.StatusOK && a.Headers[identityHeaders[atActor]] != nil
}

// refuses reports whether no proxy would pass a request on after this answer.
func (a *answer) refuses() bool { return a.Status >= http.StatusMultipleChoices && a.Status < 600 }

// send writes all but the headers.
func (a *answer) send(w http.ResponseWriter) {
	w.WriteHeader(a.Status)
	_, _ = io.WriteString(w, a.Body)
}

// checkDirectly serves the proxies that send a refusal on as it is. They take any 2xx for
// an admission, so another answer with such a status, as a preflight's is, becomes 403.
func (g *gateway) checkDirectly(w http.ResponseWriter, r *http.Request) {
	held := &answer{Headers: w.Header()}
	if g.check(held, r); held.admits() || held.refuses() {
		held.send(w)
		return
	}
	const cause = "a check cannot answer a preflight, so the proxy must send those to the address in listen"
	g.logger.InfoContext(r.Context(), "upvsauth: refused", "check", "route", "code", codeBadCheck, "cause", cause)
	clear(w.Header())
	setRequestID(w.Header(), r)
	w.Header().Set("Cache-Control", "no-store")
	http.Error(w, cause, http.StatusForbidden)
}
