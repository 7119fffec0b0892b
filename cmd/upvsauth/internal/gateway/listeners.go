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

// manner is what the two listeners differ in.
type manner struct {
	tls, grpc      bool
	maxHeader      int
	maxConnections int // zero for no limit
}

func (s *Server) serve(listener net.Listener, m manner, handle func(*gateway, http.ResponseWriter, *http.Request)) *http.Server {
	if listener == nil {
		return nil
	}
	fixed := s.File().Fixed
	var limit *places // nil without one
	server := &http.Server{
		ReadHeaderTimeout: fixed.HeaderTimeout, IdleTimeout: fixed.KeepAlive, MaxHeaderBytes: m.maxHeader, DisableGeneralOptionsHandler: true,
		BaseContext: func(net.Listener) context.Context { return s.requests },
		ErrorLog:    slog.NewLogLogger(serverLog{s.current.Load().logger.Handler()}, slog.LevelError),
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			g := s.current.Load()
			g.inUse.RLock()
			defer g.inUse.RUnlock()
			r = g.withRequestID(w, r)
			if s.draining.Load() || limit.crowded() {
				lastOnItsConnection(w, r)
			}
			// A call may be silent for as long as a WebSocket may.
			if r.ContentLength != 0 && (!isCall(r) || g.sso != nil && g.site.Endpoint(r) != "") {
				r = r.WithContext(r.Context()) // by its own body, net/http knows whether it has sent 100 Continue
				defer watchBody(w, r, fixed.StallTimeout)()
			}
			if r.ProtoMajor > 1 {
				w = stallWriter{w, fixed.StallTimeout}
			}
			handle(g, w, r)
		}),
	}
	if m.grpc {
		takeCalls(s.requests, server)
	}
	if m.maxConnections > 0 {
		limit = newPlaces(listener, m.maxConnections, s.current.Load().metrics.waits.Inc)
		listener, server.ConnState = limit, limit.follow
	}
	listener = stallListener{listener, fixed.StallTimeout}
	go func() {
		var err error
		if m.tls {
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

// serverLog drops what any stranger can cause, and what holds a client's address.
type serverLog struct{ slog.Handler }

func (l serverLog) Handle(ctx context.Context, line slog.Record) error {
	if strings.HasPrefix(line.Message, "http: TLS handshake error") || strings.HasPrefix(line.Message, "http2: ") && !strings.Contains(line.Message, "panic") {
		return nil
	}
	return l.Handler.Handle(ctx, line)
}
