package gateway

import (
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// idleGrace is how long a connection must have been idle before it is closed to free a slot. Until
// then, its last response or its next request may be in transit.
const idleGrace = time.Second

// connLimiter limits the number of a listener's open connections. At the limit, a new connection waits
// for a slot, and keep-alive connections are closed to free one: a busy connection after its next
// response, and an idle one once it has been idle for idleGrace.
type connLimiter struct {
	net.Listener
	slots     chan struct{} // a semaphore with one element for each open connection
	closed    chan struct{}
	close     func()
	countWait func()      // counts a connection that had to wait
	waiting   atomic.Bool // a connection is waiting for a slot

	mu        sync.Mutex
	idleSince map[net.Conn]time.Time
}

func newConnLimiter(listener net.Listener, limit int, countWait func()) *connLimiter {
	l := &connLimiter{Listener: listener, slots: make(chan struct{}, limit), closed: make(chan struct{}), countWait: countWait, idleSince: map[net.Conn]time.Time{}}
	l.close = sync.OnceFunc(func() { close(l.closed) })
	return l
}

func (l *connLimiter) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	if !l.acquire() {
		_ = conn.Close()
		return nil, net.ErrClosed
	}
	return &limitedConn{conn, sync.OnceFunc(func() { <-l.slots })}, nil
}

// acquire waits for a free slot. It returns false only if the listener is closed.
func (l *connLimiter) acquire() bool {
	select {
	case l.slots <- struct{}{}:
		return true
	default:
	}
	l.waiting.Store(true)
	defer l.waiting.Store(false)
	l.countWait()
	for {
		l.closeLongestIdle()
		select {
		case l.slots <- struct{}{}:
			return true
		case <-l.closed:
			return false
		case <-time.After(idleGrace / 10):
		}
	}
}

func (l *connLimiter) closeLongestIdle() {
	l.mu.Lock()
	defer l.mu.Unlock()
	var longest net.Conn
	before := time.Now().Add(-idleGrace)
	for conn, since := range l.idleSince {
		if since.Before(before) {
			longest = conn
			before = since
		}
	}
	if longest != nil {
		delete(l.idleSince, longest)
		go func() { _ = longest.Close() }() // in the background, because sending TLS close_notify may block
	}
}

// trackState records since when each connection has been idle. It is the server's ConnState hook.
func (l *connLimiter) trackState(conn net.Conn, state http.ConnState) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if state == http.StateIdle {
		l.idleSince[conn] = time.Now()
	} else {
		delete(l.idleSince, conn)
	}
}

// hasWaiter reports whether a connection is waiting for a slot. l may be nil.
func (l *connLimiter) hasWaiter() bool { return l != nil && l.waiting.Load() }

func (l *connLimiter) Close() error {
	l.close()
	return l.Listener.Close()
}

// limitedConn holds its slot until it is closed, even after it is hijacked for a WebSocket.
type limitedConn struct {
	net.Conn
	release func()
}

func (c *limitedConn) Close() error {
	defer c.release()
	return c.Conn.Close()
}

func (c *limitedConn) CloseWrite() error { return closeWrite(c.Conn) }
