package gateway

import (
	"cmp"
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

	*shared
	load      func() (*config.File, error)
	draining  atomic.Bool
	inService atomic.Bool  // since /servingz first passed, under any configuration
	serving   sync.RWMutex // read-locked by each public request

	public, internal *http.Server    // either may be nil
	requests         context.Context // the base context of all requests
	abort            context.CancelFunc

	mu      sync.Mutex // one reload at a time
	retired sync.WaitGroup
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
	s := &Server{Failed: make(chan error, 2), load: o.Load, shared: &shared{
		logger: slog.New(requestIDLogHandler{o.Logger.Handler()}), stdout: o.Stdout, now: now, metrics: newGatewayMetrics(o.LostLines),
		memory: &websso.MemoryStore{MaxSessions: file.MaxSessions, Now: o.Now}, proofs: &dpop.MemoryStore{Now: o.Now},
	}}
	if c := file.Postgres; c != nil {
		s.pool = newPool(newTarget(c), c.MaxConnections)
	}
	g, err := newGateway(ctx, file, s.shared)
	if err != nil {
		s.closePool()
		return nil, err
	}
	public, publicErr := listen(ctx, "listen", file.Listen)
	internal, internalErr := listen(ctx, "internal_listen", file.InternalListen)
	if err := errors.Join(publicErr, internalErr, ctx.Err()); err != nil {
		for _, l := range []net.Listener{public, internal} {
			if l != nil {
				_ = l.Close()
			}
		}
		g.close()
		s.closePool()
		return nil, err
	}
	s.requests, s.abort = context.WithCancel(context.WithoutCancel(ctx))
	g.takeOver()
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

func (s *Server) closePool() {
	if s.pool != nil {
		_ = s.pool.db.Close()
	}
}

// Reload reads the configuration again, and replaces the routes and the parts that have changed. On an
// error, as when ctx ends, nothing has changed. Sessions are kept, and open requests continue under the
// configuration that authorized them.
func (s *Server) Reload(ctx context.Context) error {
	file, err := s.load() // outside the lock, so that a file that hangs cannot block Shutdown
	if err == nil {
		err = s.switchTo(ctx, file)
	}
	if err != nil {
		s.metrics.notReloaded.Inc()
		return err
	}
	s.metrics.reloaded.Inc()
	return nil
}

// switchTo puts file into force. It fails if the change needs a restart, would log people out, or
// breaks a component that works now.
func (s *Server) switchTo(ctx context.Context, file *config.File) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.current.Load()
	switch {
	case s.draining.Load():
		return errors.New("the gateway is shutting down")
	case file.Fixed != old.file.Fixed:
		return errors.New("a restart is needed to change listen, internal_listen, grpc, log_format, max_sessions, the limits on clients, or whether there is tls, redis or postgres")
	}
	usedKeys, err := old.handOver(file)
	if err != nil {
		return fmt.Errorf("%w: %w", errLogsPeopleOut, err)
	}
	next, err := newGateway(ctx, file, s.shared)
	if err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	next.usedKeys = usedKeys
	// If ctx has ended, both gateways fail their checks, and worseThan finds no difference.
	if err := next.worseThan(ctx, old); err != nil || ctx.Err() != nil {
		next.close()
		return cmp.Or(context.Cause(ctx), fmt.Errorf("the new configuration is not ready: %w", err))
	}
	next.takeOver()
	s.retired.Go(func() { old.retire(s.requests) })
	return nil
}
