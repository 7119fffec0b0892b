package gateway

import (
	"context"
	"io"
	"net/http"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
)

// serveInternal serves internal_listen, which only proxies, health probes and the service may reach.
// It matches whole paths, so that no other handler can answer 200 under /auth/, which a proxy would
// take as "allow".
func (s *Server) serveInternal(g *gateway, w http.ResponseWriter, r *http.Request) {
	switch path := r.URL.EscapedPath(); {
	case path == "/auth/caddy", path == "/auth/traefik":
		g.checkDirectly(w, r)
	case path == "/auth/nginx":
		g.checkForNginx(w, r)
	case path == "/refusal":
		g.serveRefusal(w, r)
	case path == "/assertion":
		g.serveAssertion(w, r)
	case path == "/jwks" && g.signer != nil:
		w.Header().Set("Content-Type", "application/jwk-set+json")
		_, _ = w.Write(g.signer.jwks)
	case path == "/metrics":
		g.serveMetrics(r.Context(), w)
	case path == "/healthz":
		_, _ = io.WriteString(w, "alive\n")
	case (path == "/readyz" || path == "/servingz") && s.draining.Load():
		http.Error(w, "shutting down", http.StatusServiceUnavailable)
	case path == "/servingz":
		if err := s.canServe(r.Context(), g); err != nil {
			g.logger.Warn("upvsauth: not serving yet", "cause", err)
			http.Error(w, "not serving yet; the log says why", http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "serving\n")
	case path == "/readyz":
		if err := g.readiness(r.Context()); err != nil {
			g.logger.Warn("upvsauth: not ready", "cause", err)
			http.Error(w, "not ready; the log says why", http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "ready\n")
	default:
		http.NotFound(w, r)
	}
}

// canServe is the check behind /servingz. Once it has passed, it always passes, also after a reload:
// all instances reload together, and would otherwise leave the load balancer together.
func (s *Server) canServe(ctx context.Context, g *gateway) error {
	if s.inService.Load() {
		return nil
	}
	err := g.auths[route.AnyCredential].Serving(ctx)
	if err == nil {
		s.inService.Store(true)
	}
	return err
}
