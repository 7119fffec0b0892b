package dpop_test

import (
	"crypto/elliptic"
	"fmt"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
)

func TestClientThatFillsTheStoreIsRefusedAlone(t *testing.T) {
	t.Parallel()
	const most, person = 40, `"00000000-0000-4000-8000-%012d"`
	r := newRig(t, func(c *dpop.Config) {
		store, _ := c.Replays.(*dpop.MemoryStore)
		store.MaxProofs = most
	})
	withNewKey := func(e edits) testkit.Page {
		r.key = testkit.ECKey("", "ES256", elliptic.P256())
		r.token = r.issue(boundTo(r.key).With(e))
		return r.send(r.proof(nil))
	}
	flooder := edits{"client_id": `"flooder"`}
	for n := range most { // nor does another subject make another client
		withNewKey(flooder.With(edits{"sub": fmt.Sprintf(person, n)})).Want(t, 200, "")
	}
	for _, other := range []edits{{"client_id": `"other"`}, {"azp": `"other"`}, flooder.With(edits{"act": fmt.Sprintf(person, 1)})} {
		if withNewKey(flooder).Want(t, 503, middleware.CodeUnavailable).Header.Get("Retry-After") == "" {
			t.Error("no Retry-After")
		}
		testkit.WantText(t, r.Log.Take(), "level=INFO", "over its quota")
		withNewKey(other).Want(t, 200, "")
		withNewKey(other).Want(t, 200, "")
	}

	for n := range most/4 + 1 - 6 { // what is left of the reserve
		withNewKey(edits{"client_id": fmt.Sprintf(`"%d"`, n)}).Want(t, 200, "")
	}
	withNewKey(nil).Want(t, 503, middleware.CodeUnavailable)
	testkit.WantText(t, r.Log.Take(), "level=ERROR", "raise MaxProofs")

	r.clock.Advance(90 * time.Second)
	for range most {
		withNewKey(flooder).Want(t, 200, "")
	}
}

func TestClientOverItsQuotaTakesNoRoomInTheStore(t *testing.T) {
	t.Parallel()
	r := newRig(t, func(c *dpop.Config) {
		store, _ := c.Replays.(*dpop.MemoryStore)
		store.MaxProofs, c.MaxPerMinute = 7, 3
	})
	send := func(client string) testkit.Page {
		r.token = r.issue(boundTo(r.key).With(edits{"client_id": client}))
		return r.send(r.proof(nil))
	}
	for range 2 {
		for range 3 {
			send(`"flooder"`).Want(t, 200, "")
		}
		for range 5 {
			send(`"flooder"`).Want(t, 503, middleware.CodeUnavailable)
			testkit.WantText(t, r.Log.Take(), "level=INFO", "over its rate limit, MaxPerMinute")
		}
		send(`"other"`).Want(t, 200, "")
		r.clock.Advance(time.Minute)
	}
	_, err := dpop.New(dpop.Config{PublicURL: "https://api.example.sk", MaxPerMinute: -1})
	testkit.WantError(t, err, "MaxPerMinute is negative")
}
