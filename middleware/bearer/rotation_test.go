package bearer_test

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/bearer"
)

const remote = "https://issuer.invalid"

// inBubble runs test on a bubble's clock, with an issuer that answers in memory.
func inBubble(t *testing.T, discovery, keys http.HandlerFunc, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, log: &testkit.Log{}}
		r.Authenticator = testkit.Must(bearer.New(bearer.Config{
			Issuers: []bearer.Issuer{{URL: remote, Audiences: []string{testkit.Audience}}},
			Logger:  r.log.Logger(),
			HTTPClient: &http.Client{Transport: untilDone(func(w http.ResponseWriter, req *http.Request) {
				if req.URL.Path == "/jwks" {
					keys(w, req)
				} else {
					discovery(w, req)
				}
			})},
		}))
		defer func() { _ = r.Close() }()
		test(r)
	})
}

// untilDone fails a request whose time has run out, as a real transport does.
type untilDone testkit.Transport

func (f untilDone) RoundTrip(r *http.Request) (*http.Response, error) {
	resp, err := testkit.Transport(f).RoundTrip(r)
	if r.Context().Err() != nil {
		return nil, r.Context().Err()
	}
	return resp, err
}

var remoteDiscovery = testkit.Body(edits{"issuer": testkit.Quote(remote), "jwks_uri": testkit.Quote(remote + "/jwks")}.Bytes())

func remoteToken(key testkit.TokenKey) string { return key.Sign(testkit.Claims(remote, time.Now())) }

func keySet(keys ...testkit.TokenKey) http.HandlerFunc { return testkit.Body(testkit.KeySet(keys)) }

// pass moves a bubble's clock.
func pass(d time.Duration) {
	<-time.After(d)
	synctest.Wait()
}

func TestBadTokenJustBeforeARotation(t *testing.T) {
	t.Parallel()
	expired := edits{"exp": testkit.Unix(testkit.Epoch.Add(-30 * time.Second))}
	for name, c := range map[string]struct {
		kid   string
		edits edits
		cause string
		next  string
		waits bool
	}{
		"expired, under a retired kid":      {"retired", expired, "has expired", "next", false},
		"expired, and the kid is kept":      {"a", expired, "has expired", "a", false},
		"a bad signature":                   {"a", nil, "does not match", "next", false},
		"a made-up kid, and ours is kept":   {"made-up", nil, "no usable key", "a", false},
		"a made-up kid, and then a new one": {"made-up", nil, "no usable key", "next", true},
	} {
		t.Run(name, func(t *testing.T) {
			r, next := newRig(t), quickKey(c.next)
			r.passes(r.token(nil))
			r.invalid(quickKey(c.kid).Sign(r.claims(c.edits)), c.cause)
			r.issuer.Publish(next)
			if c.waits {
				r.clock.Advance(10*time.Second - 1)
				r.unavailable(next.Sign(r.claims(nil)), "too recently")
				r.clock.Advance(1)
			}
			r.passes(next.Sign(r.claims(nil)))
		})
	}
}

func TestKidsThatTheIssuerHasAnsweredGet401(t *testing.T) {
	t.Parallel()
	r, next := newRig(t), quickKey("next")
	retired, one, two := r.token(nil), quickKey("1").Sign(r.claims(nil)), quickKey("2").Sign(r.claims(nil))
	r.invalid(one, "no usable key")
	r.fetches(1)
	r.issuer.Publish(next)
	r.passes(next.Sign(r.claims(nil)))
	r.invalid(retired, "no usable key")
	r.unavailable(two, "too recently")

	r.clock.Advance(10 * time.Second)
	r.invalid(retired, "no usable key") // its fetch answers for the kid that waited
	r.invalid(two, "no usable key")
	r.unavailable(one, "too recently") // an old answer does not hold for ever
	r.fetches(3)
}

func TestMadeUpKidsAreRememberedWithinABound(t *testing.T) {
	t.Parallel()
	r, key := newRig(t), quickKey("")
	r.passes(r.token(nil))
	r.settle()
	token := func(i int) string {
		key.ID = strconv.Itoa(i)
		return key.Sign(r.claims(nil))
	}
	for i := range 257 {
		r.unavailable(token(i), "too recently")
	}
	r.clock.Advance(10 * time.Second)
	r.settle()
	r.invalid(token(255), "no usable key")
	r.unavailable(token(256), "too recently")
}

func TestFetchUnderWayIsNotTheLastWord(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		slow int64
		kid  string
	}{"the first fetch": {1, "next"}, "a refresh": {2, "next"}, "a refresh, and the kid is kept": {2, "old"}} {
		t.Run(name, func(t *testing.T) {
			old, next := quickKey("old"), quickKey(c.kid)
			var fetches atomic.Int64
			inBubble(t, remoteDiscovery, func(w http.ResponseWriter, req *http.Request) {
				n := fetches.Add(1)
				if n == c.slow {
					<-time.After(2 * time.Second)
				}
				keySet(map[bool]testkit.TokenKey{true: old, false: next}[n <= c.slow])(w, req)
			}, func(r *rig) {
				go func() { _ = r.Ready(r.t.Context()) }()
				pass(time.Duration(c.slow-1)*10*time.Minute + time.Second)
				r.passes(remoteToken(next))
			})
		})
	}
}

func TestHangingUpIsNoOutage(t *testing.T) {
	t.Parallel()
	for _, kid := range []string{"next", "a", ""} {
		r, next := newRig(t), quickKey(kid)
		r.passes(r.token(nil))
		handler, arrived, release := held(next)
		r.issuer.Serve(handler)
		ctx, cancel := context.WithCancelCause(t.Context())
		go func() {
			<-arrived
			cancel(errors.New("the client has gone"))
		}()
		token := next.Sign(r.claims(nil))
		if _, err := r.Authenticate(request(ctx, "Bearer "+token)); !errors.Is(err, context.Canceled) {
			t.Errorf("kid %q: got %v, want context.Canceled", kid, err)
		}
		close(release)
		r.passes(token)
		if text := r.log.Take(); text != "" {
			t.Errorf("kid %q: logged %s", kid, text)
		}
	}
}

func TestBadSignatureWhenWeCannotAsk(t *testing.T) {
	t.Parallel()
	r, forger := newRig(t), testkit.RSAKey("b")
	r.passes(r.token(nil))
	for range 2 { // the second comes too soon for a fetch
		forger.ID = ""
		r.invalid(forger.Sign(r.claims(nil)), "does not verify")
	}
	r.fetches(2)

	r.issuer.Serve(http.NotFound)
	r.clock.Advance(10 * time.Second)
	r.unavailable(forger.Sign(r.claims(nil)), "status 404")
	forger.ID = r.key.ID
	r.invalid(forger.Sign(r.claims(nil)), "does not verify")
	r.unavailable(strangerKey.Sign(r.claims(nil)), "status 404")
	r.fetches(3)
}

func TestOneKidRepeatedCrowdsOutNoOther(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.passes(r.token(nil))
	r.settle()
	repeated, other := quickKey("1").Sign(r.claims(nil)), quickKey("2").Sign(r.claims(nil))
	for range 256 {
		r.unavailable(repeated, "too recently")
	}
	r.unavailable(other, "too recently")
	r.clock.Advance(10 * time.Second)
	r.invalid(repeated, "no usable key")
	r.invalid(other, "no usable key")
}

func TestCloseDuringAFetch(t *testing.T) {
	t.Parallel()
	key := quickKey("1")
	hang := func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }
	inBubble(t, then(new(atomic.Int64), remoteDiscovery, hang), keySet(key), func(r *rig) {
		r.passes(remoteToken(key))
		waiting := make(chan error)
		go func() { waiting <- r.check(remoteToken(strangerKey)) }()
		synctest.Wait()
		_ = r.Close()
		if err, logged := <-waiting, r.log.Take(); !unavailable(err) || logged != "" {
			r.t.Errorf("got %v and the log %q, want 503 and no log", err, logged)
		}
	})
}

func TestReadyFetchesNothingWhileThereAreKeys(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.passes(r.token(nil))
	r.issuer.Serve(http.NotFound)
	if err := r.Ready(t.Context()); err != nil {
		t.Error(err)
	}
	r.fetches(1)
}
