package gateway

import (
	"context"
	"log/slog"
	"net/http"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
	"github.com/upvsauth/upvsauth/middleware"
)

// decisionTrace follows a request through the guards of several routes, so that the logs can name the
// route and the reading behind each decision. It has no effect on authorization.
type decisionTrace struct {
	pending []route.Reading // the reading behind each coming decision; the last stands for all further ones
}

type decisionTraceKey struct{}

func (t *decisionTrace) begin(r *http.Request) *http.Request {
	r = r.WithContext(context.WithValue(r.Context(), decisionTraceKey{}, t))
	t.setPattern(r)
	return r
}

// setPattern sets r.Pattern, which the logs show, to the route of the next decision.
func (t *decisionTrace) setPattern(r *http.Request) {
	r.Pattern = ""
	if t.pending[0].Route != nil {
		r.Pattern = t.pending[0].Route.Text
	}
}

// onDecision is the library's OnDecision hook. It records the decision, lets the cookie clearer act on
// it, and advances the request's decisionTrace.
func (g *gateway) onDecision(r *http.Request, d middleware.Decision) {
	g.record(r, d)
	g.cookieClearer.onDecision(r, d)
	if t, ok := r.Context().Value(decisionTraceKey{}).(*decisionTrace); ok && len(t.pending) > 1 && d.Outcome == middleware.Allowed {
		t.pending = t.pending[1:]
		t.setPattern(r)
	}
}

// readingAttrs returns the log attribute that names the reading being authorized. It returns nil for a
// request without a decisionTrace, which a single route decides.
func readingAttrs(ctx context.Context) []slog.Attr {
	if t, ok := ctx.Value(decisionTraceKey{}).(*decisionTrace); ok {
		return []slog.Attr{slog.String("reading", t.pending[0].How())}
	}
	return nil
}

// readingLogHandler adds readingAttrs to the library's log lines, such as those of refusals.
type readingLogHandler struct{ slog.Handler }

func (h readingLogHandler) Handle(ctx context.Context, line slog.Record) error {
	line.AddAttrs(readingAttrs(ctx)...)
	return h.Handler.Handle(ctx, line)
}
