package bearer_test

import (
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/bearer"
)

// crowd sends 30 requests for each client in each round of five minutes, which
// is how long a token lasts. It counts the new tokens and the signature checks.
func (r *rig) crowd(clients, rounds int) (issued, checks int) {
	const lifetime = 5 * time.Minute
	random := rand.New(rand.NewPCG(1, 2)) //nolint:gosec // seeded on purpose
	tokens, expiries := make([]string, clients), make([]time.Time, clients)
	for range rounds * clients * 30 {
		r.clock.Advance(lifetime / time.Duration(clients*30))
		i, now := random.IntN(clients), r.clock.Now()
		if !now.Before(expiries[i]) {
			expiries[i] = now.Add(lifetime)
			tokens[i] = r.key.Sign(r.claims(edits{"jti": testkit.Quote(strconv.Itoa(i)), "exp": testkit.Unix(expiries[i])}))
			issued++
		}
		if !r.Cached(tokens[i]) {
			checks++
		}
		r.passes(tokens[i])
	}
	return issued, checks
}

func TestDeadTokensMakeRoomForLiveOnes(t *testing.T) {
	t.Parallel()
	r := newRig(t, func(c *bearer.Config) { c.CacheBytes = 256 << 10 }) // some 100 tokens
	r.key = testkit.EdKey("1")
	r.issuer.Publish(r.key)
	for _, jump := range []time.Duration{0, 20 * time.Hour, -time.Minute} {
		r.clock.Advance(jump)
		if issued, checks := r.crowd(40, 10); checks != issued {
			t.Errorf("after a jump of %v: %d signature checks for %d tokens", jump, checks, issued)
		}
	}
}

func TestTokenStaysCachedWhileItIsValid(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	near, far := r.token(edits{"exp": testkit.Unix(testkit.Epoch.Add(time.Minute))}), r.token(edits{"exp": "253402300799"})
	r.passes(near)
	r.passes(far)
	for _, want := range []bool{true, false} {
		r.clock.Advance(89 * time.Second)
		r.passes(r.token(nil))
		if r.Cached(near) != want || !r.Cached(far) {
			t.Errorf("at %v, cached: %v and %v", r.clock.Now(), r.Cached(near), r.Cached(far))
		}
	}
}
