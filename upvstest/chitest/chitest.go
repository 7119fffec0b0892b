// Package chitest lists the routes of a chi router with their guards, and fails a test for a
// route on which a guard was forgotten. Only tests should import it.
//
// It sends no request. It finds guards by applying each middleware to a handler once more, so it
// sees what was given to Use and With, and guards directly around a handler. It cannot see
// inside a handler that was wrapped by hand in Required or other middleware.
package chitest

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// Route is one method of one pattern.
type Route struct {
	Method  string // "*" for all methods, except those that have a Route of their own
	Pattern string

	// Guards are the names of Required, Optional, Passive and the guards, the outermost first.
	Guards []string

	hasAccessGuard bool // a delegation or role guard says whom the route admits
}

// String returns a line such as "GET /drafts: Required, ForbidDelegation".
func (r Route) String() string {
	return fmt.Sprintf("%s %s: %s", r.Method, r.Pattern, cmp.Or(strings.Join(r.Guards, ", "), "no guard"))
}

// Routes returns the routes of router and its sub-routers, sorted by pattern and method.
func Routes(router chi.Routes) []Route {
	routes := routesBelow(Route{}, router)
	slices.SortFunc(routes, func(a, b Route) int {
		return cmp.Or(cmp.Compare(a.Pattern, b.Pattern), cmp.Compare(a.Method, b.Method))
	})
	return routes
}

// Check logs every route, and fails t for each route that has no delegation or role guard. Those
// guards are ForbidDelegation, AllowDelegation, RequireRole, and a RequireAny in which every
// alternative has one of them. Required alone is not enough, because it admits every representative.
//
// The routes in except are meant to be without such a guard. Each is written as [Routes] lists it,
// such as "GET /" or "* /saml/*". An exception that no route needs fails the test too.
func Check(t testing.TB, router chi.Routes, except ...string) {
	t.Helper()
	routes := Routes(router)
	if len(routes) == 0 {
		t.Error("the router has no routes")
	}
	needed := map[string]bool{}
	for _, route := range routes {
		name := route.Method + " " + route.Pattern
		needed[name] = needed[name] || !route.hasAccessGuard
		if route.hasAccessGuard || slices.Contains(except, name) {
			t.Log(route)
			continue
		}
		t.Errorf("%s; it does not say whom it admits, so give it a delegation or role guard in Use or With, or list %q as an exception", route, name)
	}
	for _, name := range except {
		if !needed[name] {
			t.Errorf("no route needs the exception %q", name)
		}
	}
}

// routesBelow returns the routes of router, each behind the guards of parent. It does not use
// chi.Walk, which leaves out a handler that shares its pattern with a sub-router, and lists a
// handler for all methods once for each method.
func routesBelow(parent Route, router chi.Routes) (routes []Route) {
	parent = parent.with(router.Middlewares())
	for _, node := range router.Routes() {
		at := parent
		at.Pattern = strings.TrimSuffix(parent.Pattern, "/*") + node.Pattern
		all := at.to("*", node.Handlers["*"])
		if node.SubRoutes != nil {
			routes = append(routes, routesBelow(all, node.SubRoutes)...)
		} else if node.Handlers["*"] != nil {
			routes = append(routes, all)
		}
		hasAll := node.SubRoutes == nil && node.Handlers["*"] != nil
		for method, handler := range node.Handlers {
			if route := at.to(method, handler); method != "*" && (!hasAll || !slices.Equal(route.Guards, all.Guards)) {
				routes = append(routes, route)
			}
		}
	}
	return routes
}

// to returns r for method, with the guards of handler added. Those include the middleware that chi
// has chained to the handler for With and Group.
func (r Route) to(method string, handler http.Handler) Route {
	if chain, ok := handler.(*chi.ChainHandler); ok {
		return r.with(chain.Middlewares).to(method, chain.Endpoint)
	}
	r.Method = method
	layers, _ := glue.LayersOfHandler(handler)
	return r.behind(layers)
}

func (r Route) with(middlewares chi.Middlewares) Route {
	for _, wrap := range middlewares {
		r = r.behind(glue.LayersOfMiddleware(wrap))
	}
	return r
}

func (r Route) behind(layers []glue.Layer) Route {
	r.Guards = slices.Clone(r.Guards)
	for _, layer := range layers {
		r.Guards = append(r.Guards, layer.Name)
		r.hasAccessGuard = r.hasAccessGuard || layer.SaysWhom
	}
	return r
}
