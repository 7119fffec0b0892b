package e2e

import (
	"bytes"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
	"github.com/upvsauth/upvsauth/upvstest/storetest"
)

var key1, key2 = bytes.Repeat([]byte{1}, 32), bytes.Repeat([]byte{2}, 32)

func newStore(client redis.UniversalClient, keys ...[]byte) *redisstore.Store {
	return testkit.Must(redisstore.New(redisstore.Config{Client: client, EncryptionKeys: keys}))
}

// conformance runs the suite as the manual's user.
func conformance(t *testing.T, nodes []*proc.Redis, options redis.UniversalOptions, keys ...[]byte) {
	if err := newStore(userClient(t, options)).Ready(t.Context()); err != nil {
		t.Error(err)
	}
	// advance moves the expiry of every key back, and fails on a key without one.
	advance := func(t *testing.T, d time.Duration) (count int) {
		for _, node := range nodes {
			client := node.Client()
			for _, key := range testkit.Must(client.Keys(t.Context(), "*").Result()) {
				left := testkit.Must(client.PTTL(t.Context(), key).Result())
				if left == -1 {
					t.Errorf("%s has no expiry", key)
				}
				testkit.Must(client.PExpire(t.Context(), key, left-d).Result())
				count++
			}
		}
		return count
	}
	storetest.Run(t, func(t *testing.T) storetest.Instances {
		instance := func() websso.Store { return newStore(userClient(t, options), keys...) }
		return storetest.Instances{A: instance(), B: instance(), Advance: func(d time.Duration) { advance(t, d) }}
	})
	if advance(t, time.Hour) == 0 || advance(t, 0) != 0 {
		t.Error("no key was written, or one outlives its time")
	}
}

func TestStoreOnOneServer(t *testing.T) {
	asEachUser(t, func(t *testing.T, user []string) {
		server := proc.StartRedis(t, user)
		conformance(t, []*proc.Redis{server}, redis.UniversalOptions{Addrs: []string{server.Addr}})
	})
}

func TestStoreBehindSentinel(t *testing.T) {
	master := proc.StartRedis(t, manual().user)
	sentinel := proc.StartRedis(t, []string{"sentinel monitor sessions 127.0.0.1 " + master.Port + " 1"}, "--sentinel")
	conformance(t, []*proc.Redis{master}, redis.UniversalOptions{Addrs: []string{sentinel.Addr}, MasterName: "sessions"}, key1)
}

func TestStoreOnACluster(t *testing.T) {
	nodes := proc.StartCluster(t, manual().user...)
	conformance(t, nodes, redis.UniversalOptions{Addrs: []string{nodes[0].Addr, nodes[1].Addr, nodes[2].Addr}}, key1)
	for _, node := range nodes {
		testkit.WantText(t, node.Client().Info(t.Context(), "commandstats").Val(), "cmdstat_set:", "cmdstat_sadd:")
	}
	store := newStore(userClient(t, redis.UniversalOptions{Addrs: []string{nodes[0].Addr, nodes[1].Addr}}))
	for _, node := range nodes {
		limitMemory(t, node, "1")
		testkit.WantError(t, store.Ready(t.Context()), "OOM")
		limitMemory(t, node, "0")
	}
}

// instance is one of several behind the same public URL.
func instance(t *testing.T, store websso.Store, first *testkit.Service) *testkit.Service {
	return testkit.NewService(t, func(c *websso.Config) {
		if c.Store = store; first != nil {
			c.BaseURL = first.URL
		}
	})
}

func TestTwoInstances(t *testing.T) {
	server := proc.StartRedis(t, []string{"appendonly yes", "appendfsync no"})
	one := instance(t, newStore(server.Client(), key1), nil)
	two := instance(t, newStore(server.Client(), key1), one)
	admin := server.Client()

	t.Run("a login begun on one finishes on the other", func(t *testing.T) {
		b := testkit.NewBrowser(t)
		x := one.Begin(b, "/page")
		done := b.Send(saml2.Post(x.Success(upvstest.Self()), two.URL+"/saml/acs", ""))
		testkit.WantText(t, b.Follow(done).Want(t, 200, "").Body, "Jana Vzorová", "uri=/page")
	})

	t.Run("a logout on one holds on the other", func(t *testing.T) {
		b, _ := one.LogIn(upvstest.Self())
		copied := b.Clone(one.URL)
		before := two.LoggedIn(copied)
		b.Post(one.URL+"/saml/logout", nil).Want(t, 303, "")
		if !before || two.LoggedIn(copied) {
			t.Error("a logout started here does not hold")
		}

		b, login := one.LogIn(upvstest.Self())
		idp := one.IdP(testkit.Key("idp"))
		request := testkit.Must(idp.LogoutRequest(idp.Peer.Logout.Pick(true), saml2.NewID(), login, ""))
		before = two.LoggedIn(b)
		testkit.NewBrowser(t).Send(request).Want(t, 200, "")
		if !before || two.LoggedIn(b) {
			t.Error("a logout started by the IdP does not hold")
		}
		b.Post(two.URL+"/saml/slo", request.Form).Want(t, 400, middleware.CodeLogoutInvalid)
		testkit.WantText(t, two.Log.Take(), "is replayed")
	})

	t.Run("one response posted to both makes one session", func(t *testing.T) {
		for range 25 {
			testkit.Must(admin.FlushAll(t.Context()).Result())
			b := testkit.NewBrowser(t)
			form := saml2.Post(one.Begin(b, "/").Success(upvstest.Self()), "", "").Form
			var statuses [2]int
			var wg sync.WaitGroup
			for i, s := range []*testkit.Service{one, two} {
				clone := b.Clone(one.URL)
				wg.Go(func() { statuses[i] = clone.Post(s.URL+"/saml/acs", form).Status })
			}
			wg.Wait()
			if sessions := admin.Keys(t.Context(), "upvsauth:session:*").Val(); len(sessions) != 2 || statuses[0]+statuses[1] != 303+400 { // one session, and its note
				t.Fatalf("%d records, from %v", len(sessions), statuses)
			}
		}
	})

	b, _ := one.LogIn(upvstest.Self())
	server.Stop()
	for _, s := range []*testkit.Service{one, two} {
		b.Get(s.URL+"/optional").Want(t, 503, middleware.CodeUnavailable)
		testkit.WantError(t, s.Auth.Ready(t.Context()), "the store")
	}
	server.Start()
	for _, s := range []*testkit.Service{one, two} {
		proc.Eventually(t, "the session works again", func() bool { return b.Get(s.URL).Status == 200 })
	}
	one.LogIn(upvstest.Self())

	// A Redis that hangs is no different.
	testkit.Must(admin.ClientPause(t.Context(), time.Minute).Result())
	b.Get(one.URL).Want(t, 503, middleware.CodeUnavailable)
}

func TestSessionTakesOneRoundTrip(t *testing.T) {
	client, trips := proc.StartRedis(t, nil).Client(), &proc.RoundTrips{}
	client.AddHook(trips)
	s := instance(t, newStore(client, key1), nil)
	b, _ := s.LogIn(upvstest.Self())
	s.LoggedIn(b) // a first read costs two
	trips.Store(0)
	if b.Get(s.URL+"/both").Want(t, 200, ""); trips.Load() != 1 {
		t.Errorf("%d round trips", trips.Load())
	}
}

func TestRecordEncryption(t *testing.T) {
	client := proc.StartRedis(t, nil).Client()
	with := func(keys ...[]byte) *testkit.Service { return instance(t, newStore(client, keys...), nil) }
	refused := func(s *testkit.Service, b *testkit.Browser, cause string) {
		t.Helper()
		if s.LoggedIn(b) {
			t.Errorf("a session opens although %s", cause)
		}
		testkit.WantText(t, s.Log.Take(), cause)
	}
	old, login := with(key1).LogIn(upvstest.Self())
	oldKey := recordOf(with(), old)
	stored := strings.Join(client.Keys(t.Context(), "*").Val(), " ") + client.Get(t.Context(), oldKey).Val()
	testkit.WantNoText(t, stored, "rc://", "Jana", login.NameID, login.SessionIndex, old.Cookies(with().URL)[0].Value)

	rotated := with(key2, key1)
	fresh, _ := rotated.LogIn(upvstest.Statutory())
	if !rotated.LoggedIn(old) || !with(key2).LoggedIn(fresh) {
		t.Error("rotation loses a session")
	}
	refused(with(key2), old, "none of EncryptionKeys decrypts")
	for _, key := range client.Keys(t.Context(), "upvsauth:session:*").Val() {
		if key != oldKey {
			testkit.Must(client.Set(t.Context(), oldKey, client.Get(t.Context(), key).Val(), time.Hour).Result())
		}
	}
	refused(rotated, old, "none of EncryptionKeys decrypts") // another session's record
	plain, _ := with().LogIn(upvstest.Self())
	refused(rotated, plain, "is not encrypted")
}

// The files stand for what a release has stored. Never change them.
func TestVersion1ValuesOpen(t *testing.T) {
	client := proc.StartRedis(t, nil).Client()
	read := func(name string) string { return string(testkit.Must(os.ReadFile("../../testdata/" + name))) } //nolint:gosec // our fixtures
	for value, keys := range map[string][][]byte{"P" + read("session-v1.json"): nil, read("session-v1.sealed"): {key2, key1}} {
		id := testkit.V1SessionKey.String()
		testkit.Must(client.Set(t.Context(), "upvsauth:session:"+id, value, time.Hour).Result())
		for _, key := range []websso.Key{testkit.V1NameKey, testkit.V1IndexKey} {
			testkit.Must(client.SAdd(t.Context(), "upvsauth:logout:{"+key.String()+"}", id).Result())
		}
		s := instance(t, newStore(client, keys...), nil)
		get := func() testkit.Page { return testkit.NewBrowser(t).Get(s.URL, "Accept", "", "Cookie", testkit.V1Cookie) }
		testkit.WantText(t, get().Want(t, 200, "").Body, "delegation=delegated(1) level=3", "Peter Skúšobný", "roles=2")

		idp := s.IdP(testkit.Key("idp"))
		testkit.NewBrowser(t).Send(testkit.Must(idp.LogoutRequest(idp.Peer.Logout[0], saml2.NewID(), saml2.Login{NameID: "_name", SessionIndex: "_index"}, "")))
		get().Want(t, 401, middleware.CodeUnauthenticated)
	}
}
