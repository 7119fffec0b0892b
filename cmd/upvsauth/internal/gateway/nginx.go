package gateway

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
)

// nginx understands only 2xx, 401 and 403 from a check, and drops its body. So the
// real answer travels in this header, which an error_page hands back to be sent.
const refusalHeader = "Upvs-Refusal"

func (g *gateway) checkForNginx(w http.ResponseWriter, r *http.Request) {
	held, h := &answer{Headers: http.Header{}}, w.Header()
	setRequestID(held.Headers, r) // the request for the refusal has another
	if !isStrict(r) {             // An earlier recipe passes on the client's own. Caddy and Traefik never do.
		r.Header.Del("X-Forwarded-For")
	}
	if g.check(held, r); held.admits() {
		maps.Copy(h, held.Headers)
		held.send(w)
		return
	}
	status := http.StatusForbidden
	if held.Status == http.StatusUnauthorized || held.Status == http.StatusSeeOther {
		status = http.StatusUnauthorized
		h["Location"], h["Www-Authenticate"] = held.Headers["Location"], held.Headers["Www-Authenticate"]
		held.Headers.Del("WWW-Authenticate") // nginx sends the check's own
	}
	var packed bytes.Buffer
	encoder := json.NewEncoder(&packed)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(held) // these types always encode
	h.Set(refusalHeader, base64.RawURLEncoding.EncodeToString(packed.Bytes()))
	h.Set("Cache-Control", "no-store")
	w.WriteHeader(status)
}

// serveRefusal judges nothing, and so can admit nothing.
func (g *gateway) serveRefusal(w http.ResponseWriter, r *http.Request) {
	var held answer
	packed, err := base64.RawURLEncoding.DecodeString(r.Header.Get(refusalHeader))
	if err != nil || json.Unmarshal(packed, &held) != nil || !held.refuses() && !g.answersPreflight(&held, r) {
		g.refuse(w, r, codeBadCheck, errors.New("the error_page did not pass on the check's "+refusalHeader))
		return
	}
	maps.Copy(w.Header(), held.Headers)
	held.send(w)
}

// answersPreflight allows the one 2xx that a packed refusal may have. nginx has turned the
// preflight into a GET by now, but has kept its headers.
func (g *gateway) answersPreflight(held *answer, r *http.Request) bool {
	return held.Status == http.StatusNoContent && g.cors().IsPreflight(&http.Request{Method: http.MethodOptions, Header: r.Header})
}
