package bearer_test

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestOddDiscoveryDocuments(t *testing.T) {
	t.Parallel()
	key := quickKey("1")
	const ours = `"issuer":"` + remote + `","jwks_uri":"` + remote + `/jwks"`
	for members, cause := range map[string]string{
		ours + `,"scopes_supported":[],"scopes_supported":["a"]`:         "",
		`"aliases":{"jwks_uri":"a","jwks_uri":"b"},` + ours:              "",
		"\"name\":\"\xdaPVS \\ud800\",\"\xff\":1e999,\"x\":null," + ours: "",
		ours + `,"Issuer":7,"JWKS_URI":"https://other.invalid"`:          "",
		ours + "," + ours:                                 "",
		ours + `,"issuer":"https://other.invalid"`:        "two values",
		`"jwks_ur\u0069":"https://other.invalid",` + ours: "two values",
		`"issuer":7,` + ours:                              "not a JSON discovery document",
		ours + `}{`:                                       "not a JSON discovery document",
		`"issuer":"` + remote + `","jwks_uri":null`:       "is missing",
	} {
		inBubble(t, testkit.Body([]byte("{"+members+"}")), keySet(key), func(r *rig) {
			if cause == "" {
				r.passes(remoteToken(key))
			} else {
				r.unavailable(remoteToken(key), cause)
			}
		})
	}
}

func TestByteOrderMarks(t *testing.T) {
	t.Parallel()
	key := quickKey("1")
	document := fmt.Appendf(nil, `{"issuer":%q,"jwks_uri":"%s/jwks","keys":[%s]}`, remote, remote, key.JWK())
	for _, saved := range [][]byte{
		append([]byte("\uFEFF"), document...),
		testkit.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(document)),
	} {
		inBubble(t, testkit.Body(saved), testkit.Body(saved), func(r *rig) { r.passes(remoteToken(key)) })
	}
}

// then answers with first once, and with rest ever after.
func then(count *atomic.Int64, first, rest http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if count.Add(1) == 1 {
			first(w, r)
		} else {
			rest(w, r)
		}
	}
}

func busy(retryAfter string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", retryAfter)
		w.WriteHeader(http.StatusTooManyRequests)
	}
}

func TestLastJWKSURIServesWhileDiscoveryFails(t *testing.T) {
	t.Parallel()
	old, next := quickKey("old"), quickKey("next")
	for cause, c := range map[string]struct {
		fault    http.HandlerFunc
		requests int64
	}{
		"status 404":        {http.NotFound, 5},
		"not a JSON":        {testkit.Body([]byte("<html>")), 5},
		"another issuer":    {testkit.Body([]byte(`{"issuer":"x","jwks_uri":"https://other.invalid"}`)), 5},
		"deadline exceeded": {func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }, 3},
		"status 429":        {busy("60"), 2},
	} {
		var discoveries, fetches atomic.Int64
		inBubble(t, then(&discoveries, remoteDiscovery, c.fault), then(&fetches, keySet(old), keySet(next)), func(r *rig) {
			r.passes(remoteToken(old))
			r.passes(remoteToken(next))
			pass(10 * time.Second)
			r.invalid(remoteToken(old), "no usable key")
			testkit.WantText(r.t, r.log.Take(), "the last jwks_uri is used", cause)
			if discoveries.Load() != c.requests || fetches.Load() != 3 {
				r.t.Errorf("%s: %d discoveries and %d fetches, want %d and 3", cause, discoveries.Load(), fetches.Load(), c.requests)
			}
		})
	}
}

func TestJWKSURICanMove(t *testing.T) {
	t.Parallel()
	old, next := quickKey("old"), quickKey("next")
	moved := fmt.Appendf(nil, `{"issuer":%q,"jwks_uri":"%s/moved","keys":[%s]}`, remote, remote, next.JWK())
	inBubble(t, then(new(atomic.Int64), remoteDiscovery, testkit.Body(moved)), keySet(old), func(r *rig) {
		r.passes(remoteToken(old))
		r.passes(remoteToken(next))
	})
}

func TestTimeLimitIsForEachDownload(t *testing.T) {
	t.Parallel()
	key := quickKey("1")
	slow := func(h http.HandlerFunc) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			<-time.After(4 * time.Second) // of the bubble's clock
			h(w, r)
		}
	}
	inBubble(t, slow(then(new(atomic.Int64), http.NotFound, remoteDiscovery)), slow(keySet(key)), func(r *rig) { r.passes(remoteToken(key)) })
}

func TestRetryAfterIsObeyed(t *testing.T) {
	t.Parallel()
	key := quickKey("1")
	for header, wait := range map[string]time.Duration{"120": 2 * time.Minute, "86400": 5 * time.Minute, "1": 10 * time.Second} {
		for _, busyOne := range []string{"discovery", "keys"} {
			var requests atomic.Int64
			handlers := map[string]http.HandlerFunc{"discovery": remoteDiscovery, "keys": keySet(key)}
			handlers[busyOne] = then(&requests, busy(header), handlers[busyOne])
			inBubble(t, handlers["discovery"], handlers["keys"], func(r *rig) {
				token := remoteToken(key)
				for range wait / time.Second {
					r.unavailable(token, "status 429")
					pass(time.Second)
				}
				r.passes(token)
				if requests.Load() != 2 {
					r.t.Errorf("%s, Retry-After %s: %d requests, want 2", busyOne, header, requests.Load())
				}
			})
		}
	}
}

func TestIdleServiceRetriesAFailedRefresh(t *testing.T) {
	t.Parallel()
	key := quickKey("1")
	var fetches atomic.Int64
	inBubble(t, remoteDiscovery, then(&fetches, keySet(key), http.NotFound), func(r *rig) {
		r.passes(remoteToken(key))
		pass(12 * time.Minute)
		if fetches.Load() != 4 {
			r.t.Errorf("%d fetches, want those of minutes 0, 10, 11 and 12", fetches.Load())
		}
	})
}

func TestRetryAfterHoldsForUnknownKidsToo(t *testing.T) {
	t.Parallel()
	key := quickKey("1")
	var fetches atomic.Int64
	inBubble(t, remoteDiscovery, then(&fetches, keySet(key), busy("300")), func(r *rig) {
		r.passes(remoteToken(key))
		for range 29 {
			r.unavailable(remoteToken(strangerKey), "status 429")
			pass(10 * time.Second)
		}
		if fetches.Load() != 2 {
			r.t.Errorf("%d fetches, want 2", fetches.Load())
		}
	})
}

func TestSecondDiscoveryAddressIsTriedAfterATimeout(t *testing.T) {
	t.Parallel()
	key := quickKey("1")
	hang := func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }
	inBubble(t, then(new(atomic.Int64), hang, remoteDiscovery), keySet(key), func(r *rig) { r.passes(remoteToken(key)) })
}
