package e2e

import (
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/internal/testkit/sessionmodel"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest/storetest"
)

// ageKeys moves the expiry of every key back by some milliseconds.
var ageKeys = redis.NewScript(`
for _, key in ipairs(redis.call('KEYS', '*')) do
	redis.call('PEXPIRE', key, redis.call('PTTL', key) - ARGV[1])
end
return 0`)

func TestModelOnRedis(t *testing.T) {
	client := proc.StartRedis(t, nil).Client()
	sessionmodel.Run(t, 41, 80, func() storetest.Instances {
		testkit.Must(client.FlushAll(t.Context()).Result())
		return storetest.Instances{A: newStore(client, key1), B: newStore(client, key1), Advance: func(d time.Duration) {
			testkit.Must(ageKeys.Run(t.Context(), client, nil, d.Milliseconds()).Result())
		}}
	})
}
