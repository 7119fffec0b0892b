package e2e

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// holding is a hook that lets Redis answer, and then holds back the replies to so many pipelines.
type holding struct {
	proc.RoundTrips
	toHold, held atomic.Int64
	released     chan struct{}
}

func (h *holding) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		err := next(ctx, cmds)
		if h.toHold.Add(-1) >= 0 {
			h.held.Add(1)
			<-h.released
		}
		return err
	}
}

// heldInstance returns an instance, and a function that leaves one more read of a browser's session open,
// until release.
func heldInstance(t *testing.T, server *proc.Redis) (s *testkit.Service, hold func(*testkit.Browser), release func()) {
	client, hook := userClient(t, redis.UniversalOptions{Addrs: []string{server.Addr}}), &holding{released: make(chan struct{})}
	client.AddHook(hook)
	s = instance(t, newStore(client, key1), nil)
	var open sync.WaitGroup
	return s, func(b *testkit.Browser) {
		before, copied := hook.held.Load(), b.Clone(s.URL)
		hook.toHold.Store(1)
		open.Go(func() { copied.Get(s.URL) })
		proc.Eventually(t, "a reply is held", func() bool { return hook.held.Load() > before })
	}, func() { close(hook.released); open.Wait() }
}

func TestNoRequestIsAnsweredByAnEarlierRead(t *testing.T) {
	server := proc.StartRedis(t, manual().user)
	s, hold, release := heldInstance(t, server)
	defer release()
	other := instance(t, newStore(server.Client(), key1), s)
	b, login := s.LogIn(upvstest.Self())
	b.Get(s.URL).Want(t, 200, "")
	hold(b) // a lone read
	b.Get(s.URL).Want(t, 200, "")
	hold(b) // and a batch
	idpLogsOut(t, other, login)
	b.Get(s.URL, "Accept", "application/json").Want(t, 401, middleware.CodeUnauthenticated)
}

func TestEachReadOfABatchGetsItsOwnAnswer(t *testing.T) {
	ctx, server := t.Context(), proc.StartRedis(t, manual().user)
	admin := server.Client()
	s, hold, release := heldInstance(t, server)
	defer release()
	statuses := map[*testkit.Browser]int{}
	for i := range 20 {
		b, login := s.LogIn([]upvstest.Persona{upvstest.Self(), upvstest.Delegated()}[i%2]) // with three sets, and four
		b.Get(s.URL).Want(t, 200, "")
		switch statuses[b] = 200; i % 5 {
		case 0:
			hold(b) // so that no read has the turn to go alone
		case 1:
			statuses[b] = 401
			admin.Del(ctx, recordOf(s, b))
		case 2:
			statuses[b] = 401
			admin.Del(ctx, setOf(s, login))
		case 3:
			statuses[b] = 503
			admin.Del(ctx, recordOf(s, b))
			admin.SAdd(ctx, recordOf(s, b), "no string")
		}
	}
	testkit.Must(admin.ScriptFlush(ctx).Result())
	var requests sync.WaitGroup
	for b, want := range statuses {
		requests.Go(func() {
			if got := b.Get(s.URL, "Accept", "application/json").Status; got != want {
				t.Errorf("status %d, want %d", got, want)
			}
		})
	}
	requests.Wait()
	testkit.WantText(t, s.Log.Take(), lostData, "WRONGTYPE")
}

func TestAStalledMasterFailsOnlyItsOwnReads(t *testing.T) {
	ctx, nodes := t.Context(), proc.StartCluster(t, manual().user...)
	store := newStore(userClient(t, redis.UniversalOptions{Addrs: []string{nodes[1].Addr, nodes[2].Addr}}))
	first, stalled := nodes[0].Client(), map[websso.Key]bool{}
	for range 40 {
		id := randomKey()
		wantIs(t, store.Put(ctx, id, storeEntry()), nil)
		stalled[id] = first.Exists(ctx, "upvsauth:session:"+id.String()).Val() == 1
	}
	defer nodes[0].Freeze()()
	var reads sync.WaitGroup
	for id, want := range stalled {
		reads.Go(func() {
			if _, err := store.Get(ctx, id); (err != nil) != want {
				t.Errorf("on the stalled master: %t, and the read gives %v", want, err)
			}
		})
	}
	reads.Wait()
}
