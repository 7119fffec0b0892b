package websso_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// strictStore fails a call without a deadline, and wraps its errors.
type strictStore struct {
	websso.Store
	t     *testing.T
	calls testkit.Log
}

func (s *strictStore) timed(ctx context.Context, name string, err error) error {
	if _, ok := ctx.Deadline(); !ok {
		s.t.Errorf("%s has no deadline", name)
	}
	if _, _ = fmt.Fprintln(&s.calls, name); err != nil {
		return fmt.Errorf("my store: %w", err)
	}
	return nil
}

func (s *strictStore) Get(ctx context.Context, id websso.Key) (*websso.Session, error) {
	session, err := s.Store.Get(ctx, id)
	return session, s.timed(ctx, "Get", err)
}

func (s *strictStore) UseOnce(ctx context.Context, key websso.Key, ttl time.Duration) (bool, error) {
	first, err := s.Store.UseOnce(ctx, key, ttl)
	return first, s.timed(ctx, "UseOnce", err)
}

func (s *strictStore) Put(ctx context.Context, id websso.Key, e websso.Entry) error {
	return s.timed(ctx, "Put", s.Store.Put(ctx, id, e))
}

func (s *strictStore) Update(ctx context.Context, id websso.Key, e websso.Entry) error {
	return s.timed(ctx, "Update", s.Store.Update(ctx, id, e))
}

func (s *strictStore) Delete(ctx context.Context, id websso.Key) error {
	return s.timed(ctx, "Delete", s.Store.Delete(ctx, id))
}

func (s *strictStore) Logout(ctx context.Context, key websso.Key, at time.Time, ttl time.Duration) error {
	return s.timed(ctx, "Logout", s.Store.Logout(ctx, key, at, ttl))
}

func TestEveryCallHasADeadlineAndAnEndedSessionRaisesNoAlarm(t *testing.T) {
	t.Parallel()
	store := &strictStore{t: t}
	s := testkit.NewService(t, sliding, keeping, func(c *websso.Config) { c.Store, store.Store = store, &websso.MemoryStore{Now: c.Now} })
	b, login := s.LogIn(upvstest.Self())
	s.Clock.Advance(2 * time.Minute)
	copied := b.Clone(s.URL)
	b.Get(s.URL).Want(t, 200, "")
	b.Post(s.URL+"/saml/logout", nil)
	_ = idpLogout(t, s, false, login)
	testkit.Must(0, s.SSO.EndSessions(context.WithoutCancel(t.Context()), upvstest.Self().Actor.ID))
	testkit.Must(0, s.SSO.Ready(context.WithoutCancel(t.Context())))
	if testkit.WantText(t, store.calls.Take(), "Get", "UseOnce", "Put", "Update", "Delete", "Logout"); s.LoggedIn(copied) {
		t.Error("the session lives on")
	}
	testkit.WantNoText(t, s.Log.Take(), "level=WARN")
}

func TestAFullMemoryStoreIsNotReady(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, func(c *websso.Config) { c.Store = &websso.MemoryStore{MaxSessions: 1, Now: c.Now} })
	testkit.Must(0, s.SSO.Ready(t.Context()))
	s.LogIn(upvstest.Self())
	testkit.WantError(t, s.SSO.Ready(t.Context()), "raise MaxSessions")
	s.Clock.Advance(21 * time.Minute)
	testkit.Must(0, s.SSO.Ready(t.Context()))
}
