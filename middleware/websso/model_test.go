package websso_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/internal/testkit/sessionmodel"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest/storetest"
)

func TestModelOnTheMemoryStore(t *testing.T) {
	t.Parallel()
	sessionmodel.Run(t, 1, testkit.Size[uint64](2, 20), func() storetest.Instances {
		clock := &testkit.Clock{}
		store := &websso.MemoryStore{Now: clock.Now}
		return storetest.Instances{A: store, B: store, Advance: clock.Advance}
	})
}

func TestModelOnAUsersStore(t *testing.T) {
	t.Parallel()
	sessionmodel.Run(t, 21, testkit.Size[uint64](21, 40), func() storetest.Instances {
		clock := &testkit.Clock{}
		store := releasedStore{&websso.MemoryStore{Now: clock.Now}}
		return storetest.Instances{A: store, B: store, Advance: clock.Advance}
	})
}

// releasedStore has only the methods of the first release. Like a database, it gives
// back no more of a session than its bytes hold, and wraps its errors.
type releasedStore struct{ websso.Store }

func (s releasedStore) Get(ctx context.Context, id websso.Key) (*websso.Session, error) {
	stored, err := s.Store.Get(ctx, id)
	if err != nil {
		return nil, fmt.Errorf("reading a row: %w", err)
	}
	session := new(websso.Session)
	return session, session.UnmarshalBinary(testkit.Must(stored.MarshalBinary()))
}
