package routers

import (
	"net/http"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"

	"github.com/upvsauth/upvsauth/middleware"
)

// TraceDecision is a [middleware.Config.OnDecision] that adds an event to the request's span.
//
// Put otelhttp.NewHandler outside Required. The event names no person.
func TraceDecision(r *http.Request, d middleware.Decision) {
	trace.SpanFromContext(r.Context()).AddEvent("upvsauth.decision", trace.WithAttributes(
		attribute.String("upvsauth.check", d.Check),
		attribute.String("upvsauth.outcome", string(d.Outcome)),
		attribute.String("upvsauth.code", string(d.Code)),
	))
}
