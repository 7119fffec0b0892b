package gateway

import (
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"sync"
	"time"
)

// A timeout on a whole request or response would cut off uploads and streams. The types in this file
// limit only the time in which a client sends or accepts no data.

var errStalled = errors.New("the client has stopped sending")

// stallListener gives every write its own deadline, on a WebSocket too.
type stallListener struct {
	net.Listener
	limit time.Duration
}

func (l stallListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return stallConn{conn, l.limit}, nil
}

type stallConn struct {
	net.Conn
	limit time.Duration
}

func (c stallConn) Write(p []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(c.limit))
	return c.Conn.Write(p)
}

func (c stallConn) CloseWrite() error { return closeWrite(c.Conn) }

// closeWrite half-closes conn. net/http does that before it closes a connection, so that a TCP reset
// does not destroy its last response.
func closeWrite(conn net.Conn) error {
	if half, ok := conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}

// stallBody gives every read its own deadline.
type stallBody struct {
	io.ReadCloser
	limit time.Duration

	mu      sync.Mutex
	control *http.ResponseController // nil once the body or the handler has ended
}

// watchBody applies the stall timeout to r's body. It returns a function to call when the handler
// ends.
func watchBody(w http.ResponseWriter, r *http.Request, limit time.Duration) func() {
	b := &stallBody{ReadCloser: r.Body, limit: limit, control: http.NewResponseController(w)}
	r.Body = b
	// Set a deadline now and when the handler ends, because net/http itself drains a body that the
	// handler has not read.
	b.deadline(time.Now().Add(limit), false)
	return func() { b.deadline(time.Now().Add(limit), true) }
}

// deadline sets the connection's read deadline. After a call with last set, further calls do nothing.
func (b *stallBody) deadline(at time.Time, last bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.control != nil {
		_ = b.control.SetReadDeadline(at)
	}
	if last {
		b.control = nil
	}
}

func (b *stallBody) Read(p []byte) (int, error) {
	b.deadline(time.Now().Add(b.limit), false)
	n, err := b.ReadCloser.Read(p)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		b.deadline(time.Now(), true)
		return n, errStalled
	}
	b.deadline(time.Time{}, errors.Is(err, io.EOF)) // no deadline between reads: a slow service is not the client's fault
	return n, err
}

// Close drains the rest of the body, so it needs a deadline too.
func (b *stallBody) Close() error {
	b.deadline(time.Now().Add(b.limit), true)
	return b.ReadCloser.Close()
}

// stallWriter does for one HTTP/2 stream what stallConn does for a connection.
type stallWriter struct {
	http.ResponseWriter
	limit time.Duration
}

func (w stallWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w stallWriter) setDeadline() func() {
	control := http.NewResponseController(w.ResponseWriter)
	_ = control.SetWriteDeadline(time.Now().Add(w.limit))
	return func() { _ = control.SetWriteDeadline(time.Time{}) }
}

func (w stallWriter) Write(p []byte) (int, error) {
	defer w.setDeadline()()
	return w.ResponseWriter.Write(p)
}

func (w stallWriter) FlushError() error {
	defer w.setDeadline()()
	return http.NewResponseController(w.ResponseWriter).Flush()
}
