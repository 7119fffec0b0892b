package gateway

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
)

// refusalHeader carries a whole refusal, as JSON in base64. nginx's auth_request understands only 2xx,
// 401 and 403, and drops the body. So an error_page sends this header back to /refusal, which unpacks
// it into the real response.
const refusalHeader = "Upvs-Refusal"

func (g *gateway) checkForNginx(w http.ResponseWriter, r *http.Request) {
	held := &bufferedResponse{Headers: http.Header{}}
	h := w.Header()
	setRequestID(held.Headers, r) // nginx's later request to /refusal gets another ID
	// An earlier version of our nginx configuration, without ?strict, passes on the client's own
	// X-Forwarded-For. Caddy and Traefik never do.
	if !isStrict(r) {
		r.Header.Del("X-Forwarded-For")
	}
	g.check(held, r)
	if held.allows() {
		maps.Copy(h, held.Headers)
		held.send(w)
		return
	}
	status := http.StatusForbidden
	if held.Status == http.StatusUnauthorized || held.Status == http.StatusSeeOther {
		status = http.StatusUnauthorized
		h["Location"] = held.Headers["Location"]
		h["Www-Authenticate"] = held.Headers["Www-Authenticate"]
		held.Headers.Del("WWW-Authenticate") // nginx copies this header from the check, so it would appear twice
	}
	var packed bytes.Buffer
	encoder := json.NewEncoder(&packed)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(held) // these types always encode
	h.Set(refusalHeader, base64.RawURLEncoding.EncodeToString(packed.Bytes()))
	h.Set("Cache-Control", "no-store")
	w.WriteHeader(status)
}

// serveRefusal unpacks refusalHeader and sends the refusal in it. It authorizes nothing, so it accepts
// no 2xx other than the response to a CORS preflight.
func (g *gateway) serveRefusal(w http.ResponseWriter, r *http.Request) {
	var held bufferedResponse
	packed, err := base64.RawURLEncoding.DecodeString(r.Header.Get(refusalHeader))
	if err != nil || json.Unmarshal(packed, &held) != nil || !held.refuses() && !g.answersPreflight(&held, r) {
		g.refuse(w, r, codeBadCheck, errors.New("the error_page did not pass on the check's "+refusalHeader))
		return
	}
	maps.Copy(w.Header(), held.Headers)
	held.send(w)
}

// answersPreflight reports whether held is the 204 for a CORS preflight, the only 2xx that
// refusalHeader may carry. By now nginx has turned the preflight into a GET, but has kept its headers.
func (g *gateway) answersPreflight(held *bufferedResponse, r *http.Request) bool {
	return held.Status == http.StatusNoContent && g.cors().IsPreflight(&http.Request{Method: http.MethodOptions, Header: r.Header})
}
