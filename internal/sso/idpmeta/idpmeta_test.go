package idpmeta_test

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/idpmeta"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

func follow(t *testing.T, server testkit.Transport) *idpmeta.Source {
	s := testkit.Must(idpmeta.New(nil, nil, func() {}))
	s.Follow(&url.URL{Scheme: "https", Host: "idp.invalid"}, &http.Client{Transport: server}, new(testkit.Log).Logger())
	t.Cleanup(s.Close)
	synctest.Wait()
	return s
}

func TestRetryAfterIsObeyed(t *testing.T) {
	for header, want := range map[string]int64{"": 61, "1": 61, "120": 6, "86400": 3} {
		synctest.Test(t, func(t *testing.T) {
			var requests atomic.Int64
			follow(t, func(w http.ResponseWriter, _ *http.Request) {
				requests.Add(1)
				w.Header().Set("Retry-After", header)
				w.WriteHeader(http.StatusTooManyRequests)
			})
			<-time.After(10*time.Minute + time.Second) // of the bubble's clock
			if got := requests.Load(); got != want {
				t.Errorf("Retry-After %q: %d requests, want %d", header, got, want)
			}
		})
	}
}

func TestCallerWhoGivesUpDoesNotWaitForADownload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := follow(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		start := time.Now()
		_, err := s.Await(ctx)
		for _, err := range []error{err, s.Refresh(ctx)} {
			if !errors.Is(err, context.Canceled) || time.Since(start) > 0 {
				t.Errorf("got %v after %v, want context.Canceled at once", err, time.Since(start))
			}
		}
	})
}

func TestCallerWhoGivesUpDoesNotHideTheCause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		var requests atomic.Int64
		s := follow(t, func(w http.ResponseWriter, r *http.Request) {
			if requests.Add(1) == 1 {
				http.NotFound(w, r)
			} else {
				cancel()
			}
		})
		testkit.WantError(t, s.Refresh(ctx), "the IdP's metadata")
		_, err := s.Current()
		testkit.WantError(t, err, "status 404")
	})
}
