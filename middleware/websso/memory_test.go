package websso_test

import (
	"errors"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// fill stores sessions that last for ttl, and returns a count of those still in memory.
func fill(t *testing.T, store *websso.MemoryStore, count int, ttl time.Duration) (held func() int) {
	var sessions []weak.Pointer[websso.Session]
	for i := range count {
		id, session := websso.Key{byte(i), byte(i >> 8), byte(ttl.Minutes())}, new(websso.Session)
		sessions = append(sessions, weak.Make(session))
		testkit.Must(0, store.Put(t.Context(), id, websso.Entry{Session: session, LogoutKeys: []websso.Key{{}, id}, TTL: ttl}))
	}
	return func() int {
		synctest.Wait()
		runtime.GC()
		sessions = slices.DeleteFunc(sessions, func(s weak.Pointer[websso.Session]) bool { return s.Value() == nil })
		return len(sessions)
	}
}

func TestExpiredSessionsLeaveMemoryByThemselves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := &websso.MemoryStore{}
		long, short := fill(t, store, 300, time.Hour), fill(t, store, 500, time.Minute)
		for _, step := range []struct {
			after       time.Duration
			long, short int
		}{{59 * time.Second, 300, 500}, {3 * time.Second, 300, 0}, {time.Hour, 0, 0}} {
			if <-time.After(step.after); long() != step.long || short() != step.short {
				t.Errorf("%d and %d sessions are held, not %d and %d", long(), short(), step.long, step.short)
			}
		}
		runtime.KeepAlive(store)
	})
}

func TestAReadNoticesThatTheClockHasMoved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clock := &testkit.Clock{}
		store := &websso.MemoryStore{Now: clock.Now}
		held := fill(t, store, 500, time.Hour)
		clock.Advance(2 * time.Hour)
		<-time.After(2 * time.Hour) // no timer reads a clock that is not ours
		before := held()
		if _, err := store.Get(t.Context(), websso.Key{}); !errors.Is(err, websso.ErrNoSession) || before != 500 || held() != 0 {
			t.Errorf("%d sessions were held and %d are: %v", before, held(), err)
		}
		runtime.KeepAlive(store)
	})
}

func TestADroppedStoreIsFreed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if held := fill(t, &websso.MemoryStore{}, 10, time.Hour); held() != 0 {
			t.Error("its timer keeps it in memory")
		}
	})
}

func TestMemoryStoreAgreesWithAPlainMap(t *testing.T) {
	t.Parallel()
	type kept struct {
		session *websso.Session
		lists   []websso.Key
		end     time.Time
	}
	const limit = 12
	random, clock := rand.New(rand.NewPCG(12, 2)), &testkit.Clock{} //nolint:gosec // seeded on purpose
	store, model, full := &websso.MemoryStore{MaxSessions: limit, Now: clock.Now}, map[websso.Key]kept{}, 0
	key := func(among uint8) websso.Key { return websso.Key{uint8(random.UintN(uint(among)))} } //nolint:gosec // below among
	for step := range 5000 {
		id, now := key(20), clock.Now()
		switch action := random.IntN(20); {
		case action < 15:
			entry := websso.Entry{Session: new(websso.Session), LogoutKeys: []websso.Key{key(9), key(9)}, Issued: now, TTL: time.Duration(1+random.IntN(9)) * time.Hour}
			old, exists := model[id]
			if err := store.Put(t.Context(), id, entry); (err == nil) != (exists || len(model) < limit) {
				t.Fatalf("step %d, with %d sessions: %v", step, len(model), err)
			} else if err != nil {
				full++
				continue
			}
			model[id] = kept{session: entry.Session, lists: append(old.lists, entry.LogoutKeys...), end: now.Add(entry.TTL)}
		case action < 17:
			testkit.Must(0, store.Delete(t.Context(), id))
			delete(model, id)
		case action < 18:
			list := key(9)
			testkit.Must(0, store.Logout(t.Context(), list, now, time.Minute))
			maps.DeleteFunc(model, func(_ websso.Key, k kept) bool { return slices.Contains(k.lists, list) })
		default:
			clock.Advance(time.Hour)
			maps.DeleteFunc(model, func(_ websso.Key, k kept) bool { return !clock.Now().Before(k.end) })
		}
		for n := range byte(20) {
			if got, _ := store.Get(t.Context(), websso.Key{n}); got != model[websso.Key{n}].session {
				t.Fatalf("step %d: session %d is there: %v", step, n, got != nil)
			}
		}
	}
	if full == 0 {
		t.Error("the store was never full")
	}
}
