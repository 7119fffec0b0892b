package gateway

import (
	"context"
	"net/http"
	"time"
)

// Drain makes /readyz and /servingz fail, and keeps serving for drain_delay or until ctx ends, so that
// a load balancer has time to notice. Shutdown must follow.
func (s *Server) Drain(ctx context.Context) {
	s.draining.Store(true)
	select {
	case <-time.After(s.File().DrainDelay):
	case <-ctx.Done():
	}
}

// closeAfterResponse tells the client to send no further request on r's connection. Closing the
// connection while it is idle would instead fail a request that is in transit just then.
func closeAfterResponse(w http.ResponseWriter, r *http.Request) {
	if r.Header["Upgrade"] == nil { // a WebSocket handshake needs Connection: Upgrade
		w.Header().Set("Connection", "close") // which HTTP/2 turns into GOAWAY
	}
}

// Shutdown stops accepting connections, and waits for open requests and streams until ctx ends. It
// reports whether all had ended by then. The internal listener closes last, because the service may
// need it to finish a request.
func (s *Server) Shutdown(ctx context.Context) (drained bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.draining.Store(true)
	defer context.AfterFunc(ctx, s.abort)()
	stop := func(server *http.Server) {
		if server != nil && server.Shutdown(ctx) != nil {
			_ = server.Close()
		}
	}
	stop(s.public)
	s.serving.Lock() // waits for WebSockets, which http.Server.Shutdown does not track
	defer s.serving.Unlock()
	stop(s.internal)
	s.abort() // which also gives up the logouts that are being retried
	s.current.Load().retire(s.requests)
	s.retired.Wait()
	s.closePool()
	return ctx.Err() == nil
}
