package middleware

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/warn"
)

// Limits on reading and discarding the rest of a refused upload. They are needed because any
// anonymous client can send one. docs/reference/limits.md states them.
const (
	smallUpload    = 64 << 10 // net/http and the socket buffers absorb this much without our help
	maxDiscarded   = 256 << 20
	maxDiscardTime = 2 * time.Minute
	maxDiscarding  = 1000             // concurrent uploads, in the whole process
	answerTime     = 10 * time.Second // for writing the response afterwards
)

// discardSlots is a semaphore with one slot for each upload that is being discarded.
var discardSlots = make(chan struct{}, maxDiscarding)

var discardLimit = warn.Limit{Warning: "upvsauth: too many refused uploads are arriving at once, so some are cut off"}

// afterUpload reads and discards the rest of a browser's upload, and calls answer to write the
// response. A browser whose upload is cut off shows its own error page instead of our response.
func afterUpload(w http.ResponseWriter, r *http.Request, answer func(http.ResponseWriter)) {
	if !isBrowsersUpload(r) {
		answer(w)
		return
	}
	select {
	case discardSlots <- struct{}{}:
		defer func() { <-discardSlots }()
	default:
		chainEntryOf(r).auth.warnOf(r, &discardLimit)
		answer(w)
		return
	}
	timeout := maxDiscardTime
	if server, ok := r.Context().Value(http.ServerContextKey).(*http.Server); ok && server.ReadTimeout > 0 {
		timeout = min(timeout, server.ReadTimeout)
	}
	deadline := time.Now().Add(timeout)
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(deadline)
	_ = control.SetWriteDeadline(deadline.Add(answerTime))
	err := discard(r.Body, deadline)
	if _, limited := errors.AsType[*http.MaxBytesError](err); !limited || r.ProtoMajor != 1 {
		answer(w)
		return
	}

	// http.MaxBytesReader will read no further, so the rest of the upload can be read only from the
	// hijacked connection. Send the whole response first, with a Content-Length, so that the
	// browser knows that it is complete and closes the connection.
	buffered := &bufferedResponse{ResponseWriter: w}
	answer(buffered)
	w.Header().Set("Connection", "close")
	w.Header().Set("Content-Length", strconv.Itoa(buffered.body.Len()))
	w.Header().Set("Content-Encoding", "identity") // stops middleware from compressing it
	w.WriteHeader(buffered.status)
	_, _ = buffered.body.WriteTo(w)
	if w.Header().Get("Content-Length") == "" || control.Flush() != nil {
		return // other middleware has yet to finish the answer
	}
	if conn, _, err := control.Hijack(); err == nil {
		_ = conn.SetReadDeadline(deadline)
		_ = discard(conn, deadline)
		_ = conn.Close()
	}
}

// isBrowsersUpload reports whether r is a browser's upload of a size that is worth discarding. It
// excludes a client that waits for 100 Continue, because reading the body would send that. It also
// excludes a script with an Authorization header: Node.js sends the same headers as a browser, and
// should learn at once that its token has expired.
func isBrowsersUpload(r *http.Request) bool {
	browser := WantsPage(r) || r.Header.Get("Sec-Fetch-Mode") != "" || r.Header.Get("Origin") != ""
	return browser && r.Body != nil && r.Header.Get("Expect") == "" && (WantsPage(r) || r.Header.Get("Authorization") == "") &&
		(r.ContentLength < 0 || r.ContentLength > smallUpload) && r.ContentLength <= maxDiscarded
}

// discard reads upload until an error, maxDiscarded bytes or the deadline. It checks the clock
// itself, because a wrapped ResponseWriter may not support SetReadDeadline.
func discard(upload io.Reader, deadline time.Time) (err error) {
	buffer := make([]byte, 8<<10) // small, because each of maxDiscarding uploads holds one
	upload = io.LimitReader(upload, maxDiscarded)
	for err == nil && time.Now().Before(deadline) {
		_, err = upload.Read(buffer)
	}
	return err
}

// bufferedResponse buffers the status and the body. Headers go straight to the wrapped writer.
type bufferedResponse struct {
	http.ResponseWriter
	status int
	body   bytes.Buffer
}

func (h *bufferedResponse) WriteHeader(status int)      { h.status = status }
func (h *bufferedResponse) Write(p []byte) (int, error) { return h.body.Write(p) }
