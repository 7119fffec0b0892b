package proc

import (
	"net"
	"sync/atomic"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// Relay stands for a database's name. It leads each new connection to the port that is its target at
// that moment, and leaves open connections where they are. Without a target it accepts and stays silent.
type Relay struct {
	Port     string
	Accepted atomic.Int64

	target atomic.Pointer[string]
}

// LeadTo sets the target.
func (r *Relay) LeadTo(port string) { r.target.Store(&port) }

// StartRelay serves until the test ends.
func StartRelay(t testing.TB) *Relay {
	listener := testkit.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	r := &Relay{}
	_, r.Port, _ = net.SplitHostPort(listener.Addr().String())
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			r.Accepted.Add(1)
			go r.serve(t, client)
		}
	}()
	return r
}

func (r *Relay) serve(t testing.TB, client net.Conn) {
	defer func() { _ = client.Close() }()
	target := r.target.Load()
	if target == nil {
		<-t.Context().Done()
		return
	}
	server, err := new(net.Dialer).DialContext(t.Context(), "tcp", "127.0.0.1:"+*target)
	if err != nil {
		return
	}
	all := func([]byte) bool { return true }
	go relay(server, client, all)
	relay(client, server, all)
}
