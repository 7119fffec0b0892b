package gateway

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
)

func listen(ctx context.Context, key, address string) (net.Listener, error) {
	if address == "" {
		return nil, nil
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%s is in use or not allowed: %w", key, err)
	}
	return listener, nil
}

// listenerOptions are the settings in which the public and the internal listener differ.
type listenerOptions struct {
	tls, grpc      bool
	maxHeader      int
	maxConnections int // zero for no limit
}

func (s *Server) serve(listener net.Listener, options listenerOptions, handle func(*gateway, http.ResponseWriter, *http.Request)) *http.Server {
	if listener == nil {
		return nil
	}
	fixed := s.File().Fixed
	var limit *connLimiter // nil without a connection limit
	server := &http.Server{
		ReadHeaderTimeout: fixed.HeaderTimeout, IdleTimeout: fixed.KeepAlive, MaxHeaderBytes: options.maxHeader, DisableGeneralOptionsHandler: true,
		BaseContext: func(net.Listener) context.Context { return s.requests },
		ErrorLog:    slog.NewLogLogger(serverLog{s.logger.Handler()}, slog.LevelError),
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			g := s.acquire()
			defer g.inUse.RUnlock()
			r = g.withRequestID(w, r)
			if s.draining.Load() || limit.hasWaiter() {
				closeAfterResponse(w, r)
			}
			// Apply the stall timeout to the body, except in a proxied gRPC call, which may be silent
			// for as long as a WebSocket.
			if r.ContentLength != 0 && (!isGRPC(r) || g.sso != nil && g.site.Endpoint(r) != "") {
				// Replace the body in a copy of r. net/http looks at the original's body to know
				// whether it has sent 100 Continue.
				r = r.WithContext(r.Context())
				defer watchBody(w, r, fixed.StallTimeout)()
			}
			if r.ProtoMajor > 1 {
				w = stallWriter{w, fixed.StallTimeout}
			}
			handle(g, w, r)
		}),
	}
	if options.grpc {
		enableGRPC(s.requests, server)
	}
	if options.maxConnections > 0 {
		limit = newConnLimiter(listener, options.maxConnections, s.metrics.waits.Inc)
		listener = limit
		server.ConnState = limit.trackState
	}
	listener = stallListener{listener, fixed.StallTimeout}
	go func() {
		var err error
		if options.tls {
			server.TLSConfig = &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return s.current.Load().tls, nil }}
			err = server.ServeTLS(listener, "", "")
		} else {
			err = server.Serve(listener)
		}
		if !errors.Is(err, http.ErrServerClosed) {
			s.Failed <- err
		}
	}()
	return server
}

// serverLog filters net/http's error log. It drops TLS handshake errors and HTTP/2 protocol errors,
// because any anonymous client can cause them and they hold the client's address. Panics are kept,
// although their lines have the address too.
type serverLog struct{ slog.Handler }

func (l serverLog) Handle(ctx context.Context, line slog.Record) error {
	if strings.HasPrefix(line.Message, "http: TLS handshake error") || strings.HasPrefix(line.Message, "http2: ") && !strings.Contains(line.Message, "panic") {
		return nil
	}
	return l.Handler.Handle(ctx, line)
}
