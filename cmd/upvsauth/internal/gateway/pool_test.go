package gateway_test

import (
	"net/http"
	"net/http/httptrace"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// net/http pools the connection of an answer without a body before it hands the answer over.
// The trace holds it in between, while the gateway gives that pool up.
func TestAnAnswerWithoutABodyOutlivesItsPool(t *testing.T) {
	t.Parallel()
	for _, reason := range []string{"none", "a reload", "a shorter keep-alive"} {
		t.Run(reason, func(t *testing.T) {
			r := prepare(t)
			var pooled atomic.Bool
			handOver := make(chan struct{})
			r.startUnder(httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{PutIdleConn: func(error) {
				if !pooled.Swap(true) {
					<-handOver
				}
			}}))
			arrived, announce := make(chan struct{}), make(chan struct{})
			r.pages.HandleFunc("/public/other", func(w http.ResponseWriter, _ *http.Request) {
				close(arrived)
				<-announce
				if reason == "a shorter keep-alive" {
					w.Header().Set("Keep-Alive", "timeout=5")
				}
			})
			r.pages.HandleFunc("/public/empty", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })

			var other, empty sync.WaitGroup
			other.Go(func() { r.raw(r.public, "GET /public/other").Want(t, 200, "") })
			<-arrived
			empty.Go(func() {
				for !pooled.Load() { // net/http drops a connection now and then on a busy machine
					r.raw(r.public, "POST /public/empty").Want(t, 204, "")
				}
			})
			eventually(t, "the connection is pooled", pooled.Load)
			if reason == "a reload" {
				testkit.Must(0, r.server.Reload(t.Context()))
			}
			close(announce)
			other.Wait()
			close(handOver)
			empty.Wait()
		})
	}
}
