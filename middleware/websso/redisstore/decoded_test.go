package redisstore_test

import (
	"context"
	"errors"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
)

// answering is a hook that answers every GET with its value, or with nil if that is empty.
type answering struct {
	timingOut
	value string
}

func (a *answering) ProcessPipelineHook(redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(_ context.Context, cmds []redis.Cmder) error {
		if get, ok := cmds[0].(*redis.StringCmd); ok && a.value != "" {
			get.SetVal(a.value)
			return nil
		}
		cmds[0].SetErr(redis.Nil)
		return redis.Nil
	}
}

func TestARecordIsDecodedOnceAMinuteAndNeverOutlivesItsValue(t *testing.T) {
	record := "P" + string(testkit.Must(os.ReadFile("../../../testdata/session-v1.json")))
	client, server := redis.NewClient(&redis.Options{}), &answering{value: record}
	t.Cleanup(func() { _ = client.Close() })
	client.AddHook(server)
	synctest.Test(t, func(t *testing.T) {
		store := testkit.Must(redisstore.New(redisstore.Config{Client: client}))
		get := func() *websso.Session { return testkit.Must(store.Get(t.Context(), websso.Key{})) }
		first := get()
		if get() != first {
			t.Error("the same value is decoded again")
		}
		for _, server.value = range []string{"", record[:len(record)/2]} {
			if _, err := store.Get(t.Context(), websso.Key{}); !errors.Is(err, websso.ErrNoSession) {
				t.Errorf("a value of %d bytes gives %v", len(server.value), err)
			}
		}
		server.value = record
		if <-time.After(61 * time.Second); get() == first {
			t.Error("a session is still in memory after a minute")
		}
	})
}
