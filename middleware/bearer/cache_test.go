package bearer_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/bearer"
)

func noCache(c *bearer.Config) { c.DisableCache = true }

func TestCacheNeverChangesAVerdict(t *testing.T) {
	t.Parallel()
	keys := []testkit.TokenKey{quickKey("1"), quickKey("2"), quickKey("2"), quickKey("")}
	steps := []time.Duration{time.Second, 11 * time.Second, 45 * time.Second, 11 * time.Minute, -40 * time.Second, 25 * time.Hour}
	lifetimes := []time.Duration{10 * time.Second, time.Hour, 100 * time.Hour, 100 * time.Hour}
	seen := map[string]int{}
	for seed := range testkit.Size[uint64](3, 8) {
		random := rand.New(rand.NewPCG(seed, 4)) //nolint:gosec // seeded on purpose
		cached := newRig(t)
		cached.issuer.Publish(keys[0], keys[1])
		rigs := []*rig{cached, cached.twin(noCache), cached.twin(func(c *bearer.Config) { c.CacheBytes = 5000 })}
		tokens := []string{keys[0].Sign(cached.claims(nil))}
		for step := range 250 {
			now, key := cached.clock.Now(), keys[random.IntN(len(keys))]
			switch action := random.IntN(20); {
			case action < 3:
				tokens = append(tokens, key.Sign(cached.claims(edits{
					"exp": testkit.Unix(now.Add(lifetimes[random.IntN(len(lifetimes))])),
					"nbf": testkit.Unix(now.Add(time.Duration(random.IntN(40)) * time.Second)),
					"acr": testkit.Quote(strconv.Itoa(random.IntN(5))),
				})))
			case action < 4: // a known token with another's signature
				a, b := tokens[len(tokens)-1], tokens[0]
				tokens = append(tokens, a[:strings.LastIndex(a, ".")]+b[strings.LastIndex(b, "."):])
			case action < 6:
				cached.issuer.Publish(key, keys[random.IntN(len(keys))])
			case action < 7:
				cached.issuer.Serve(http.NotFound)
			case action < 10:
				cached.clock.Advance(steps[random.IntN(len(steps))])
				for _, r := range rigs {
					r.settle() // or the answer would depend on when a refresh lands
				}
			}
			token := tokens[max(0, len(tokens)-1-random.IntN(5))]
			var answers []string
			for _, r := range rigs {
				p, err := r.Authenticate(request(t.Context(), "Bearer "+token))
				answers = append(answers, fmt.Sprint(err, p, p.ExpiresAt))
			}
			if answers[0] != answers[1] || answers[2] != answers[1] {
				t.Fatalf("seed %d, step %d:\n%s", seed, step, strings.Join(answers, "\n"))
			}
			for _, kind := range []string{"<nil>", "expired", "not yet", "no usable key", "does not verify", "unavailable"} {
				if strings.Contains(answers[0], kind) {
					seen[kind]++
				}
			}
		}
	}
	if len(seen) != 6 {
		t.Errorf("the sequences reached only %v", seen)
	}
}

func TestKnownSignatureServesOnlyItsOwnToken(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	token, other := r.token(nil), strings.Split(r.token(edits{"acr": `"1"`}), ".")
	r.passes(token)
	known := strings.Split(token, ".")
	header := strings.Split(r.key.SignRaw([]byte(`{"alg":"RS256"}`), nil), ".")[0]
	for _, parts := range [][]string{{known[0], other[1], known[2]}, {header, known[1], known[2]}, {known[0], known[1], other[2]}} {
		r.invalid(strings.Join(parts, "."), "does not verify")
	}
	for _, parts := range [][]string{known[2:], known[1:], {known[0], known[0], known[1], known[2]}} {
		r.invalid(strings.Join(parts, "."), "three parts")
	}
	if !r.Cached(token) {
		t.Error("a forgery has pushed the token out of the cache")
	}
}

func TestCacheChecksTimesOnEveryHit(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	token := r.token(edits{"exp": testkit.Unix(testkit.Epoch.Add(time.Minute))})
	r.passes(token)
	r.clock.Advance(-time.Minute)
	r.invalid(token, "not yet valid")
	r.clock.Advance(149 * time.Second)
	r.passes(token)
	r.clock.Advance(time.Second)
	r.invalid(token, "has expired")
}

func TestCachedTokenDiesWithItsKeysNameOrAlg(t *testing.T) {
	t.Parallel()
	for cause, change := range map[string]func(*testkit.TokenKey){
		"no usable key": func(k *testkit.TokenKey) { k.ID = "renamed" }, "alg does not match": func(k *testkit.TokenKey) { k.Alg = "PS256" },
	} {
		r := newRig(t)
		token := r.token(nil)
		r.passes(token)
		change(&r.key)
		r.issuer.Publish(r.key)
		r.passes(r.token(nil))
		r.invalid(token, cause)
	}
}

func TestCacheIsOnByDefault(t *testing.T) {
	r := newRig(t)
	req := request(t.Context(), "Bearer "+r.token(nil))
	allocations := func(r *rig) float64 { return testing.AllocsPerRun(100, func() { testkit.Must(r.Authenticate(req)) }) }
	if on, off := allocations(r), allocations(r.twin(noCache)); on > 0 || off < 10 {
		t.Errorf("%v allocations with the cache, and %v without", on, off)
	}
}

func TestCacheStaysWithinItsBytes(t *testing.T) {
	const limit = 1 << 20
	many := edits{}
	for i := range 300 {
		many[strconv.Itoa(i)] = "0"
	}
	for name, shape := range map[string]edits{
		"ordinary": {}, "many claims": many, "many scopes": {"scope": testkit.Quote(strings.Repeat("a ", 1000))},
	} {
		r, key := newRig(t, func(c *bearer.Config) { c.CacheBytes = limit }), quickKey("1")
		r.issuer.Publish(key)
		r.passes(key.Sign(r.claims(nil)))
		before := testkit.HeapInUse()
		for range map[bool]int{true: 3000, false: 300}[name == "ordinary"] {
			r.passes(key.Sign(r.claims(shape))) // ECDSA makes each token a new one
		}
		if grown := testkit.HeapInUse() - before; grown > limit || grown < limit/4 {
			t.Errorf("%s: a cache of %d bytes takes %d", name, limit, grown)
		}
		runtime.KeepAlive(r)
	}
}
