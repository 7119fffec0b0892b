package gateway

import (
	"io"
	"net/http"
)

// bufferedResponse records the response to a forward-auth check, so that we can see how the proxy
// would interpret it before we send it.
type bufferedResponse struct {
	Status  int
	Headers http.Header
	Body    string
}

func (a *bufferedResponse) Header() http.Header    { return a.Headers }
func (a *bufferedResponse) WriteHeader(status int) { a.Status = status }

func (a *bufferedResponse) Write(p []byte) (int, error) {
	a.Body += string(p)
	return len(p), nil
}

// allows reports whether the response comes from allowCheck, the only handler that sets the identity
// headers.
func (a *bufferedResponse) allows() bool {
	return a.Status == http.StatusOK && a.Headers[identityHeaders[atActor]] != nil
}

// refuses reports whether every proxy would take the response for a refusal.
func (a *bufferedResponse) refuses() bool {
	return a.Status >= http.StatusMultipleChoices && a.Status < 600
}

// send writes the status and the body. The caller copies the headers.
func (a *bufferedResponse) send(w http.ResponseWriter) {
	w.WriteHeader(a.Status)
	_, _ = io.WriteString(w, a.Body)
}

// checkDirectly serves forward-auth for Caddy and Traefik, which relay a refusal to the client
// unchanged. They let the request through on any 2xx, so a 2xx that does not come from allowCheck,
// such as the response to a CORS preflight, is replaced by 403.
func (g *gateway) checkDirectly(w http.ResponseWriter, r *http.Request) {
	held := &bufferedResponse{Headers: w.Header()}
	g.check(held, r)
	if held.allows() || held.refuses() {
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
