package gateway_test

import (
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// No server is needed, because a store that was down before a reload is no reason to refuse it.
func TestReloadThatWouldLogPeopleOutIsRefused(t *testing.T) {
	t.Setenv("OLD", strings.Repeat("01", 32))
	t.Setenv("NEW", strings.Repeat("02", 32))
	const old, both = "encryption_keys: [{env: OLD}]", "encryption_keys: [{env: NEW}, {env: OLD}]"
	withRedis := func(keys string) *rig {
		return newRig(t, "routes:", "redis: {addresses: ['127.0.0.1:"+testkit.Port(t)+"'], "+keys+"}\nroutes:")
	}
	refuses := func(r *rig, before, after, cause string) {
		t.Helper()
		r.edit(before, after)
		testkit.WantError(t, r.server.Reload(t.Context()), "would log people out", cause)
		r.edit(after, before)
	}
	refuses(withRedis("username: plain"), "username: plain", old, "redis.encryption_keys is new")

	r := withRedis(old)
	refuses(r, old, "username: plain", "redis.encryption_keys is gone")
	refuses(r, old, "encryption_keys: [{env: NEW}]", "lacks the key that encrypts sessions now")
	refuses(r, old, old+", prefix: other", "redis.prefix")
	refuses(r, old, old+", database: 1", "redis.database")
	refuses(r, "entity_id: https://app", "entity_id: https://other", "saml.entity_id")

	r.edit(old, old+", prefix: 'upvsauth:'") // which is the default
	testkit.Must(0, r.server.Reload(t.Context()))

	// The sessions under the old key keep the lifetime that they began with.
	r.edit(old, both, "session_lifetime: 8h", "session_lifetime: 1h")
	testkit.Must(0, r.server.Reload(t.Context()))
	end := r.clock.Now().Add(8 * time.Hour)
	r.clock.Advance(8*time.Hour - time.Second)
	refuses(r, both, "encryption_keys: [{env: NEW}]", "may need until "+end.UTC().Format(time.RFC3339))
	r.clock.Advance(time.Second)
	r.edit(both, "encryption_keys: [{env: NEW}]")
	testkit.Must(0, r.server.Reload(t.Context()))
}

func TestReloadKeepsToItsDatabase(t *testing.T) {
	server := "postgres://app@127.0.0.1:" + testkit.Port(t)
	t.Setenv("DATABASE", server+"/one")
	r := newRig(t, "routes:", "postgres: {url: {env: DATABASE}}\nroutes:")
	for _, other := range []string{"/two", "/one?search_path=other", "/one?options=-csearch_path%3Dother", "/one?user=other"} {
		t.Setenv("DATABASE", server+other)
		testkit.WantError(t, r.server.Reload(t.Context()), "would log people out", "postgres.url")
	}
	// Both servers are down, and pgx's error has a line for each try, with its address.
	t.Setenv("DATABASE", "postgres://app:new@127.0.0.1:"+testkit.Port(t)+"/one")
	testkit.Must(0, r.server.Reload(t.Context()))

	r.edit("postgres: {url: {env: DATABASE}}", "")
	testkit.WantError(t, r.server.Reload(t.Context()), "a restart is needed", "postgres")
}
