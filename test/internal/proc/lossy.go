package proc

import (
	"bytes"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// Lossy is a proxy to Redis. While On, it lets each new request with a key of
// ours run, and then cuts the connection in place of the reply. The same request
// sent again is answered.
type Lossy struct {
	Addr    string
	On      atomic.Bool
	Dropped atomic.Int64
	// OnDrop, if set before On, runs between a request and its repetition.
	OnDrop func()

	seen sync.Map
}

// StartLossy serves until the test ends.
func StartLossy(t testing.TB, server *Redis) *Lossy {
	listener := testkit.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	l := &Lossy{Addr: listener.Addr().String()}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			upstream, err := new(net.Dialer).DialContext(t.Context(), "tcp", server.Addr)
			if err != nil {
				_ = client.Close()
				continue
			}
			var doomed atomic.Bool
			go relay(client, upstream, func(request []byte) bool {
				if l.On.Load() && bytes.Contains(request, []byte("upvsauth:")) {
					_, repeated := l.seen.LoadOrStore(string(request), true)
					doomed.Store(!repeated)
				}
				return true
			})
			go relay(upstream, client, func([]byte) bool {
				if !doomed.Load() {
					return true
				}
				if l.Dropped.Add(1); l.OnDrop != nil {
					l.OnDrop()
				}
				return false
			})
		}
	}()
	return l
}

func relay(from, to net.Conn, pass func([]byte) bool) {
	defer func() { _, _ = from.Close(), to.Close() }()
	buffer := make([]byte, 64<<10)
	for {
		n, err := from.Read(buffer)
		if err != nil || !pass(buffer[:n]) {
			return
		}
		if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
	}
}
