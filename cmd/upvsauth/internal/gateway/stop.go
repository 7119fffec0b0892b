package gateway

import (
	"context"
	"net/http"
	"time"
)

// Drain fails the probes, and goes on serving for drain_delay or until ctx ends, so that a
// balancer has time to notice. Shutdown must follow.
func (s *Server) Drain(ctx context.Context) {
	s.draining.Store(true)
	select {
	case <-time.After(s.File().DrainDelay):
	case <-ctx.Done():
	}
}

// lastOnItsConnection tells a client to send no further request over r's connection. To close
// an idle one instead would fail a request that is on its way just then.
func lastOnItsConnection(w http.ResponseWriter, r *http.Request) {
	if r.Header["Upgrade"] == nil { // a WebSocket needs the header for itself
		w.Header().Set("Connection", "close") // which HTTP/2 turns into GOAWAY
	}
}

// Shutdown takes no new connection, and waits for open requests and streams until ctx
// ends. It reports whether all had ended by then. The internal listener goes last,
// because the service may need it to finish a request.
func (s *Server) Shutdown(ctx context.Context) (drained bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.draining.Store(true)
	defer s.abort()
	defer context.AfterFunc(ctx, s.abort)()
	stop := func(server *http.Server) {
		if server != nil && server.Shutdown(ctx) != nil {
			_ = server.Close()
		}
	}
	stop(s.public)
	s.serving.Lock() // net/http has forgotten the WebSockets
	defer s.serving.Unlock()
	stop(s.internal)
	close(s.closing)
	s.current.Load().close()
	s.retired.Wait()
	return ctx.Err() == nil
}
