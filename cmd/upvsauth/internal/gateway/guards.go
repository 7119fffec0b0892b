package gateway

import (
	"cmp"
	"errors"
	"net/http"
	"slices"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/sso/site"
	"github.com/upvsauth/upvsauth/middleware"
)

// guard returns a handler that authenticates a request, runs the guards and then calls admitted. On an
// optional route, an anonymous request skips the guards. The guards are chained with nothing between
// them, so that a single step-up login can ask for all that they need.
func (g *gateway) guard(access route.Access, accepted route.Credentials, guards []route.Guard, admitted http.Handler) http.Handler {
	if access == route.Public {
		return admitted
	}
	guarded := g.sameOriginSockets(admitted)
	for _, guard := range slices.Backward(guards) {
		guarded = guard.Wrap(guarded)
	}
	if access == route.Required {
		return g.auths[accepted].Required(guarded)
	}
	return g.auths[accepted].Optional(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, known := authctx.From(r.Context()); known {
			guarded.ServeHTTP(w, r)
		} else {
			admitted.ServeHTTP(w, r)
		}
	}))
}

// authorizeReadings runs the combined guards of the routes of several readings, and calls admitted if
// all pass. It lists the reading behind each expected decision, for the logs.
func (g *gateway) authorizeReadings(w http.ResponseWriter, r *http.Request, readings []route.Reading, admitted http.Handler) {
	policy := route.PolicyOf(readings)
	t := &decisionTrace{pending: []route.Reading{policy.Strictest}}
	guards := []route.Guard{}
	if i := slices.IndexFunc(readings, func(r route.Reading) bool { return !isSafe(r.Method) }); i > 0 && g.sso != nil {
		t.pending = append(t.pending, readings[i])
		guards = append(guards, route.Guard{Wrap: middleware.Require(g.sameOriginOverride)})
	}
	for _, check := range policy.Checks {
		if name := check.Wildcard; name != "" {
			for r.PathValue(name) != "" && r.PathValue(name) != check.Subject { // two readings name different subjects, so each needs its own path value
				name += "'"
			}
			r.SetPathValue(name, cmp.Or(check.Subject, "none"))
			check.Wrap = middleware.RequireSubject(name)
		}
		t.pending = append(t.pending, check.Reading)
		guards = append(guards, check.Guard)
	}
	t.pending = append(t.pending, readings[0])
	g.guard(policy.Access, policy.Credentials, guards, admitted).ServeHTTP(w, t.begin(r))
}

func isSafe(method string) bool {
	return method == http.MethodGet || method == http.MethodHead || method == http.MethodOptions
}

// sameOriginOverride applies the CSRF check to a request with a session if one of its readings has an
// unsafe method. Otherwise a link on another site could become a DELETE through ?_method=DELETE.
func (g *gateway) sameOriginOverride(r *http.Request, p claims.Principal) error {
	if p.Source != claims.SourceSAML || glue.Of(g.sso).SameOrigin(&http.Request{Method: http.MethodPost, Host: r.Host, URL: r.URL, Header: r.Header}) {
		return nil
	}
	return &middleware.Refusal{Code: middleware.CodeCrossOrigin, Cause: errors.New("a request from another origin names an unsafe method")}
}

// sameOriginSockets refuses a WebSocket handshake that has a session and comes from an untrusted
// origin (cross-site WebSocket hijacking). The handshake is a GET, which the CSRF check lets through.
// With the library alone, the application's WebSocket handler checks the origin.
func (g *gateway) sameOriginSockets(next http.Handler) http.Handler {
	if g.sso == nil {
		return next
	}
	origins := append([]string{g.site.Origin}, g.file.SAML.TrustedOrigins...)
	checked := middleware.Require(func(r *http.Request, p claims.Principal) error {
		origin := r.Header.Get("Origin")
		if p.Source != claims.SourceSAML || origin == "" || slices.ContainsFunc(origins, func(ours string) bool { return site.OriginOf(ours) == site.OriginOf(origin) }) {
			return nil
		}
		return &middleware.Refusal{Code: middleware.CodeCrossOrigin, Cause: errors.New("a WebSocket comes from another origin")}
	})(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header["Upgrade"] != nil || r.Header["Sec-Websocket-Key"] != nil { // nginx leaves Upgrade out of its check
			checked.ServeHTTP(w, r)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}
