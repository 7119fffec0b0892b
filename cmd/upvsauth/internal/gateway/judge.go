package gateway

import (
	"errors"
	"log/slog"
	"net/http"
	"slices"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/methodfield"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/middleware"
)

// servePublic serves the listener that browsers and clients reach.
func (g *gateway) servePublic(w http.ResponseWriter, r *http.Request) {
	if r.URL.IsAbs() { // the form that is meant for proxies
		r.RequestURI = route.TargetOf(r.RequestURI)
	}
	switch {
	case g.sso != nil && g.site.Endpoint(r) != "":
		g.sso.ServeHTTP(w, g.clearer.watch(w, r))
	case g.resource != nil && r.URL.EscapedPath() == g.resource.Path():
		g.resource.ServeHTTP(w, r)
	case g.file.Upstream == nil:
		g.refuse(w, r, codeNotFound, errors.New("without upstream, this listener serves only the SAML endpoints"))
	default:
		g.judge(w, r, g.proxied)
	}
}

// door is what an admitted request goes on to: the proxy, or the answer to a check.
type door struct {
	admitted http.Handler
	guarded  map[*route.Route]http.Handler // for a request that one route decides
}

func (g *gateway) newDoor(admitted http.HandlerFunc) *door {
	d := &door{admitted, map[*route.Route]http.Handler{}}
	for _, r := range g.file.Routes {
		d.guarded[r] = g.guard(r.Access, r.Credentials, r.Guards, admitted)
	}
	return d
}

// judge admits a request if it passes the guards of the routes of all its readings.
func (g *gateway) judge(w http.ResponseWriter, r *http.Request, d *door) {
	var room [8]route.Reading
	readings, ok := g.read(w, r, room[:0])
	if !ok {
		return
	}
	r = markPassive(r, readings)
	if table := g.file.Table; table.NamesMethods() && methodfield.MayHold(r) {
		if widens, readsBody := table.Widens(r, readings, methodfield.Any); widens {
			g.try(w, r, readings, &search{g, slices.Clone(readings), readsBody})
			return
		}
	}
	plain := &readings[0]
	for i := range readings {
		if other := &readings[i]; other.Counts && (other.Method != plain.Method || !plain.Covers(other)) {
			g.try(w, r, readings, d.admitted)
			return
		}
	}
	r.Pattern = plain.Route.Text
	for _, guard := range plain.Route.Guards {
		if guard.Wildcard != "" {
			r.SetPathValue(guard.Wildcard, plain.Subject(guard.Wildcard))
		}
	}
	d.guarded[plain.Route].ServeHTTP(w, r)
}

// markPassive keeps r from extending its session, if a route says so.
func markPassive(r *http.Request, readings []route.Reading) *http.Request {
	if route.PassiveRoute(readings) == nil {
		return r
	}
	return r.WithContext(glue.Passive(r.Context()))
}

// read returns r's readings if each that counts has a route, and otherwise refuses r.
func (g *gateway) read(w http.ResponseWriter, r *http.Request, room []route.Reading, fields ...string) ([]route.Reading, bool) {
	readings, err := g.file.Table.Read(room, r, fields...)
	if err != nil {
		g.refuse(w, r, codeAmbiguous, err)
		return nil, false
	}
	for _, reading := range readings {
		if reading.Counts && reading.Route == nil {
			g.refuse(w, (&trial{causes: []route.Reading{reading}}).begin(r), codeNotFound, errors.New("no route matches the request"))
			return nil, false
		}
	}
	return readings, true
}

// refuse turns a request down before it has a route.
func (g *gateway) refuse(w http.ResponseWriter, r *http.Request, code middleware.Code, cause error) {
	level := slog.LevelInfo
	if code == codeBadCheck {
		level = slog.LevelError
	}
	attrs := []slog.Attr{slog.String("check", "route"), slog.String("code", string(code)), slog.Any("cause", cause)}
	g.logger.LogAttrs(r.Context(), level, "upvsauth: refused", append(attrs, readingOf(r.Context())...)...)
	g.record(r, middleware.Decision{Check: "route", Outcome: middleware.Refused, Code: code, Cause: cause})
	g.show(w, r, &middleware.Refusal{Code: code, Status: wordings[code].status})
}
