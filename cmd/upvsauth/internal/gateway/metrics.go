package gateway

import (
	"context"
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
	// Prometheus sees no increase in a counter's first sample, so the counters that deploy/alerts.yaml reads begin at zero.
	m.decisionCounter(decisionLabels{"login", middleware.Allowed, ""})
	for _, code := range []middleware.Code{middleware.CodeLoginInvalid, middleware.CodeLoginRefused, middleware.CodeUnavailable} {
		m.decisionCounter(decisionLabels{"login", middleware.Refused, code})
	}
	return m
}

func (m *gatewayMetrics) countResponse(status int, start time.Time) {
	m.responses[status/100%10].Inc()
	m.duration.UpdateDuration(start)
}

func (m *gatewayMetrics) countDecision(labels decisionLabels) { m.decisionCounter(labels).Inc() }

func (m *gatewayMetrics) decisionCounter(labels decisionLabels) *metrics.Counter {
	known, _ := m.decisions.Load(labels)
	counter, ok := known.(*metrics.Counter)
	if !ok {
		counter = m.set.GetOrCreateCounter(fmt.Sprintf("upvsauth_decisions_total{check=%q,outcome=%q,code=%q}", labels.check, labels.outcome, labels.code))
		m.decisions.Store(labels, counter)
	}
	return counter
}

func (m *gatewayMetrics) countRateLimited(cause error) {
	if refusal, ok := errors.AsType[fair.Refusal](cause); ok {
		m.rateLimited[refusal.Limit].Inc()
	}
}

func (g *gateway) serveMetrics(ctx context.Context, w http.ResponseWriter) {
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	g.metrics.set.WritePrometheus(w)
	g.writeExpiries(w)
	g.writeStoreState(ctx, w)
	metrics.WriteProcessMetrics(w)
}

// storeProbeTimeout is well under the ten seconds that Prometheus gives a scrape by default.
const storeProbeTimeout = 3 * time.Second

// writeStoreState probes the session store as /readyz does, so that an outage shows even without traffic.
func (g *gateway) writeStoreState(ctx context.Context, w io.Writer) {
	if g.sso == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, storeProbeTimeout)
	defer cancel()
	var up uint64 = 1
	for _, fault := range splitErrors(g.sso.Ready(ctx)) {
		if componentOf(fault) == "websso: the store" {
			up = 0
		}
	}
	metrics.WriteGaugeUint64(w, "upvsauth_session_store_up", up)
}
