package e2e

import (
	"crypto/rand"
	"errors"
	"regexp"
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
)

// redisManual is what the manual tells an operator to set.
type redisManual struct {
	server, sentinel, user []string
	replicas               int
}

var manual = sync.OnceValue(func() redisManual {
	page := manualPage("stores.md")
	blocks := regexp.MustCompile("(?s)```conf\\s+(.*?)\\s+```").FindAllStringSubmatch(page, -1)
	lines := func(i int) []string { return strings.Split(blocks[i][1], "\n") }
	return redisManual{lines(0), lines(1), lines(2), strings.Count(page, "Set `Replicas: 1`")}
})

// releasedUser is the one that the manual of 1943753 has.
var releasedUser = []string{"user upvsauth on >PASSWORD ~upvsauth:* +get +set +del +eval +evalsha +sadd +smembers +pttl +pexpire +wait +cluster|slots +command +asking"}

// asEachUser runs test with the lines that make the manual's user, and the released one.
func asEachUser(t *testing.T, test func(t *testing.T, user []string)) {
	t.Run("the manual's user", func(t *testing.T) { test(t, manual().user) })
	t.Run("the released user", func(t *testing.T) { test(t, releasedUser) })
}

func userClient(t *testing.T, options redis.UniversalOptions) redis.UniversalClient {
	options.Username, options.Password = "upvsauth", "PASSWORD"
	return proc.RedisClient(t, &options)
}

func limitMemory(t *testing.T, server *proc.Redis, bytes string) {
	testkit.Must(server.Client().ConfigSet(t.Context(), "maxmemory", bytes).Result())
}

func randomKey() (key websso.Key) {
	_, _ = rand.Read(key[:])
	return key
}

func storeEntry(logoutKeys ...websso.Key) websso.Entry {
	entry := releasedEntry(time.Hour, logoutKeys...)
	entry.Issued = testkit.Epoch
	return entry
}

func wantIs(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

func wantStored(t *testing.T, store websso.Store, id websso.Key, want error) {
	t.Helper()
	_, err := store.Get(t.Context(), id)
	wantIs(t, err, want)
}

func TestStoreWhenEveryReplyIsLostOnce(t *testing.T) {
	server := proc.StartRedis(t, manual().user)
	lossy := proc.StartLossy(t, server)
	lossy.On.Store(true)
	conformance(t, []*proc.Redis{server}, redis.UniversalOptions{Addrs: []string{lossy.Addr}, MinRetryBackoff: -1, MaxRetryBackoff: -1}, key1)
	if lossy.Dropped.Load() < 100 {
		t.Errorf("only %d replies were lost", lossy.Dropped.Load())
	}
}

func TestRepeatedWriteThatFilledRedis(t *testing.T) {
	ctx, server, id := t.Context(), proc.StartRedis(t, manual().user), randomKey()
	admin, lossy := server.Client(), proc.StartLossy(t, server)
	lossy.OnDrop = func() { admin.ConfigSet(ctx, "maxmemory", "1") }
	store := newStore(userClient(t, redis.UniversalOptions{Addrs: []string{lossy.Addr}}), key1)
	for name, write := range map[string]func() bool{
		"Put":     func() bool { return store.Put(ctx, id, storeEntry()) == nil },
		"UseOnce": func() bool { first, err := store.UseOnce(ctx, randomKey(), time.Hour); return first && err == nil },
	} {
		for _, on := range []bool{false, true} { // the first loads the script
			limitMemory(t, server, "0")
			if lossy.On.Store(on); !write() {
				t.Errorf("%s failed", name)
			}
		}
	}
	if lossy.Dropped.Load() != 2 {
		t.Errorf("%d replies were lost", lossy.Dropped.Load())
	}
}

func TestFullRedis(t *testing.T) {
	ctx, server := t.Context(), proc.StartRedis(t, nil)
	store := newStore(server.Client(), key1)
	s := instance(t, store, nil)
	own, _ := s.LogIn(upvstest.Self())
	named, login := s.LogIn(upvstest.Self())
	kept, closed := randomKey(), randomKey()
	wantIs(t, store.Put(ctx, kept, storeEntry(randomKey())), nil)
	limitMemory(t, server, "1")

	b := testkit.NewBrowser(t)
	x := s.Begin(b, "/")
	x.Deliver(b, x.Success(upvstest.Self())).Want(t, 503, middleware.CodeUnavailable)
	testkit.WantText(t, s.Log.Take(), "OOM")
	testkit.WantError(t, store.Put(ctx, randomKey(), storeEntry()), "OOM")
	testkit.WantError(t, store.Update(ctx, kept, storeEntry(randomKey())), "OOM")
	wantStored(t, store, kept, nil)
	undated := storeEntry(randomKey())
	undated.Issued = time.Time{}
	testkit.WantError(t, store.Put(ctx, randomKey(), undated), "OOM")
	if count := len(server.Client().Keys(ctx, "upvsauth:session:*").Val()); count != 3+2 { // each of the two logins has a note
		t.Errorf("%d sessions and notes", count)
	}

	for range 2 { // a double click
		testkit.Receive(t, own.Clone(s.URL).Post(s.URL+"/saml/logout", nil).Next(), "LogoutRequest")
	}
	idp := s.IdP(testkit.Key("idp"))
	request := testkit.Must(idp.LogoutRequest(idp.Peer.Logout.Pick(true), saml2.NewID(), login, ""))
	if !obeyed(t, b.Send(request)) || s.LoggedIn(own) || s.LoggedIn(named) {
		t.Error("a logout failed")
	}
	b.Send(request).Want(t, 400, middleware.CodeLogoutInvalid)
	testkit.WantText(t, s.Log.Take(), "is replayed")

	// The mark is written too, for a login that the logout has overtaken.
	wantIs(t, store.Logout(ctx, closed, testkit.Epoch.Add(time.Second), time.Hour), nil)
	limitMemory(t, server, "0")
	wantIs(t, store.Put(ctx, randomKey(), storeEntry(closed)), websso.ErrLoggedOut)
	wantIs(t, store.Update(ctx, randomKey(), storeEntry(closed)), websso.ErrNoSession)
}

func TestOnlyReplicasNeedsWait(t *testing.T) {
	server := proc.StartRedis(t, []string{manual().user[0] + " -wait"})
	client := userClient(t, redis.UniversalOptions{Addrs: []string{server.Addr}})
	wantIs(t, newStore(client).Delete(t.Context(), randomKey()), nil)
	waiting := testkit.Must(redisstore.New(redisstore.Config{Client: client, Replicas: 1}))
	testkit.WantError(t, waiting.Ready(t.Context()), "NOPERM", "wait")
}

func TestUpdateThatCannotListTheSession(t *testing.T) {
	ctx, server, id := t.Context(), proc.StartRedis(t, manual().user), randomKey()
	store := newStore(userClient(t, redis.UniversalOptions{Addrs: []string{server.Addr}}))
	wantIs(t, store.Put(ctx, id, storeEntry(randomKey())), nil)
	testkit.Must(server.Client().ACLSetUser(ctx, "upvsauth", "-sadd").Result())
	testkit.WantError(t, store.Update(ctx, id, storeEntry(randomKey())), "user")
	wantStored(t, store, id, nil)
}

// Only websso's extension of a session that it has just read takes the store's short way.
func TestAnExtensionIsWholeOrLeavesTheRecord(t *testing.T) {
	type servers struct {
		master, replica *proc.Redis
		lossy           *proc.Lossy
	}
	for name, c := range map[string]struct {
		replicas int
		fault    func(*testing.T, servers)
		cause    string // of the failure
	}{
		"a reply is lost":     {fault: func(_ *testing.T, s servers) { s.lossy.On.Store(true) }},
		"Redis is full":       {fault: func(t *testing.T, s servers) { limitMemory(t, s.master, "1") }},
		"the replica follows": {replicas: 1, fault: func(*testing.T, servers) {}},
		"the replica is lost": {replicas: 1, fault: func(_ *testing.T, s servers) { s.replica.Freeze() }, cause: "too few replicas"},
		"Redis takes no writes": {cause: "NOREPLICAS", fault: func(t *testing.T, s servers) {
			testkit.Must(s.master.Client().ConfigSet(t.Context(), "min-replicas-to-write", "2").Result())
		}},
	} {
		t.Run(name, func(t *testing.T) {
			master, replica := proc.StartPair(t, manual().user)
			admin, lossy := master.Client(), proc.StartLossy(t, master)
			client := userClient(t, redis.UniversalOptions{Addrs: []string{lossy.Addr}})
			s := testkit.NewService(t, func(config *websso.Config) {
				config.Store = testkit.Must(redisstore.New(redisstore.Config{Client: client, Replicas: c.replicas}))
				config.IdleTimeout, config.SessionLifetime = 10*time.Minute, 8*time.Hour
			})
			b, _ := s.LogIn(upvstest.Delegated())
			b.Get(s.URL).Want(t, 200, "")
			before := admin.Get(t.Context(), recordOf(s, b)).Val()

			s.Clock.Advance(2 * time.Minute)
			c.fault(t, servers{master, replica, lossy})
			if status := b.Post(s.URL+"/saml/session", nil).Status; (status == 200) != (c.cause == "") { // unlike a page, this waits for the write
				t.Error("the extension got", status)
			}
			testkit.WantText(t, s.Log.Take(), c.cause)
			if extended := testkit.Must(admin.Get(t.Context(), recordOf(s, b)).Result()) != before; extended != (c.cause == "") {
				t.Error("the record is extended:", extended)
			}
			if lossy.On.Load() && lossy.Dropped.Load() != 2 {
				t.Errorf("%d replies were lost, want the read's and the extension's", lossy.Dropped.Load())
			}
			b.Get(s.URL).Want(t, 200, "")
		})
	}
}

func TestLogoutInTheMiddleOfAnUpdate(t *testing.T) {
	ctx, server, id := t.Context(), proc.StartRedis(t, nil), randomKey()
	direct, lossy := newStore(server.Client()), proc.StartLossy(t, server)
	wantIs(t, direct.Put(ctx, id, storeEntry(randomKey())), nil)
	lossy.OnDrop = func() {
		if lossy.Dropped.Load() == 2 { // Update has seen the session, and is listing it
			wantIs(t, direct.Delete(ctx, id), nil)
		}
	}
	lossy.On.Store(true)
	store := newStore(proc.RedisClient(t, &redis.UniversalOptions{Addrs: []string{lossy.Addr}}))
	wantIs(t, store.Update(ctx, id, storeEntry(randomKey())), websso.ErrNoSession)
	wantStored(t, direct, id, websso.ErrNoSession)
}

func TestValueOfAnUnknownFormat(t *testing.T) {
	client, id := proc.StartRedis(t, nil).Client(), randomKey()
	for _, value := range []string{"", "X{}"} {
		testkit.Must(client.Set(t.Context(), "upvsauth:session:"+id.String(), value, time.Hour).Result())
		_, err := newStore(client, key1).Get(t.Context(), id)
		wantIs(t, err, websso.ErrNoSession)
		testkit.WantError(t, err, "a format that this release does not know")
	}
}

func TestClusterOutOfReachIsNotReady(t *testing.T) {
	server := proc.StartRedis(t, nil)
	server.Stop()
	client := proc.RedisClient(t, &redis.UniversalOptions{Addrs: []string{server.Addr}, IsClusterMode: true, DialerRetries: 1})
	testkit.WantError(t, newStore(client).Ready(t.Context()), "refused")
}

func TestMarksOfVersion1(t *testing.T) {
	ctx, client, old, fresh := t.Context(), proc.StartRedis(t, nil).Client(), randomKey(), randomKey()
	version1 := func(key websso.Key) bool {
		return testkit.Must(client.SetNX(ctx, "upvsauth:once:"+key.String(), "1", time.Hour).Result())
	}
	ours := func(key websso.Key) bool { return testkit.Must(newStore(client).UseOnce(ctx, key, time.Hour)) }
	if !version1(old) || ours(old) || !ours(fresh) || version1(fresh) {
		t.Error("one release does not see the other's mark")
	}
}

func TestRedisReady(t *testing.T) {
	ctx, server := t.Context(), proc.StartRedis(t, manual().user)
	admin := server.Client()
	s := instance(t, newStore(userClient(t, redis.UniversalOptions{Addrs: []string{server.Addr}, MaxRetries: -1})), nil)
	do := func(command string) {
		var args []any
		for _, word := range strings.Fields(command) {
			args = append(args, word)
		}
		testkit.Must(admin.Do(ctx, args...).Result())
	}
	faults := [][3]string{
		{"REPLICAOF 127.0.0.1 " + proc.StartRedis(t, nil).Port, "READONLY", "REPLICAOF NO ONE"},
		{"CONFIG SET maxmemory 1", "OOM", "CONFIG SET maxmemory 0"},
		{"CONFIG SET min-replicas-to-write 1", "NOREPLICAS", "CONFIG SET min-replicas-to-write 0"},
		{"ACL SETUSER upvsauth resetkeys ~upvsauth:session:*", "NOPERM", "ACL SETUSER upvsauth ~upvsauth:*"},
	}
	for _, command := range strings.Fields("get set del eval evalsha sadd smembers pttl pexpire") {
		faults = append(faults, [3]string{"ACL SETUSER upvsauth -" + command, "user", "ACL SETUSER upvsauth +" + command})
	}
	for _, fault := range faults {
		t.Run(fault[0], func(t *testing.T) {
			do(fault[0])
			err := s.Auth.Ready(ctx)
			do(fault[2])
			testkit.WantError(t, err, "a trial write failed", fault[1])
			wantIs(t, s.Auth.Ready(ctx), nil)
		})
	}
	if left := admin.Keys(ctx, "*").Val(); len(left) > 0 {
		t.Errorf("Ready left %v", left)
	}
}

func TestWritesWaitForTheReplica(t *testing.T) {
	master, replica := proc.StartPair(t, nil)
	ctx, id, name := t.Context(), randomKey(), randomKey()
	store := testkit.Must(redisstore.New(redisstore.Config{Client: master.Client(), Replicas: 1}))
	wantIs(t, store.Ready(ctx), nil)
	wantIs(t, store.Put(ctx, id, storeEntry(name)), nil)
	wantStored(t, newStore(replica.Client()), id, nil)

	replica.Freeze()
	var calls sync.WaitGroup
	for _, call := range []func() error{
		func() error { return store.Ready(ctx) },
		func() error { return store.Put(ctx, randomKey(), storeEntry(randomKey())) },
		func() error { return store.Delete(ctx, randomKey()) },
		func() error { _, err := store.UseOnce(ctx, randomKey(), time.Hour); return err },
	} {
		calls.Go(func() { testkit.WantError(t, call(), "too few replicas", "0 of 1") })
	}
	calls.Wait()
	testkit.WantError(t, store.Logout(ctx, name, time.Now(), time.Hour), "too few replicas")
	proc.Eventually(t, "the master has ended the session all the same", func() bool {
		_, err := store.Get(ctx, id)
		return errors.Is(err, websso.ErrNoSession)
	})
	wantIs(t, newStore(master.Client()).Delete(ctx, id), nil) // without Replicas nothing waits
}
