package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// retireDelay is how long a gateway stays open after a reload has replaced it. It covers the time for
// which the library may retry a logout notification.
const retireDelay = 6 * time.Minute

// Options are what a Server needs from the process that runs it.
type Options struct {
	Load      func() (*config.File, error)
	Logger    *slog.Logger     // must not block
	LostLines func() uint64    // counts the lines that Logger has dropped; may be nil
	Stdout    io.Writer        // for the audit log
	Now       func() time.Time // nil for the real clock
}

// Server owns the listeners, and the gateway of the current configuration.
type Server struct {
	// Failed gets the error of a listener that has stopped by itself.
	Failed chan error

	load      func() (*config.File, error)
	current   atomic.Pointer[gateway]
	draining  atomic.Bool
	inService atomic.Bool  // since /servingz first passed, under any configuration
	serving   sync.RWMutex // read-locked by each public request

	public, internal *http.Server    // either may be nil
	requests         context.Context // the base context of all requests
	abort            context.CancelFunc

	mu      sync.Mutex // one reload at a time
	retired sync.WaitGroup
	closing chan struct{}
}

// Start serves until Shutdown. On an error nothing has been started.
func Start(ctx context.Context, o Options) (*Server, error) {
	file, err := o.Load()
	if err != nil {
		return nil, err
	}
	now := o.Now
	if now == nil {
		now = time.Now
	}
	g, err := newGateway(file, &shared{
		logger: slog.New(requestIDLogHandler{o.Logger.Handler()}), stdout: o.Stdout, now: now, metrics: newGatewayMetrics(o.LostLines),
		memory: &websso.MemoryStore{MaxSessions: file.MaxSessions, Now: o.Now}, proofs: &dpop.MemoryStore{Now: o.Now},
	})
	if err != nil {
		return nil, err
	}
	public, publicErr := listen(ctx, "listen", file.Listen)
	internal, internalErr := listen(ctx, "internal_listen", file.InternalListen)
	if err := errors.Join(publicErr, internalErr); err != nil {
		for _, l := range []net.Listener{public, internal} {
			if l != nil {
				_ = l.Close()
			}
		}
		g.close()
		return nil, err
	}
	s := &Server{Failed: make(chan error, 2), load: o.Load, closing: make(chan struct{})}
	s.requests, s.abort = context.WithCancel(context.WithoutCancel(ctx))
	g.started = true
	s.current.Store(g)
	s.public = s.serve(public, listenerOptions{tls: file.HasTLS, grpc: file.GRPC, maxHeader: file.MaxHeader, maxConnections: file.MaxConnections}, func(g *gateway, w http.ResponseWriter, r *http.Request) {
		s.serving.RLock()
		defer s.serving.RUnlock()
		g.servePublic(w, r)
	})
	s.internal = s.serve(internal, listenerOptions{maxHeader: 2 * file.MaxHeader}, s.serveInternal) // a forward-auth check has the client's headers and more
	return s, nil
}

// File returns the configuration that is in force.
func (s *Server) File() *config.File { return s.current.Load().file }

// Reload reads the configuration again. On an error nothing has changed. Sessions are kept, and open
// requests continue under the configuration that authorized them.
func (s *Server) Reload(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.current.Load()
	next, err := s.successor(ctx, old)
	if err != nil {
		old.metrics.notReloaded.Inc()
		return err
	}
	s.current.Store(next)
	old.metrics.reloaded.Inc()
	s.retired.Go(func() {
		select {
		case <-time.After(retireDelay):
		case <-s.closing:
		}
		old.close()
	})
	return nil
}

// successor builds the gateway for the new configuration. It fails if the change needs a restart,
// would log people out, or breaks a component that works in old.
func (s *Server) successor(ctx context.Context, old *gateway) (*gateway, error) {
	file, err := s.load()
	switch {
	case err != nil:
		return nil, err
	case s.draining.Load():
		return nil, errors.New("the gateway is shutting down")
	case file.Fixed != old.file.Fixed:
		return nil, errors.New("a restart is needed to change listen, internal_listen, grpc, log_format, max_sessions, the limits on clients, or whether there is tls, redis or postgres")
	}
	usedKeys, err := old.handOver(file)
	if err != nil {
		return nil, fmt.Errorf("it would log people out, which only a restart may do: %w", err)
	}
	next, err := newGateway(file, old.shared)
	if err != nil {
		return nil, err
	}
	next.usedKeys = usedKeys
	if err := next.worseThan(ctx, old); err != nil {
		next.close()
		return nil, fmt.Errorf("the new configuration is not ready: %w", err)
	}
	return next, nil
}
