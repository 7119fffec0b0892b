package e2e

import (
	"context"
	"slices"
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
	batched      atomic.Bool // a pipeline has read several records
	released     chan struct{}
	open         sync.WaitGroup
}

func (h *holding) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		if slices.ContainsFunc(cmds[1:], func(cmd redis.Cmder) bool { return cmd.Name() == "get" }) {
			h.batched.Store(true)
		}
		err := next(ctx, cmds)
		if h.toHold.Add(-1) >= 0 {
			h.held.Add(1)
			<-h.released
		}
		return err
	}
}

func heldInstance(t *testing.T, server *proc.Redis) (*testkit.Service, *holding) {
	client, hook := userClient(t, redis.UniversalOptions{Addrs: []string{server.Addr}}), &holding{released: make(chan struct{})}
	client.AddHook(hook)
	return instance(t, newStore(client, key1), nil), hook
}

// hold leaves one more read of b's session open.
func (h *holding) hold(t *testing.T, s *testkit.Service, b *testkit.Browser) {
	before, copied := h.held.Load(), b.Clone(s.URL)
	h.toHold.Store(1)
	h.open.Go(func() { copied.Get(s.URL) })
	proc.Eventually(t, "a reply is held", func() bool { return h.held.Load() > before })
}

func (h *holding) release() {
	close(h.released)
	h.open.Wait()
}

func TestNoRequestIsAnsweredByAnEarlierRead(t *testing.T) {
	server := proc.StartRedis(t, manual().user)
	s, replies := heldInstance(t, server)
	defer replies.release()
	other := instance(t, newStore(server.Client(), key1), s)
	b, login := s.LogIn(upvstest.Self())
	b.Get(s.URL).Want(t, 200, "")
	replies.hold(t, s, b) // a lone read
	b.Get(s.URL).Want(t, 200, "")
	replies.hold(t, s, b) // and a batch
	idpLogsOut(t, other, login)
	b.Get(s.URL, "Accept", "application/json").Want(t, 401, middleware.CodeUnauthenticated)
}

func TestEachReadOfABatchGetsItsOwnAnswer(t *testing.T) { asEachUser(t, mixReadsInABatch) }

func mixReadsInABatch(t *testing.T, user []string) {
	ctx, server := t.Context(), proc.StartRedis(t, user)
	admin := server.Client()
	s, replies := heldInstance(t, server)
	defer replies.release()
	holder, _ := s.LogIn(upvstest.Self())
	holder.Get(s.URL).Want(t, 200, "")
	replies.hold(t, s, holder) // so that no read has the turn to go alone; a held batch would send them all alone
	statuses := map[*testkit.Browser]int{}
	for i := range 20 {
		b, login := s.LogIn([]upvstest.Persona{upvstest.Self(), upvstest.Delegated()}[i%2]) // with three sets, and four
		b.Get(s.URL).Want(t, 200, "")
		switch statuses[b] = 200; i % 5 {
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
	for _, failing := range []bool{false, true} { // a read that fails takes its batch apart
		replies.batched.Store(false)
		proc.Eventually(t, "reads have shared a batch", func() bool {
			testkit.Must(admin.ScriptFlush(ctx).Result())
			var requests sync.WaitGroup
			for b, want := range statuses {
				if want == 503 && !failing {
					continue
				}
				requests.Go(func() {
					if got := b.Get(s.URL, "Accept", "application/json").Status; got != want {
						t.Errorf("status %d, want %d", got, want)
					}
				})
			}
			requests.Wait()
			return t.Failed() || replies.batched.Load()
		})
	}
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
