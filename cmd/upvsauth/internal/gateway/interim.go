package gateway

import (
	"io"
	"maps"
	"net/http"
	"sync"
	"time"
)

// invitationWait is for a service that ignores Expect. Clients wait as long.
const invitationWait = time.Second

// interimWriter passes the service's 1xx answers to a client that can take them.
type interimWriter struct {
	http.ResponseWriter
	old      bool         // HTTP/1.0 would take one for the final answer (RFC 9110, 15.2)
	interim  http.Header  // apart from the final answer's, which httputil would clear
	answered bool         // no further 1xx can come
	body     *invitedBody // nil unless the client expects 100 Continue
}

func (w *interimWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// final returns the writer of the final answer.
func (w *interimWriter) final() http.ResponseWriter {
	w.answered = true
	return w
}

func (w *interimWriter) Header() http.Header {
	if w.answered {
		return w.ResponseWriter.Header()
	}
	if w.interim == nil {
		w.interim = http.Header{}
	}
	return w.interim
}

func (w *interimWriter) WriteHeader(status int) {
	switch {
	case w.answered:
		w.ResponseWriter.WriteHeader(status) // after which a read invites nothing
		w.body.release()
	case status == http.StatusContinue:
		w.body.release() // net/http sends its own at the first read
	case !w.old:
		w.inform(status)
	}
}

func (w *interimWriter) inform(status int) {
	if w.body != nil {
		if !w.body.inviting.TryLock() { // net/http may be writing its 100 just now
			return
		}
		defer w.body.inviting.Unlock()
	}
	h := w.ResponseWriter.Header()
	own := maps.Clone(h)
	clear(h)
	maps.Copy(h, w.interim)
	w.ResponseWriter.WriteHeader(status)
	clear(h)
	maps.Copy(h, own)
}

// awaitInvitation leaves it to the service whether the client should send its body.
func (w *interimWriter) awaitInvitation(out *http.Request) {
	if w.old {
		delete(out.Header, "Expect") // RFC 9110, 10.1.1
	} else if out.Body != nil && out.Header["Expect"] != nil {
		w.body = &invitedBody{ReadCloser: out.Body, decided: make(chan struct{}, 1)}
		out.Body = w.body
	}
}

// invitedBody is not read until the service has answered in some way. The transport's
// own wait would not do, because it reads the body after a refusal too.
type invitedBody struct {
	io.ReadCloser
	decided  chan struct{}
	begun    bool
	inviting sync.Mutex // held during the first read
}

func (b *invitedBody) release() {
	if b == nil {
		return
	}
	select {
	case b.decided <- struct{}{}:
	default:
	}
}

func (b *invitedBody) Read(p []byte) (int, error) {
	if !b.begun {
		b.begun = true
		select {
		case <-b.decided:
		case <-time.After(invitationWait):
		}
		b.inviting.Lock()
		defer b.inviting.Unlock()
	}
	return b.ReadCloser.Read(p)
}
