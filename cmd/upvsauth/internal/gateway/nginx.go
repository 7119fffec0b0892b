package gateway

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
)

// nginx understands only 2xx, 401 and 403 from a check, and drops its body. So the
// real answer travels in this header, which an error_page hands back to be sent.
const refusalHeader = "Upvs-Refusal"

// answer is a response that has been held back.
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

func (g *gateway) checkForNginx(w http.ResponseWriter, r *http.Request) {
	held := &answer{Headers: http.Header{}}
	g.check(held, r)
	h := w.Header()
	if held.Status == http.StatusOK {
		maps.Copy(h, held.Headers)
		w.WriteHeader(http.StatusOK)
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
	if err != nil || json.Unmarshal(packed, &held) != nil || held.Status < http.StatusMultipleChoices || held.Status > 599 {
		g.refuse(w, r, codeBadCheck, errors.New("the error_page did not pass on the check's "+refusalHeader))
		return
	}
	maps.Copy(w.Header(), held.Headers)
	w.WriteHeader(held.Status)
	_, _ = io.WriteString(w, held.Body)
}
