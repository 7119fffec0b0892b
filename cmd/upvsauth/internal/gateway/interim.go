package gateway

import (
	"io"
	"maps"
	"net/http"
	"sync"
	"time"
)

// continueTimeout is how long we wait for 100 Continue from a service, which may ignore Expect.
// Clients wait about as long.
const continueTimeout = time.Second

// interimWriter passes the service's 1xx responses to a client that supports them.
type interimWriter struct {
	http.ResponseWriter
	http10   bool          // an HTTP/1.0 client would take a 1xx for the final response (RFC 9110, 15.2)
	interim  http.Header   // headers of a 1xx; kept apart, or httputil would clear the final response's
	answered bool          // the final response has begun, so no 1xx can follow
	body     *continueBody // nil unless the client expects 100 Continue
}

func (w *interimWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// final switches w from 1xx responses to the final response, and returns w.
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
		w.ResponseWriter.WriteHeader(status) // from now on, reading the body sends no 100 Continue
		w.body.release()
	case status == http.StatusContinue:
		w.body.release() // net/http sends its own 100 Continue at the first read
	case !w.http10:
		w.writeInterim(status)
	}
}

// writeInterim sends a 1xx response with the interim headers only, and then restores the headers of
// the final response.
func (w *interimWriter) writeInterim(status int) {
	if w.body != nil {
		if !w.body.firstRead.TryLock() { // net/http may be writing its 100 just now
			return
		}
		defer w.body.firstRead.Unlock()
	}
	h := w.ResponseWriter.Header()
	finalHeader := maps.Clone(h)
	clear(h)
	maps.Copy(h, w.interim)
	w.ResponseWriter.WriteHeader(status)
	clear(h)
	maps.Copy(h, finalHeader)
}

// awaitContinue lets the service decide whether a client that has sent Expect: 100-continue should
// send its body.
func (w *interimWriter) awaitContinue(out *http.Request) {
	if w.http10 {
		delete(out.Header, "Expect") // RFC 9110, 10.1.1
	} else if out.Body != nil && out.Header["Expect"] != nil {
		w.body = &continueBody{ReadCloser: out.Body, released: make(chan struct{}, 1)}
		out.Body = w.body
	}
}

// continueBody delays its first read, which makes net/http send 100 Continue to the client, until the
// service has sent 100 Continue or a final response, or continueTimeout has passed. The transport's
// ExpectContinueTimeout is not enough, because the transport reads the body after a refusal too.
type continueBody struct {
	io.ReadCloser
	released  chan struct{}
	begun     bool
	firstRead sync.Mutex // held during the first read
}

func (b *continueBody) release() {
	if b == nil {
		return
	}
	select {
	case b.released <- struct{}{}:
	default:
	}
}

func (b *continueBody) Read(p []byte) (int, error) {
	if !b.begun {
		b.begun = true
		select {
		case <-b.released:
		case <-time.After(continueTimeout):
		}
		b.firstRead.Lock()
		defer b.firstRead.Unlock()
	}
	return b.ReadCloser.Read(p)
}
