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

// guard puts an Auth and guards in front of admitted. The guards follow each other directly, so
// one login asks for all that they need.
func (g *gateway) guard(access route.Access, counting route.Credentials, guards []route.Guard, admitted http.Handler) http.Handler {
	if access == route.Public {
		return admitted
	}
	guarded := g.sameOriginSockets(admitted)
	for _, guard := range slices.Backward(guards) {
		guarded = guard.Wrap(guarded)
	}
	if access == route.Required {
		return g.auths[counting].Required(guarded)
	}
	return g.auths[counting].Optional(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, known := authctx.From(r.Context()); known {
			guarded.ServeHTTP(w, r)
		} else {
			admitted.ServeHTTP(w, r)
		}
	}))
}

// try runs the guards of several readings on the way to admitted.
func (g *gateway) try(w http.ResponseWriter, r *http.Request, readings []route.Reading, admitted http.Handler) {
	policy := route.PolicyOf(readings)
	t, guards := &trial{causes: []route.Reading{policy.Strictest}}, []route.Guard{}
	if i := slices.IndexFunc(readings, func(r route.Reading) bool { return !isSafe(r.Method) }); i > 0 && g.sso != nil {
		t.causes, guards = append(t.causes, readings[i]), append(guards, route.Guard{Wrap: middleware.Require(g.sameOriginOverride)})
	}
	for _, check := range policy.Checks {
		if name := check.Wildcard; name != "" {
			for r.PathValue(name) != "" && r.PathValue(name) != check.Subject { // two readings name different subjects
				name += "'"
			}
			r.SetPathValue(name, cmp.Or(check.Subject, "none"))
			check.Wrap = middleware.RequireSubject(name)
		}
		t.causes, guards = append(t.causes, check.Reading), append(guards, check.Guard)
	}
	t.causes = append(t.causes, readings[0])
	g.guard(policy.Access, policy.Credentials, guards, admitted).ServeHTTP(w, t.begin(r))
}

func isSafe(method string) bool {
	return method == http.MethodGet || method == http.MethodHead || method == http.MethodOptions
}

// sameOriginOverride keeps a link on another site from becoming a DELETE by its _method.
func (g *gateway) sameOriginOverride(r *http.Request, p claims.Principal) error {
	if p.Source != claims.SourceSAML || glue.Of(g.sso).SameOrigin(&http.Request{Method: http.MethodPost, Host: r.Host, URL: r.URL, Header: r.Header}) {
		return nil
	}
	return &middleware.Refusal{Code: middleware.CodeCrossOrigin, Cause: errors.New("a request from another origin names an unsafe method")}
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
		if p.Source != claims.SourceSAML || origin == "" || slices.ContainsFunc(origins, func(ours string) bool { return site.OriginOf(ours) == site.OriginOf(origin) }) {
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
