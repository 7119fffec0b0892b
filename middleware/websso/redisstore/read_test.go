package redisstore_test

import (
	"context"
	"os"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/sso/stored"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
)

// prefixing is a hook that puts a tenant's name before each key, in place, as such hooks do. It then
// answers for a Redis that has one session, in all of its indexes.
type prefixing struct {
	timingOut
	record string
}

func (p *prefixing) ProcessPipelineHook(redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(_ context.Context, cmds []redis.Cmder) error {
		for _, cmd := range cmds {
			key, _ := cmd.Args()[1].(string)
			cmd.Args()[1] = "tenant:" + key
			if strings.HasPrefix(key, "tenant:") {
				return redis.Nil
			}
			switch cmd := cmd.(type) {
			case *redis.StringCmd:
				cmd.SetVal(p.record)
			case *redis.Cmd:
				cmd.SetVal(int64(1))
			}
		}
		return nil
	}
}

func TestAHookMayChangeTheArgumentsOfARead(t *testing.T) {
	client := redis.NewClient(&redis.Options{})
	t.Cleanup(func() { _ = client.Close() })
	client.AddHook(&prefixing{record: "P" + string(testkit.Must(os.ReadFile("../../../testdata/session-v1.json")))})
	store := testkit.Must(redisstore.New(redisstore.Config{Client: client}))
	ctx := stored.WithLogoutKeys(t.Context(), websso.Key{}, func(*websso.Session) []websso.Key { return []websso.Key{{1}, {2}} })
	for read := range 3 {
		if _, err := store.Get(ctx, websso.Key{}); err != nil {
			t.Fatalf("read %d gives %v", read, err)
		}
	}
}
