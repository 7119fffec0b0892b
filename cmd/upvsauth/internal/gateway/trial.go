package gateway

import (
	"context"
	"log/slog"
	"net/http"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
	"github.com/upvsauth/upvsauth/middleware"
)

// trial follows a request through the guards of several routes, so that the logs can name the
// route and the reading of each decision. No verdict rests on it.
type trial struct {
	causes []route.Reading // of the decisions to come; the last is that of all further ones
}

type trialKey struct{}

func (t *trial) begin(r *http.Request) *http.Request {
	r = r.WithContext(context.WithValue(r.Context(), trialKey{}, t))
	t.label(r)
	return r
}

func (t *trial) label(r *http.Request) {
	if r.Pattern = ""; t.causes[0].Route != nil {
		r.Pattern = t.causes[0].Route.Text
	}
}

// decided hears the decisions of the library.
func (g *gateway) decided(r *http.Request, d middleware.Decision) {
	g.record(r, d)
	g.clearer.decided(r, d)
	if t, ok := r.Context().Value(trialKey{}).(*trial); ok && len(t.causes) > 1 && d.Outcome == middleware.Allowed {
		t.causes = t.causes[1:]
		t.label(r)
	}
}

// readingOf names the reading that is being judged, unless the request has only one that matters.
func readingOf(ctx context.Context) []slog.Attr {
	if t, ok := ctx.Value(trialKey{}).(*trial); ok {
		return []slog.Attr{slog.String("reading", t.causes[0].How())}
	}
	return nil
}

// namingReadings adds that to the library's log of a refusal.
type namingReadings struct{ slog.Handler }

func (h namingReadings) Handle(ctx context.Context, line slog.Record) error {
	line.AddAttrs(readingOf(ctx)...)
	return h.Handler.Handle(ctx, line)
}
