package gateway

import (
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// idleGrace spares a connection whose last answer or next request may be on its way.
const idleGrace = time.Second

// places limits a listener's connections. A further one waits, and meanwhile those that
// are merely kept alive make room for it: a busy one with its next answer, an idle one at once.
type places struct {
	net.Listener
	taken  chan struct{}
	closed chan struct{}
	close  func()
	waits  func()      // counts a connection that found no place
	wanted atomic.Bool // one is waiting

	mu        sync.Mutex
	idleSince map[net.Conn]time.Time
}

func newPlaces(listener net.Listener, limit int, waits func()) *places {
	p := &places{Listener: listener, taken: make(chan struct{}, limit), closed: make(chan struct{}), waits: waits, idleSince: map[net.Conn]time.Time{}}
	p.close = sync.OnceFunc(func() { close(p.closed) })
	return p
}

func (p *places) Accept() (net.Conn, error) {
	conn, err := p.Listener.Accept()
	if err != nil {
		return nil, err
	}
	if !p.take() {
		_ = conn.Close()
		return nil, net.ErrClosed
	}
	return &placed{conn, sync.OnceFunc(func() { <-p.taken })}, nil
}

// take fails only if the listener is closed.
func (p *places) take() bool {
	select {
	case p.taken <- struct{}{}:
		return true
	default:
	}
	p.wanted.Store(true)
	defer p.wanted.Store(false)
	p.waits()
	for {
		p.closeLongestIdle()
		select {
		case p.taken <- struct{}{}:
			return true
		case <-p.closed:
			return false
		case <-time.After(idleGrace / 10):
		}
	}
}

func (p *places) closeLongestIdle() {
	p.mu.Lock()
	defer p.mu.Unlock()
	var longest net.Conn
	before := time.Now().Add(-idleGrace)
	for conn, since := range p.idleSince {
		if since.Before(before) {
			longest, before = conn, since
		}
	}
	if longest != nil {
		delete(p.idleSince, longest)
		go func() { _ = longest.Close() }() // TLS writes a last message, which may block
	}
}

// follow is the server's ConnState.
func (p *places) follow(conn net.Conn, state http.ConnState) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if state == http.StateIdle {
		p.idleSince[conn] = time.Now()
	} else {
		delete(p.idleSince, conn)
	}
}

// crowded reports whether a connection waits. p may be nil.
func (p *places) crowded() bool { return p != nil && p.wanted.Load() }

func (p *places) Close() error {
	p.close()
	return p.Listener.Close()
}

// placed holds its place until it is closed, also as a WebSocket.
type placed struct {
	net.Conn
	leave func()
}

func (c *placed) Close() error {
	defer c.leave()
	return c.Conn.Close()
}

func (c *placed) CloseWrite() error { return closeWrite(c.Conn) }
