// Command prometheus turns upvsauth's decisions into metrics.
//
//	ISSUER=http://localhost:8081 go run -C examples/prometheus .
package main

import (
	"log"
	"net/http"
	"os"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
)

func main() {
	handler, err := newHandler(os.Getenv("ISSUER"))
	if err != nil {
		log.Fatal(err)
	}
	server := &http.Server{Addr: "127.0.0.1:8080", Handler: handler, ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.ListenAndServe())
}

func newHandler(issuer string) (http.Handler, error) {
	registry := prometheus.NewRegistry()
	// These labels have few values. Actor and Subject belong in an audit trail instead.
	decisions := promauto.With(registry).NewHistogramVec(prometheus.HistogramOpts{
		Name:    "upvsauth_decision_seconds",
		Help:    "The time of each authentication and guard decision.",
		Buckets: prometheus.ExponentialBuckets(1e-6, 10, 7),
	}, []string{"check", "outcome", "code", "source"})

	tokens, err := bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: issuer, Audiences: []string{"my-api"}}}})
	if err != nil {
		return nil, err
	}
	auth, err := middleware.New(middleware.Config{
		Authenticators: []middleware.Authenticator{tokens},
		OnDecision: func(_ *http.Request, d middleware.Decision) {
			decisions.WithLabelValues(d.Check, string(d.Outcome), string(d.Code), string(d.Source)).Observe(d.Duration.Seconds())
		},
	})
	if err != nil {
		return nil, err
	}

	consent := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })
	mux := http.NewServeMux()
	mux.Handle("POST /consent", auth.Required(middleware.ForbidDelegation()(consent)))
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	return mux, nil
}
