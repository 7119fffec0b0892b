package gateway

import (
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"strings"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/middleware"
)

// servePublic serves the listener that browsers and clients reach.
func (g *gateway) servePublic(w http.ResponseWriter, r *http.Request) {
	if r.URL.IsAbs() { // the form that is meant for proxies
		_, rest, _ := strings.Cut(r.RequestURI, "://")
		if i := strings.IndexAny(rest, "/?"); i >= 0 && rest[i] == '/' {
			r.RequestURI = rest[i:]
		}
	}
	switch {
	case g.sso != nil && g.site.Endpoint(r) != "":
		g.sso.ServeHTTP(w, r)
	case g.resource != nil && r.URL.EscapedPath() == g.resource.Path():
		g.resource.ServeHTTP(w, r)
	case g.file.Upstream == nil:
		g.refuse(w, r, codeNotFound, errors.New("without upstream, this listener serves only the SAML endpoints"))
	default:
		g.judge(w, r, g.proxied)
	}
}

// overrides make a framework route by another method or path than the one we judge.
var overrides = []string{"x-http-method-override", "x-http-method", "x-method-override", "x-original-url", "x-rewrite-url"}

// judge finds the request's route, and runs its guards on the way to its handler.
func (g *gateway) judge(w http.ResponseWriter, r *http.Request, handlers map[*route.Route]http.Handler) {
	for name := range r.Header {
		if i := slices.IndexFunc(overrides, func(override string) bool { return spells(name, override) }); i >= 0 {
			g.refuse(w, r, codeAmbiguous, errors.New("the request has the header "+overrides[i]))
			return
		}
	}
	if strings.Contains(r.RequestURI, "#") {
		g.refuse(w, r, codeAmbiguous, errors.New("the request's target has a fragment"))
		return
	}
	path, _, _ := strings.Cut(r.RequestURI, "?")
	switch found, err := g.table.Find(r, path); {
	case errors.Is(err, route.ErrNoRoute):
		g.refuse(w, r, codeNotFound, err)
	case err != nil:
		g.refuse(w, r, codeAmbiguous, err)
	default:
		handlers[found].ServeHTTP(w, r)
	}
}

// guarded puts each route's guards in front of admitted.
func (g *gateway) guarded(admitted http.Handler) map[*route.Route]http.Handler {
	handlers := map[*route.Route]http.Handler{}
	for _, r := range g.file.Routes {
		guarded := g.sameOriginSockets(admitted)
		for _, guard := range slices.Backward(r.Guards) {
			guarded = guard(guarded)
		}
		switch r.Access {
		case route.Public:
			handlers[r] = admitted
		case route.Optional:
			handlers[r] = g.auth.Optional(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if _, known := authctx.From(r.Context()); known {
					guarded.ServeHTTP(w, r)
				} else {
					admitted.ServeHTTP(w, r)
				}
			}))
		default:
			handlers[r] = g.auth.Required(guarded)
		}
	}
	return handlers
}

// sameOriginSockets closes a gap that a Go handler would close itself: a WebSocket
// opens with a GET, which the check against forged requests lets through.
func (g *gateway) sameOriginSockets(next http.Handler) http.Handler {
	if g.sso == nil {
		return next
	}
	origins := append([]string{g.site.Origin}, g.file.SAML.TrustedOrigins...)
	checked := middleware.Require(func(r *http.Request, p claims.Principal) error {
		origin := r.Header.Get("Origin")
		if p.Source != claims.SourceSAML || origin == "" || slices.ContainsFunc(origins, func(ours string) bool { return strings.EqualFold(ours, origin) }) {
			return nil
		}
		return &middleware.Refusal{Code: middleware.CodeCrossOrigin, Cause: errors.New("a WebSocket comes from another origin")}
	})(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header["Upgrade"] != nil || r.Header["Sec-Websocket-Key"] != nil { // nginx's check has only the second
			checked.ServeHTTP(w, r)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

// refuse turns a request down before it has a route.
func (g *gateway) refuse(w http.ResponseWriter, r *http.Request, code middleware.Code, cause error) {
	level := slog.LevelInfo
	if code == codeBadCheck {
		level = slog.LevelError
	}
	g.logger.Log(r.Context(), level, "upvsauth: refused", "check", "route", "code", code, "cause", cause)
	g.record(r, middleware.Decision{Check: "route", Outcome: middleware.Refused, Code: code, Cause: cause})
	refusal := &middleware.Refusal{Code: code, Status: wordings[code].status}
	if code == codeAmbiguous {
		refusal.BackURL = g.nearest(r)
	}
	g.show(w, r, refusal)
}

// nearest returns the address that a person probably meant: the same with or without
// a final slash, if that is clear. They follow the link, so nothing is repaired.
func (g *gateway) nearest(r *http.Request) string {
	path, _, _ := strings.Cut(r.RequestURI, "?")
	other, had := strings.CutSuffix(path, "/")
	if !had {
		other += "/"
	}
	trial := &http.Request{Method: http.MethodGet}
	if _, err := g.table.Find(trial, path); err == nil {
		return ""
	}
	if _, err := g.table.Find(trial, other); err != nil {
		return ""
	}
	return g.file.PublicURL.Scheme + "://" + g.file.PublicURL.Host + other
}

// brokenOff is the error of a body that was judged on its way to the service, and refused.
type brokenOff struct{ answer func(http.ResponseWriter) }

func (brokenOff) Error() string { return "the body was refused" }
