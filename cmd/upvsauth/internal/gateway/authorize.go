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
	if r.URL.IsAbs() { // absolute-form, as clients send to a forward proxy
		r.RequestURI = route.TargetOf(r.RequestURI)
	}
	switch {
	case g.sso != nil && g.site.Endpoint(r) != "":
		g.sso.ServeHTTP(w, g.cookieClearer.withResponseHeader(w, r))
	case g.resource != nil && r.URL.EscapedPath() == g.resource.Path():
		g.resource.ServeHTTP(w, r)
	case g.file.Upstream == nil:
		g.refuse(w, r, codeNotFound, errors.New("without upstream, this listener serves only the SAML endpoints"))
	default:
		g.authorize(w, r, g.toProxy)
	}
}

// destination is where an authorized request goes: to the reverse proxy, or to the handler that allows
// a forward-auth check.
type destination struct {
	admitted http.Handler
	guarded  map[*route.Route]http.Handler // admitted behind each route's guards, built once for requests that one route decides
}

func (g *gateway) newDestination(admitted http.HandlerFunc) *destination {
	d := &destination{admitted, map[*route.Route]http.Handler{}}
	for _, r := range g.file.Routes {
		d.guarded[r] = g.guard(r.Access, r.Credentials, r.Guards, admitted)
	}
	return d
}

// authorize passes r to d if r passes the guards of the routes of all its readings, and otherwise
// refuses it. A reading is a method and a path that some server could route r by.
func (g *gateway) authorize(w http.ResponseWriter, r *http.Request, d *destination) {
	var buffer [8]route.Reading // on the stack, so that a usual request allocates nothing
	readings, ok := g.readingsOf(w, r, buffer[:0])
	if !ok {
		return
	}
	r = markPassive(r, readings)
	// If a _method field in the body could lead to other guards, the body must be searched. Only the
	// reverse proxy gets here, because a forward-auth check has no body.
	table := g.file.Table
	if table.NamesMethods() && methodfield.MayHold(r) {
		if widens, readsBody := table.Widens(r, readings, methodfield.Any); widens {
			g.authorizeReadings(w, r, readings, &methodSearch{g, slices.Clone(readings), readsBody})
			return
		}
	}
	// Usually the route of the plain reading covers all other readings, and its prebuilt handler is
	// enough.
	plain := &readings[0]
	for i := range readings {
		if other := &readings[i]; other.Counts && (other.Method != plain.Method || !plain.Covers(other)) {
			g.authorizeReadings(w, r, readings, d.admitted)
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

// markPassive keeps r from resetting its session's idle timeout, if the route of one of its readings
// has "activity: false".
func markPassive(r *http.Request, readings []route.Reading) *http.Request {
	if route.PassiveRoute(readings) == nil {
		return r
	}
	return r.WithContext(glue.Passive(r.Context()))
}

// readingsOf appends r's readings to buffer. If r is ambiguous, or a reading that counts has no route,
// it refuses r and returns false. fields are the _method values in r's body.
func (g *gateway) readingsOf(w http.ResponseWriter, r *http.Request, buffer []route.Reading, fields ...string) ([]route.Reading, bool) {
	readings, err := g.file.Table.Read(buffer, r, fields...)
	if err != nil {
		g.refuse(w, r, codeAmbiguous, err)
		return nil, false
	}
	for _, reading := range readings {
		if reading.Counts && reading.Route == nil {
			g.refuse(w, (&decisionTrace{pending: []route.Reading{reading}}).begin(r), codeNotFound, errors.New("no route matches the request"))
			return nil, false
		}
	}
	return readings, true
}

// refuse logs, audits and sends a refusal for a request that has not reached any route's guards.
func (g *gateway) refuse(w http.ResponseWriter, r *http.Request, code middleware.Code, cause error) {
	level := slog.LevelInfo
	if code == codeBadCheck {
		level = slog.LevelError
	}
	attrs := []slog.Attr{slog.String("check", "route"), slog.String("code", string(code)), slog.Any("cause", cause)}
	g.logger.LogAttrs(r.Context(), level, "upvsauth: refused", append(attrs, readingAttrs(r.Context())...)...)
	g.record(r, middleware.Decision{Check: "route", Outcome: middleware.Refused, Code: code, Cause: cause})
	g.sendRefusal(w, r, &middleware.Refusal{Code: code, Status: wordings[code].status})
}
