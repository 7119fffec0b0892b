// Package storetest checks that a [websso.Store] keeps its contract.
package storetest

import (
	"bytes"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

// Instances are two handles on one store, as two instances of a service have.
type Instances struct {
	A, B websso.Store // may be the same value
	// Advance makes d pass for the store. It either moves the store's clock forward by d, or
	// shortens the TTL of everything in the store by d.
	Advance func(d time.Duration)
}

// Run runs the suite. It calls open once for each subtest, one after another.
// The store need not be empty, because all keys are random.
func Run(t *testing.T, open func(*testing.T) Instances) {
	for _, test := range []struct {
		name string
		run  func(suite)
	}{
		{"a session comes back whole", roundTrip},
		{"Delete removes one session", deletion},
		{"a session lasts for its ttl", expiry},
		{"Logout removes the sessions of its key", logout},
		{"a Lister lists the sessions of a key", listed},
		{"the index lasts as long as its longest session", indexExpiry},
		{"a logout tombstone refuses earlier logins for its ttl", tombstone},
		{"a second Logout does not shorten the first's ttl", longerTTLStays},
		{"Update adds logout keys, and revives nothing", update},
		{"no session survives a concurrent Logout", putAgainstLogout},
		{"UseOnce is true once in its ttl", useOnce},
		{"UseOnce is true for one of many callers", useOnceAtOnce},
		{"the kinds of key do not mix", separateKinds},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(suite{t, open(t)}) })
	}
}

const record = `{"version":1,"issuer":"https://idp.example","auth_time":"2026-01-01T00:00:00Z",
"expires_at":"2026-01-01T00:20:00Z","level":3,"login":{"name_id":"n","session_index":"s"},"attributes":{
"ActorID":["rc://sk/0000000001_vzorova_jana"],"ActorIDSector":["SECTOR_UPVS"],"Actor.FormattedName":["Jana Vzorová"],
"Actor.UPVSIdentityID":["11111111-aaaa-4aaa-8aaa-111111111111"],"SubjectID":["ico://sk/00000002"],
"SubjectIDSector":["SECTOR_UPVS"],"Subject.UPVSIdentityID":["22222222-bbbb-4bbb-8bbb-222222222222"],
"DelegationType":["1"],"QAALevel":["3"],"Roles":["a","b"],"Subject.Email":[""]}}`

type suite struct {
	*testing.T
	Instances
}

func newKey() (key websso.Key) {
	_, _ = rand.Read(key[:])
	return key
}

func (s suite) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s suite) session() *websso.Session {
	s.Helper()
	session := new(websso.Session)
	s.must(session.UnmarshalBinary([]byte(record)))
	return session
}

// Logins are issued a second before the logouts.
var (
	loginAt  = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	logoutAt = loginAt.Add(time.Second)
)

func (s suite) entry(ttl time.Duration, logoutKeys ...websso.Key) websso.Entry {
	return websso.Entry{Session: s.session(), LogoutKeys: logoutKeys, Issued: loginAt, TTL: ttl}
}

func (s suite) wantError(err, want error, what string) {
	s.Helper()
	if !errors.Is(err, want) {
		s.Errorf("%s returned %v, want %v", what, err, want)
	}
}

// put writes through A; the other helpers go through B.
func (s suite) put(ttl time.Duration, logoutKeys ...websso.Key) websso.Key {
	s.Helper()
	id := newKey()
	s.must(s.A.Put(s.Context(), id, s.entry(ttl, logoutKeys...)))
	return id
}

func (s suite) read(id websso.Key) []byte {
	s.Helper()
	session, err := s.B.Get(s.Context(), id)
	s.must(err)
	data, err := session.MarshalBinary()
	s.must(err)
	return data
}

func (s suite) expect(present bool, id websso.Key, what string) {
	s.Helper()
	session, err := s.B.Get(s.Context(), id)
	if present && (err != nil || session == nil) {
		s.Errorf("%s is gone: %v", what, err)
	}
	if !present && !errors.Is(err, websso.ErrNoSession) {
		s.Errorf("%s: Get returned the error %v, want ErrNoSession", what, err)
	}
}

func (s suite) expectFirst(want bool, key websso.Key, when string) {
	s.Helper()
	first, err := s.B.UseOnce(s.Context(), key, time.Hour)
	s.must(err)
	if first != want {
		s.Errorf("UseOnce %s returned %v", when, first)
	}
}

func roundTrip(s suite) {
	s.expect(false, newKey(), "an unknown session")
	got := s.read(s.put(time.Hour, newKey()))
	want, err := s.session().MarshalBinary()
	s.must(err)
	if !bytes.Equal(got, want) {
		s.Errorf("got %s\nwant %s", got, want)
	}
}

func deletion(s suite) {
	shared := newKey()
	gone, kept := s.put(time.Hour, shared), s.put(time.Hour, shared)
	s.must(s.B.Delete(s.Context(), gone))
	s.must(s.A.Delete(s.Context(), gone))
	s.expect(false, gone, "a deleted session")
	s.expect(true, kept, "another session")
}

func expiry(s suite) {
	id := s.put(time.Hour, newKey())
	s.Advance(59 * time.Minute)
	s.expect(true, id, "a session within its ttl")
	s.Advance(time.Minute)
	s.expect(false, id, "a session past its ttl")
}

func logout(s suite) {
	name, first := newKey(), newKey()
	a, b, c, other := s.put(time.Hour, name, first), s.put(time.Hour, name, newKey()), s.put(time.Hour, name), s.put(time.Hour, newKey())
	s.must(s.B.Logout(s.Context(), newKey(), logoutAt, time.Minute))
	s.must(s.B.Logout(s.Context(), first, logoutAt, time.Minute))
	s.expect(false, a, "a session after Logout of its second key")
	s.expect(true, b, "a session with another second key")
	s.must(s.B.Logout(s.Context(), name, logoutAt, time.Minute))
	s.expect(false, b, "a session after Logout of its first key")
	s.expect(false, c, "a second session under that key")
	s.expect(true, other, "someone else's session")
}

func indexExpiry(s suite) {
	key := newKey()
	s.put(time.Minute, key)
	long := s.put(time.Hour, key)
	s.put(time.Minute, key)
	s.Advance(30 * time.Minute)
	s.must(s.B.Logout(s.Context(), key, logoutAt, time.Minute))
	s.expect(false, long, "the longest session after Logout")
}

func tombstone(s suite) {
	key, id := newKey(), newKey()
	s.must(s.B.Logout(s.Context(), key, logoutAt, 5*time.Minute))
	s.must(s.B.Logout(s.Context(), key, loginAt.Add(-time.Second), 5*time.Minute)) // an earlier logout must not weaken the tombstone
	s.Advance(4 * time.Minute)
	entry := s.entry(time.Hour, newKey(), key)
	s.wantError(s.A.Put(s.Context(), id, entry), websso.ErrLoggedOut, "Put under a key with a logout tombstone")
	s.expect(false, id, "a refused session")
	entry.Issued = logoutAt
	s.must(s.A.Put(s.Context(), id, entry))
	s.expect(true, id, "a login from after the logout")
	s.Advance(time.Minute)
	s.expect(true, s.put(time.Hour, key), "a session under a key whose tombstone has expired")
}

func longerTTLStays(s suite) {
	for _, ttls := range [][2]time.Duration{{5 * time.Minute, time.Minute}, {time.Minute, 5 * time.Minute}} {
		key := newKey()
		for _, ttl := range ttls {
			s.must(s.B.Logout(s.Context(), key, logoutAt, ttl))
		}
		s.Advance(4 * time.Minute)
		s.wantError(s.A.Put(s.Context(), newKey(), s.entry(time.Hour, key)), websso.ErrLoggedOut, "Put within the longer ttl")
		s.Advance(time.Minute)
		s.expect(true, s.put(time.Hour, key), "a session after both ttls")
	}
}

func update(s suite) {
	for i := range 2 {
		keys := [2]websso.Key{newKey(), newKey()}
		id, entry := s.put(time.Hour, keys[0]), s.entry(time.Hour, keys[1])
		s.must(entry.Session.UnmarshalBinary([]byte(strings.Replace(record, `"n"`, `"renamed"`, 1))))
		s.must(s.A.Update(s.Context(), id, entry))
		if !bytes.Contains(s.read(id), []byte("renamed")) {
			s.Error("Update kept the old session")
		}
		s.must(s.B.Logout(s.Context(), keys[i], logoutAt, time.Minute))
		s.expect(false, id, "an updated session after Logout")
		s.wantError(s.A.Update(s.Context(), id, s.entry(time.Hour, newKey())), websso.ErrNoSession, "Update of an ended session")
		s.expect(false, id, "an ended session after Update")

		id = s.put(time.Hour, newKey())
		s.wantError(s.A.Update(s.Context(), id, s.entry(time.Hour, keys[i])), websso.ErrLoggedOut, "Update under a key with a logout tombstone")
		s.expect(false, id, "a session updated under a key with a logout tombstone")
	}
}

func putAgainstLogout(s suite) {
	for range 100 {
		key, id := newKey(), newKey()
		entry := s.entry(time.Hour, newKey(), key)
		var putErr, logoutErr error
		var wg sync.WaitGroup
		wg.Go(func() { putErr = s.A.Put(s.Context(), id, entry) })
		wg.Go(func() { logoutErr = s.B.Logout(s.Context(), key, logoutAt, time.Minute) })
		wg.Wait()
		s.must(logoutErr)
		if !errors.Is(putErr, websso.ErrLoggedOut) {
			s.must(putErr)
		}
		s.expect(false, id, "a session put during its Logout")
	}
}

func useOnce(s suite) {
	key := newKey()
	s.expectFirst(true, key, "at first")
	s.Advance(59 * time.Minute)
	s.expectFirst(false, key, "within the ttl")
	s.expectFirst(true, newKey(), "of another key")
	s.Advance(time.Minute)
	s.expectFirst(true, key, "after the ttl")
}

func useOnceAtOnce(s suite) {
	for range 20 {
		key := newKey()
		var winners atomic.Int32
		var wg sync.WaitGroup
		for i := range 16 {
			wg.Go(func() {
				first, err := [...]websso.Store{s.A, s.B}[i%2].UseOnce(s.Context(), key, time.Hour)
				if err != nil {
					s.Error(err)
				} else if first {
					winners.Add(1)
				}
			})
		}
		wg.Wait()
		if n := winners.Load(); n != 1 {
			s.Fatalf("%d callers were first", n)
		}
	}
}

func separateKinds(s suite) {
	id := s.put(time.Hour, newKey())
	s.expectFirst(true, id, "of a session's ID")
	s.expect(true, s.put(time.Hour, id), "a session whose logout key has been used once")
	s.must(s.B.Logout(s.Context(), id, logoutAt, time.Minute))
	s.expect(true, id, "a session whose ID was used as another kind of key")
}

func listed(s suite) {
	lister, ok := s.B.(websso.Lister)
	if !ok {
		s.Skip("the store is not a websso.Lister, so it cannot serve OnLogout")
	}
	key := newKey()
	one, two, other := s.put(time.Hour, key), s.put(time.Hour, newKey(), key), s.put(time.Hour, newKey())
	ids, err := lister.Listed(s.Context(), key)
	s.must(err)
	if !slices.Contains(ids, one) || !slices.Contains(ids, two) || slices.Contains(ids, other) {
		s.Errorf("Listed returned %d IDs, and not the two of its key", len(ids))
	}
}
