package sessionmodel

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest/storetest"
)

const (
	longestHold  = 3 * time.Second // which is less than the deadline of a store call
	outageLength = 2500 * time.Millisecond
)

// backend calls the store from outside the bubble, where sockets and timers are real.
type backend struct {
	storetest.Instances
	calls chan func()
	done  chan struct{}

	mu  sync.Mutex
	now time.Time // to which the store has been advanced
}

func startBackend(stores storetest.Instances) *backend {
	b := &backend{Instances: stores, calls: make(chan func()), done: make(chan struct{}), now: testkit.Epoch}
	go func() {
		for call := range b.calls {
			call()
			b.done <- struct{}{}
		}
	}()
	return b
}

func (b *backend) stop() { close(b.calls) }

func (b *backend) run(call func(context.Context) error) (err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	passed := time.Since(b.now)
	b.now = b.now.Add(passed)
	b.calls <- func() {
		if passed > 0 {
			b.Advance(passed)
		}
		err = call(context.Background())
	}
	<-b.done
	return err
}

type (
	tabKey   struct{} // the tab on whose behalf the store is called
	probeKey struct{} // marks the model's own questions, which meet no fault
)

var errStore = errors.New("the store is out of reach")

// faultyStore is one instance's way to the store.
type faultyStore struct {
	w    *world
	real websso.Store
}

func (s faultyStore) do(ctx context.Context, method string, call func(context.Context) error) error {
	w := s.w
	if ctx.Value(probeKey{}) != nil {
		return w.backend.run(call)
	}
	t, _ := ctx.Value(tabKey{}).(*tab)
	fault := w.faultOf(t, method)
	if fault == holdBefore {
		w.hold(t)
	}
	if fault == failBefore || fault == outage || ctx.Err() != nil {
		return w.storeFails()
	}
	err := w.backend.run(call)
	if fault == holdAfter {
		w.hold(t)
	}
	if fault == failAfter {
		return w.storeFails()
	}
	return err
}

// faultOf takes nil for a call from the background, which only an outage reaches.
func (w *world) faultOf(t *tab, method string) event {
	w.mu.Lock()
	defer w.mu.Unlock()
	if time.Now().Before(w.downUntil) {
		return failBefore
	}
	if t == nil || t.fault == "" {
		return ""
	}
	if t.call--; t.call != -1 {
		return ""
	}
	w.seen[t.fault]++
	w.logf("    the store's %s %s", method, t.fault)
	if t.fault == outage {
		w.downUntil = time.Now().Add(outageLength)
	}
	return t.fault
}

func (w *world) storeFails() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.failedAt = time.Now()
	return errStore
}

func (s faultyStore) Put(ctx context.Context, id websso.Key, entry websso.Entry) error {
	return s.do(ctx, "Put", func(ctx context.Context) error { return s.real.Put(ctx, id, entry) })
}

func (s faultyStore) Update(ctx context.Context, id websso.Key, entry websso.Entry) error {
	return s.do(ctx, "Update", func(ctx context.Context) error { return s.real.Update(ctx, id, entry) })
}

func (s faultyStore) Get(ctx context.Context, id websso.Key) (session *websso.Session, err error) {
	err = s.do(ctx, "Get", func(ctx context.Context) (err error) {
		session, err = s.real.Get(ctx, id)
		return err
	})
	if err != nil {
		return nil, err
	}
	return session, nil
}

func (s faultyStore) Delete(ctx context.Context, id websso.Key) error {
	return s.do(ctx, "Delete", func(ctx context.Context) error { return s.real.Delete(ctx, id) })
}

func (s faultyStore) Logout(ctx context.Context, key websso.Key, at time.Time, ttl time.Duration) error {
	return s.do(ctx, "Logout", func(ctx context.Context) error { return s.real.Logout(ctx, key, at, ttl) })
}

func (s faultyStore) UseOnce(ctx context.Context, key websso.Key, ttl time.Duration) (first bool, err error) {
	err = s.do(ctx, "UseOnce", func(ctx context.Context) (err error) {
		first, err = s.real.UseOnce(ctx, key, ttl)
		return err
	})
	return first && err == nil, err
}
