package middleware

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"
)

// The bounds of what is discarded. Anyone can send an upload that we refuse.
const (
	smallUpload    = 64 << 10 // net/http and the sockets' buffers see to this much
	maxDiscarded   = 256 << 20
	maxDiscardTime = 2 * time.Minute
	maxDiscarding  = 64 // uploads at once, in the whole process
	answerTime     = 10 * time.Second
)

var discarding = make(chan struct{}, maxDiscarding)

// afterUpload calls answer so that a browser in the middle of an upload gets to see it.
// One that is cut off shows an error of its own instead, so the rest is discarded.
func afterUpload(w http.ResponseWriter, r *http.Request, answer func(http.ResponseWriter)) {
	if !isBrowsersUpload(r) {
		answer(w)
		return
	}
	select {
	case discarding <- struct{}{}:
		defer func() { <-discarding }()
	default:
		answer(w)
		return
	}
	patience := maxDiscardTime
	if server, ok := r.Context().Value(http.ServerContextKey).(*http.Server); ok && server.ReadTimeout > 0 {
		patience = min(patience, server.ReadTimeout)
	}
	deadline, control := time.Now().Add(patience), http.NewResponseController(w)
	_ = control.SetReadDeadline(deadline)
	_ = control.SetWriteDeadline(deadline.Add(answerTime))
	if _, limited := errors.AsType[*http.MaxBytesError](discard(r.Body, deadline)); !limited || r.ProtoMajor != 1 {
		answer(w)
		return
	}

	// http.MaxBytesReader reads no further, so only the connection has the rest. The
	// answer goes first, whole and with its length, and the browser then hangs up.
	held := &heldAnswer{ResponseWriter: w}
	answer(held)
	w.Header().Set("Connection", "close")
	w.Header().Set("Content-Length", strconv.Itoa(held.body.Len()))
	w.Header().Set("Content-Encoding", "identity") // keeps compressing middleware away
	w.WriteHeader(held.status)
	_, _ = held.body.WriteTo(w)
	if w.Header().Get("Content-Length") == "" || control.Flush() != nil {
		return // other middleware has yet to finish the answer
	}
	if conn, _, err := control.Hijack(); err == nil {
		_ = conn.SetReadDeadline(deadline)
		_ = discard(conn, deadline)
		_ = conn.Close()
	}
}

// isBrowsersUpload leaves out a client that waits for 100 Continue, which a read would send,
// and one with a token: Node.js sends a browser's headers, and should hear at once that it has expired.
func isBrowsersUpload(r *http.Request) bool {
	browser := WantsPage(r) || r.Header.Get("Sec-Fetch-Mode") != "" || r.Header.Get("Origin") != ""
	return browser && r.Body != nil && r.Header.Get("Expect") == "" && (WantsPage(r) || r.Header.Get("Authorization") == "") &&
		(r.ContentLength < 0 || r.ContentLength > smallUpload) && r.ContentLength <= maxDiscarded
}

// discard watches the clock too, because a wrapped writer may not pass a deadline on.
func discard(upload io.Reader, deadline time.Time) (err error) {
	buffer := make([]byte, 32<<10)
	upload = io.LimitReader(upload, maxDiscarded)
	for err == nil && time.Now().Before(deadline) {
		_, err = upload.Read(buffer)
	}
	return err
}

// heldAnswer keeps back all but the header.
type heldAnswer struct {
	http.ResponseWriter
	status int
	body   bytes.Buffer
}

func (h *heldAnswer) WriteHeader(status int)      { h.status = status }
func (h *heldAnswer) Write(p []byte) (int, error) { return h.body.Write(p) }
