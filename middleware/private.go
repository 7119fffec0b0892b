package middleware

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"

	"github.com/upvsauth/upvsauth/internal/common/glue"
)

const cacheControl = "Cache-Control"

// privateWriter gives a response "Cache-Control: no-store" unless the handler sets that header, so
// that the Back button does not show a private page after a logout. For a token that came with a
// certificate in a proxy's header, it instead keeps that header's name in Vary, whatever the
// handler sets.
//
// Cache-Control is set before the handler runs, because some routers, such as gin, bypass the
// writer that they are given. It is removed whenever the handler calls Header, and restored before
// the headers are sent. Otherwise a handler that adds its own value, as httputil.ReverseProxy does,
// would send both.
type privateWriter struct {
	http.ResponseWriter
	admitted admitted  // the request's context, here to save an allocation
	value    [1]string // our Cache-Control value, told from the handler's by its address
	vary     string    // the name of the certificate's header; empty for a session
	sent     bool      // the headers have been sent
	applied  bool      // Header has not been called since the last applyHeader
}

// applyHeader adds our Vary, or our Cache-Control if the handler has set none. It does nothing once
// the headers have been sent.
func (w *privateWriter) applyHeader() {
	if w.sent || w.applied {
		return
	}
	w.applied = true
	h := w.ResponseWriter.Header()
	if w.vary != "" {
		glue.Vary(h, w.vary)
	} else if len(h) == 0 || len(h[cacheControl]) == 0 && len(h["cache-control"]) == 0 { //nolint:staticcheck // a handler may write into the map
		w.value[0] = "no-store"
		h[cacheControl] = w.value[:]
	}
}

// commit applies our header for the last time. Call it before anything that sends the headers.
func (w *privateWriter) commit() {
	if !w.sent {
		w.applyHeader()
		w.sent = true
	}
}

func (w *privateWriter) Header() http.Header {
	h := w.ResponseWriter.Header()
	if w.sent {
		return h
	}
	w.applied = false
	if values := h[cacheControl]; len(values) == 1 && &values[0] == &w.value[0] {
		delete(h, cacheControl)
	}
	return h
}

func (w *privateWriter) WriteHeader(status int) {
	if status < http.StatusOK {
		w.Header() // Remove our Cache-Control, which a 1xx response should not have.
	} else {
		w.commit()
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *privateWriter) Write(p []byte) (int, error) {
	w.commit()
	return w.ResponseWriter.Write(p)
}

func (w *privateWriter) WriteString(s string) (int, error) {
	w.commit()
	return io.WriteString(w.ResponseWriter, s)
}

// ReadFrom passes the call on, so that net/http can still use sendfile.
func (w *privateWriter) ReadFrom(source io.Reader) (int64, error) {
	w.commit()
	if to, ok := w.ResponseWriter.(io.ReaderFrom); ok {
		return to.ReadFrom(source)
	}
	return io.Copy(w.ResponseWriter, source)
}

func (w *privateWriter) FlushError() error {
	w.applyHeader()
	err := http.NewResponseController(w.ResponseWriter).Flush()
	w.sent = w.sent || !errors.Is(err, http.ErrNotSupported)
	return err
}

func (w *privateWriter) Push(target string, options *http.PushOptions) error {
	if pusher, ok := w.ResponseWriter.(http.Pusher); ok {
		return pusher.Push(target, options)
	}
	return http.ErrNotSupported
}

// CloseNotify exists for gin, which asserts http.CloseNotifier without checking.
func (w *privateWriter) CloseNotify() <-chan bool {
	if notifier, ok := w.ResponseWriter.(interface{ CloseNotify() <-chan bool }); ok {
		return notifier.CloseNotify()
	}
	closed := make(chan bool, 1)
	context.AfterFunc(&w.admitted, func() { closed <- true })
	return closed
}

func (w *privateWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// forHandler returns w as an http.Flusher or an http.Hijacker only if the wrapped writer is one,
// because handlers test for these interfaces. Each of the returned types holds a single pointer, so
// converting it to an interface does not allocate.
func (w *privateWriter) forHandler() http.ResponseWriter {
	_, flushes := w.ResponseWriter.(http.Flusher)
	_, hijacks := w.ResponseWriter.(http.Hijacker)
	switch {
	case flushes && hijacks:
		return flushingHijacker{hijacker{w}}
	case flushes:
		return flusher{w}
	case hijacks:
		return hijacker{w}
	}
	return w
}

type (
	flusher          struct{ *privateWriter }
	hijacker         struct{ *privateWriter }
	flushingHijacker struct{ hijacker }
)

func (w flusher) Flush()          { _ = w.FlushError() }
func (w flushingHijacker) Flush() { _ = w.FlushError() }

func (w hijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return http.NewResponseController(w.ResponseWriter).Hijack()
}
