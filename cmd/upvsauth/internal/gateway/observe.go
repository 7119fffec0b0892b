package gateway

import (
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"sync"
	"time"

	"github.com/VictoriaMetrics/metrics"
	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/middleware"
)

// meters have no label that a client can choose.
type meters struct {
	set       *metrics.Set
	decisions sync.Map // decisionLabels to *metrics.Counter
	responses [10]*metrics.Counter
	duration  *metrics.PrometheusHistogram
	failures  *metrics.Counter
	streams   *metrics.Gauge

	reloaded, notReloaded *metrics.Counter
}

type decisionLabels struct {
	check   string
	outcome middleware.Outcome
	code    middleware.Code
}

func newMeters() *meters {
	set := metrics.NewSet()
	m := &meters{
		set: set, duration: set.NewPrometheusHistogram("upvsauth_upstream_duration_seconds"),
		failures: set.NewCounter("upvsauth_upstream_failures_total"), streams: set.NewGauge("upvsauth_open_streams", nil),
		reloaded: set.NewCounter(`upvsauth_reloads_total{result="ok"}`), notReloaded: set.NewCounter(`upvsauth_reloads_total{result="failed"}`),
	}
	for class := range m.responses {
		m.responses[class] = set.GetOrCreateCounter(fmt.Sprintf(`upvsauth_upstream_responses_total{status="%dxx"}`, min(max(class, 1), 5)))
	}
	return m
}

func (m *meters) answered(status int, start time.Time) {
	m.responses[status/100%10].Inc()
	m.duration.UpdateDuration(start)
}

func (m *meters) decided(labels decisionLabels) {
	known, _ := m.decisions.Load(labels)
	counter, ok := known.(*metrics.Counter)
	if !ok {
		counter = m.set.GetOrCreateCounter(fmt.Sprintf("upvsauth_decisions_total{check=%q,outcome=%q,code=%q}", labels.check, labels.outcome, labels.code))
		m.decisions.Store(labels, counter)
	}
	counter.Inc()
}

func (m *meters) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	m.set.WritePrometheus(w)
	metrics.WriteProcessMetrics(w)
}

// openAudit opens the file anew, so that a reload completes a rotation.
func (g *gateway) openAudit() error {
	out := g.stdout
	switch name := g.file.AuditLog; name {
	case "off":
		return nil
	case "stdout":
	default:
		file, err := os.OpenFile(name, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600) //nolint:gosec // the operator names the file
		if err != nil {
			return fmt.Errorf("audit_log: %w", err)
		}
		out, g.closers = file, append(g.closers, file)
	}
	g.audit = slog.NewJSONHandler(out, nil)
	return nil
}

// record counts and logs a decision. It names the route, because a path or a query
// can hold personal data.
func (g *gateway) record(r *http.Request, d middleware.Decision) {
	g.metrics.decided(decisionLabels{d.Check, d.Outcome, d.Code})
	if g.audit == nil {
		return
	}
	line := slog.NewRecord(g.now(), slog.LevelInfo, "decision", 0)
	line.AddAttrs(slog.String("check", d.Check), slog.String("outcome", string(d.Outcome)),
		slog.String("method", r.Method[:min(len(r.Method), 16)]), slog.String("route", r.Pattern))
	if d.Outcome == middleware.Refused {
		line.AddAttrs(slog.String("code", string(d.Code)), slog.Any("cause", d.Cause))
		line.AddAttrs(readingOf(r.Context())...)
	}
	if d.Actor != uuid.Nil {
		line.AddAttrs(slog.String("source", string(d.Source)), slog.String("actor", d.Actor.String()), slog.String("subject", d.Subject.String()),
			slog.String("delegation", d.Delegation.Kind.String()), slog.Int("delegation_code", d.Delegation.Code), slog.Int("qaa_level", int(d.Level)))
	}
	if err := g.audit.Handle(r.Context(), line); err != nil {
		g.metrics.set.GetOrCreateCounter("upvsauth_audit_failures_total").Inc()
		g.auditFailed.Do(func() { g.logger.Error("upvsauth: the audit log cannot be written", "cause", err) })
	}
}
