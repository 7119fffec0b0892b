package gateway

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/VictoriaMetrics/metrics"

	"github.com/upvsauth/upvsauth/internal/common/fair"
	"github.com/upvsauth/upvsauth/middleware"
)

// gatewayMetrics are the Prometheus metrics. No label has a value that a client can choose, so their
// cardinality is bounded.
type gatewayMetrics struct {
	set         *metrics.Set
	decisions   sync.Map // decisionLabels to *metrics.Counter
	responses   [10]*metrics.Counter
	duration    *metrics.PrometheusHistogram
	failures    *metrics.Counter
	streams     *metrics.Gauge
	rateLimited map[string]*metrics.Counter // requests refused by a rate limit, by the limit's name

	reloaded, notReloaded *metrics.Counter
	auditFailures, waits  *metrics.Counter
}

type decisionLabels struct {
	check   string
	outcome middleware.Outcome
	code    middleware.Code
}

func newGatewayMetrics(lostLines func() uint64) *gatewayMetrics {
	set := metrics.NewSet()
	m := &gatewayMetrics{
		set: set, duration: set.NewPrometheusHistogram("upvsauth_upstream_duration_seconds"),
		failures: set.NewCounter("upvsauth_upstream_failures_total"), streams: set.NewGauge("upvsauth_open_streams", nil),
		reloaded: set.NewCounter(`upvsauth_reloads_total{result="ok"}`), notReloaded: set.NewCounter(`upvsauth_reloads_total{result="failed"}`),
		auditFailures: set.NewCounter("upvsauth_audit_failures_total"), waits: set.NewCounter("upvsauth_connection_waits_total"),
	}
	if lostLines != nil {
		set.RegisterMetricsWriter(func(w io.Writer) { metrics.WriteCounterUint64(w, "upvsauth_log_failures_total", lostLines()) })
	}
	m.rateLimited = map[string]*metrics.Counter{}
	for _, limit := range []string{fair.Misses, fair.Questions, fair.Proofs} {
		m.rateLimited[limit] = set.NewCounter(fmt.Sprintf("upvsauth_rationed_total{limit=%q}", limit))
	}
	for class := range m.responses {
		m.responses[class] = set.GetOrCreateCounter(fmt.Sprintf(`upvsauth_upstream_responses_total{status="%dxx"}`, min(max(class, 1), 5)))
	}
	return m
}

func (m *gatewayMetrics) countResponse(status int, start time.Time) {
	m.responses[status/100%10].Inc()
	m.duration.UpdateDuration(start)
}

func (m *gatewayMetrics) countDecision(labels decisionLabels) {
	known, _ := m.decisions.Load(labels)
	counter, ok := known.(*metrics.Counter)
	if !ok {
		counter = m.set.GetOrCreateCounter(fmt.Sprintf("upvsauth_decisions_total{check=%q,outcome=%q,code=%q}", labels.check, labels.outcome, labels.code))
		m.decisions.Store(labels, counter)
	}
	counter.Inc()
}

func (m *gatewayMetrics) countRateLimited(cause error) {
	if refusal, ok := errors.AsType[fair.Refusal](cause); ok {
		m.rateLimited[refusal.Limit].Inc()
	}
}

func (g *gateway) serveMetrics(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	g.metrics.set.WritePrometheus(w)
	g.writeExpiries(w)
	metrics.WriteProcessMetrics(w)
}
