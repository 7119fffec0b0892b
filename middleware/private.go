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

// privateWriter gives an answer "Cache-Control: no-store" unless it has one of its own, so
// that Back does not show a private page after a logout. If a header's certificate has admitted
// the request, it keeps that header's name in Vary instead, whatever the handler sets.
//
// The header is set from the start, because some routers, such as gin, write past the writer
// that they are given. It is taken back while the handler works on the headers, because a
// handler that adds its own, as httputil.ReverseProxy does, would join the two.
type privateWriter struct {
	http.ResponseWriter
	admitted admitted  // shares the allocation
	value    [1]string // ours, which is known by its address
	vary     string    // the certificate's header; empty for a session
	sent     bool
	settled  bool // no one has had the headers from us since the last offer
}

// offer sets the header, unless it is too late or there is one.
func (w *privateWriter) offer() {
	if w.sent || w.settled {
		return
	}
	w.settled = true
	if h := w.ResponseWriter.Header(); w.vary != "" {
		glue.Vary(h, w.vary)
	} else if len(h) == 0 || len(h[cacheControl]) == 0 && len(h["cache-control"]) == 0 { //nolint:staticcheck // a handler may write into the map
		w.value[0] = "no-store"
		h[cacheControl] = w.value[:]
	}
}

// commit comes before each call that sends the headers.
func (w *privateWriter) commit() {
	if !w.sent {
		w.offer()
		w.sent = true
	}
}

func (w *privateWriter) Header() http.Header {
	h := w.ResponseWriter.Header()
	if w.sent {
		return h
	}
	w.settled = false
	if values := h[cacheControl]; len(values) == 1 && &values[0] == &w.value[0] {
		delete(h, cacheControl)
	}
	return h
}

func (w *privateWriter) WriteHeader(status int) {
	if status < http.StatusOK {
		w.Header() // An interim answer goes without ours.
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

// ReadFrom keeps sendfile within reach.
func (w *privateWriter) ReadFrom(source io.Reader) (int64, error) {
	w.commit()
	if to, ok := w.ResponseWriter.(io.ReaderFrom); ok {
		return to.ReadFrom(source)
	}
	return io.Copy(w.ResponseWriter, source)
}

func (w *privateWriter) FlushError() error {
	w.offer()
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

// CloseNotify is for gin, which takes it for granted.
func (w *privateWriter) CloseNotify() <-chan bool {
	if notifier, ok := w.ResponseWriter.(interface{ CloseNotify() <-chan bool }); ok {
		return notifier.CloseNotify()
	}
	closed := make(chan bool, 1)
	context.AfterFunc(&w.admitted, func() { closed <- true })
	return closed
}

func (w *privateWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// forHandler returns w as a Flusher or a Hijacker only if the writer below is one, because
// handlers choose their way by that. Each of the types is one pointer, and is not allocated.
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
