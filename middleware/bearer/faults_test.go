package bearer_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// held serves the key set once release is closed, and says when a fetch arrives.
func held(keys ...testkit.TokenKey) (handler http.HandlerFunc, arrived <-chan struct{}, release chan struct{}) {
	signal, release := make(chan struct{}, 1), make(chan struct{})
	return func(w http.ResponseWriter, r *http.Request) {
		select {
		case signal <- struct{}{}:
		default:
		}
		select {
		case <-release:
			_, _ = w.Write(testkit.KeySet(keys))
		case <-r.Context().Done():
		}
	}, signal, release
}

func TestKeyServerFaults(t *testing.T) {
	t.Parallel()
	// The two that hang are cut off by the real five-second limit.
	for cause, fault := range map[string]http.HandlerFunc{
		"EOF":               func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		"status 500":        func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) },
		"is not JSON":       testkit.Body([]byte("<html>Maintenance</html>")),
		"an array of keys":  testkit.Body([]byte(`{"error":"maintenance"}`)),
		"deadline exceeded": func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
		"context deadline": func(w http.ResponseWriter, r *http.Request) {
			_, _ = w.Write([]byte(`{"keys":[`))
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		},
		"larger than": func(w http.ResponseWriter, _ *http.Request) {
			for range 10_000 {
				if _, err := w.Write(make([]byte, 4096)); err != nil {
					return
				}
			}
		},
	} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			r, next := newRig(t), quickKey("next")
			cached := r.token(nil)
			r.passes(cached)
			r.issuer.Serve(fault)
			r.clock.Advance(11 * time.Minute)
			r.passes(cached)
			r.passes(r.token(nil))
			r.unavailable(next.Sign(r.claims(nil)), cause)
			r.unavailable(next.Sign(r.claims(nil)), cause)
			r.passes(r.token(edits{"jti": `"1"`}))
			r.fetches(2)
			testkit.WantText(t, r.log.Take(), "fetching keys failed", cause)

			r.issuer.Publish(r.key, next)
			r.clock.Advance(10 * time.Second)
			r.passes(next.Sign(r.claims(nil)))
		})
	}
}

func TestKnownKeysDoNotWaitForAFetch(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.passes(r.token(nil))
	handler, arrived, release := held(quickKey("next")) // if it were awaited, the key would be gone
	r.issuer.Serve(handler)
	r.clock.Advance(11 * time.Minute)
	r.passes(r.token(nil))
	<-arrived
	r.passes(r.token(edits{"jti": `"1"`}))
	close(release)
	r.settle()
	r.invalid(r.token(nil), "no usable key")
}

func TestIssuerIsDownFromTheStart(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	t.Run("stop an issuer", func(t *testing.T) { r.issuer = testkit.NewIssuer(t) })
	r = r.twin()
	r.unavailable(r.token(nil), "connection refused")
	testkit.WantError(t, r.Ready(t.Context()), r.issuer.URL, "connection refused")
}

func TestLastGoodKeysServeForADay(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	token := r.token(edits{"exp": testkit.Unix(testkit.Epoch.Add(48 * time.Hour))})
	r.passes(token)
	r.issuer.Serve(http.NotFound)
	r.clock.Advance(24*time.Hour - time.Second)
	r.passes(token)
	r.settle()
	r.clock.Advance(time.Second)
	r.unavailable(token, "status 404")
	r.issuer.Publish(r.key)
	r.clock.Advance(10 * time.Second)
	r.passes(token)
}

func TestConcurrentFirstRequestsFetchOnce(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	handler, arrived, release := held(r.key)
	r.issuer.Serve(handler)
	token := r.token(nil)
	var started, done sync.WaitGroup
	started.Add(1000)
	for range 1000 {
		done.Go(func() {
			started.Done()
			if err := r.check(token); err != nil {
				t.Error(err)
			}
		})
	}
	started.Wait()
	<-arrived
	close(release)
	done.Wait()
	r.fetches(1)
}

func TestUnknownKidsFetchOncePerInterval(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.passes(r.token(nil))
	rest := "." + b64(r.claims(nil).Bytes()) + ".AAAA"
	for interval := range 4 {
		var wg sync.WaitGroup
		for worker := range 10 {
			wg.Go(func() {
				for i := range 250 {
					err := r.check(b64(fmt.Appendf(nil, `{"alg":"RS256","kid":"%d-%d-%d"}`, interval, worker, i)) + rest)
					if err == nil || unavailable(err) || !strings.Contains(err.Error(), "no usable key") {
						t.Errorf("got %v, want 401 for an unknown key", err)
					}
				}
			})
		}
		wg.Wait()
		r.clock.Advance(9 * time.Second)
		r.settle()
		r.fetches(int64(2 + interval))
		r.clock.Advance(time.Second)
	}
}

func TestCancelledRequestHarmsNoOther(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	handler, arrived, release := held(r.key)
	r.issuer.Serve(handler)
	token := r.token(nil)
	ctx, cancel := context.WithCancel(t.Context())
	first := make(chan error)
	go func() {
		_, err := r.Authenticate(request(ctx, "Bearer "+token))
		first <- err
	}()
	<-arrived
	cancel()
	if err := <-first; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want context.Canceled", err)
	}
	close(release)
	r.passes(token)
	r.fetches(1)
}

func TestCloseLeavesNoGoroutine(t *testing.T) {
	r := newRig(t)
	before := goleak.IgnoreCurrent()
	r = r.twin()
	token := r.token(nil)
	r.passes(token)
	handler, arrived, _ := held()
	r.issuer.Serve(handler)
	r.clock.Advance(11 * time.Minute)
	r.passes(token)
	<-arrived
	for range 2 {
		if err := r.Close(); err != nil {
			t.Error(err)
		}
	}
	r.unavailable(token, "is closed")
	goleak.VerifyNone(t, before)
}

func TestBadTokensTakeNoMemory(t *testing.T) {
	r := newRig(t)
	good := r.token(nil)
	r.passes(good)
	head, payload := b64(r.key.Header().Bytes()), b64(r.claims(nil).Bytes())
	before := testkit.HeapInUse()
	for i := range testkit.Size(20_000, 100_000) {
		n := strconv.Itoa(i)
		token := [...]string{head + "." + payload + "." + b64([]byte(n)), b64([]byte(`{"alg":"RS256","kid":"`+n+`"}`)) + "." + payload + ".", n, head + "." + n + "."}[i%4]
		if r.check(token) == nil {
			t.Fatalf("%s passes", token)
		}
	}
	if grown := testkit.HeapInUse() - before; grown > 1<<20 {
		t.Errorf("the heap grew by %d bytes", grown)
	}
	r.passes(good)
}
