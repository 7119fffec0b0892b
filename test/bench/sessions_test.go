package bench

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"math"
	"runtime"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// attributes returns a persona's, cut or padded to count. A real login has about 35.
func attributes(count int) map[string][]string {
	all := testkit.Attributes(upvstest.Delegated())
	needed := []string{
		"ActorID", "ActorIDSector", "Actor.UPVSIdentityID", "Actor.FormattedName", "QAALevel", "DelegationType",
		"SubjectID", "SubjectIDSector", "Subject.UPVSIdentityID", "Subject.FormattedName", "Roles",
	}
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if len(all) > count && !slices.Contains(needed, name) {
			delete(all, name)
		}
	}
	for len(all) < count {
		all["Subject.Attribute"+strconv.Itoa(len(all))] = []string{"E0000079788"}
	}
	return all
}

// tap keeps the last session that was put.
type tap struct {
	websso.Store
	record []byte
	lists  []websso.Key
}

func (t *tap) Put(ctx context.Context, id websso.Key, entry websso.Entry) error {
	t.record, t.lists = testkit.Must(entry.Session.MarshalBinary()), entry.LogoutKeys
	return t.Store.Put(ctx, id, entry)
}

// crowd is copies of one real login, under the keys that docs/stored-data.md describes.
// Each is on logout lists of its own, as the logins of different people are.
type crowd struct {
	config  websso.Config
	ids     []websso.Key
	cookies []string
	lists   []websso.Key // of the real login, which each record names
}

func newCrowd(b *testing.B, store websso.Store, count int, options ...func(*websso.Config)) (c crowd) {
	first := &tap{Store: &websso.MemoryStore{}}
	s := testkit.NewService(b, func(c *websso.Config) {
		c.Store, c.Now = first, time.Now
		for _, option := range options {
			option(c)
		}
	})
	browser := testkit.NewBrowser(b)
	x := s.Begin(browser, "/")
	x.Deliver(browser, x.Wrap(x.Assertion(x.Login, attributes(35)))).Want(b, 303, "")
	c.config, c.lists = s.Config, first.lists
	c.config.Store, c.config.Now = store, nil
	for i := range count {
		value, entry := fmt.Sprintf("%043d", i), websso.Entry{Session: new(websso.Session), TTL: time.Hour}
		id := sha256.Sum256(fmt.Appendf(nil, "%c%s\x07session%c%s", len(s.Config.EntityID), s.Config.EntityID, len(value), value))
		for n := range first.lists {
			entry.LogoutKeys = append(entry.LogoutKeys, sha256.Sum256(id[n:]))
		}
		testkit.Must(0, entry.Session.UnmarshalBinary(first.record))
		testkit.Must(0, store.Put(b.Context(), id, entry))
		c.ids, c.cookies = append(c.ids, id), append(c.cookies, browser.Cookies(s.URL)[0].Name+"="+value)
	}
	return c
}

func (c crowd) subject(b *testing.B, name string) *subject {
	return served(b, name, required(testkit.Must(websso.New(c.config))), "Cookie", shuffled(c.cookies))
}

func BenchmarkSessionsInMemory(b *testing.B) {
	few, many := samlspSession(b, 12), samlspSession(b, 35)
	memory := newCrowd(b, &websso.MemoryStore{}, 1).subject(b, "upvsauth, 35 attributes")
	measure(few, many, memory)
	table("Sessions in memory", few, many, memory)
	atLeast("times as fast as samlsp with 12 attributes", few.against(memory), 70)
}

func recordKey(id websso.Key) string { return "upvsauth:session:" + id.String() }

func indexKey(list websso.Key) string { return "upvsauth:logout:{" + list.String() + "}" }

// bareChecks is the floor of a read that notices an evicted index: the store's commands, and nothing else.
func bareChecks(b *testing.B, client redis.UniversalClient, people crowd) *subject {
	const indexes = 4 // the actor's, the subject's, the NameID's and the SessionIndex's
	var commands [][][]any
	for _, id := range people.ids {
		read := [][]any{{"get", recordKey(id)}}
		for _, list := range people.lists[:indexes] {
			read = append(read, []any{"sismember", indexKey(list), id.String()})
		}
		commands = append(commands, read)
	}
	return &subject{name: "a bare pipeline of that and four SISMEMBER", prepare: func() func(int) {
		return func(n int) {
			pipe := client.Pipeline()
			for _, command := range commands[n%len(commands)] {
				pipe.Do(b.Context(), command...)
			}
			testkit.Must(pipe.Exec(b.Context()))
		}
	}}
}

func bareGET(b *testing.B, client redis.UniversalClient, ids []websso.Key) *subject {
	var keys []string
	for _, id := range ids {
		keys = append(keys, recordKey(id))
	}
	return &subject{name: "a bare GET of the record", prepare: func() func(int) {
		return func(n int) { testkit.Must(client.Get(b.Context(), keys[n%len(keys)]).Bytes()) }
	}}
}

func redisStore(client redis.UniversalClient) websso.Store {
	return testkit.Must(redisstore.New(redisstore.Config{Client: client, EncryptionKeys: [][]byte{bytes.Repeat([]byte{1}, 32)}}))
}

func inRedis(b *testing.B, count int, options ...func(*websso.Config)) (crowd, redis.UniversalClient) {
	client := proc.StartRedis(b, nil).Client()
	people := newCrowd(b, redisStore(client), count, options...)
	for _, id := range people.ids { // a read checks these sets
		for _, list := range people.lists {
			testkit.Must(client.SAdd(b.Context(), indexKey(list), id.String()).Result())
		}
	}
	return people, client
}

func BenchmarkSessionsInRedis(b *testing.B) {
	people, client := inRedis(b, 1000)
	floor, known := bareGET(b, client, people.ids), people.subject(b, "upvsauth, encrypted")
	first := &subject{name: "  an instance's first read of a session", limit: len(people.ids), prepare: func() func(int) {
		people.config.Store = redisStore(client)
		return people.subject(b, "").prepare()
	}}
	checks := bareChecks(b, client, people)
	measure(floor, checks, known, first)
	table("1,000 sessions in Redis on loopback", floor, checks, known, first)
	atMost("against a bare GET", known.against(floor), 1.2)
	timeNoWorse("against the bare pipeline, which is its floor", known.against(checks), 1.2)
	atMost("allocations", math.Round(known.allocs), 25)

	trips := &proc.RoundTrips{}
	client.AddHook(trips)
	send := first.prepare()
	for n := range 2000 {
		send(n)
	}
	atMost("round trips for a first read and a second", float64(trips.Load())/1000, 3)
}

// BenchmarkFirstClickInRedis is the usual request of a person who reads a page: the record must be
// decoded again, and the session extended.
func BenchmarkFirstClickInRedis(b *testing.B) {
	people, client := inRedis(b, 500, func(c *websso.Config) { c.IdleTimeout, c.SessionLifetime = 20*time.Minute, 8*time.Hour })
	now := time.Now()
	people.config.Now = func() time.Time { return now }
	clicks := func(name string, store func() websso.Store) *subject {
		return &subject{name: name, limit: len(people.ids), prepare: func() func(int) {
			now, people.config.Store = now.Add(61*time.Second), store()
			return people.subject(b, "").prepare()
		}}
	}
	floor, same := bareGET(b, client, people.ids), people.config.Store
	known := clicks("upvsauth, encrypted", func() websso.Store { return same })
	first := clicks("  on an instance that is new to the session", func() websso.Store { return redisStore(client) })
	measure(floor, known, first)
	table("A session's first request in a minute, in Redis", floor, known, first)
	atMost("allocations", math.Round(known.allocs), 168)

	trips := &proc.RoundTrips{}
	client.AddHook(trips)
	send := known.prepare()
	for n := range people.ids {
		send(n)
	}
	if trips.Load() < int64(2*len(people.ids)) {
		b.Fatal("the sessions were not extended")
	}
	atMost("round trips", float64(trips.Load())/float64(len(people.ids)), 2)
}

func BenchmarkTenTimesTheSessions(b *testing.B) {
	compareSizes("Sessions in memory",
		newCrowd(b, &websso.MemoryStore{}, 10_000).subject(b, "10,000"), newCrowd(b, &websso.MemoryStore{}, 100_000).subject(b, "100,000"))
}

func BenchmarkSessionsExpire(b *testing.B) {
	const count = 100_000
	clock := &testkit.Clock{}
	store := &websso.MemoryStore{MaxSessions: 2 * count, Now: clock.Now}
	empty := testkit.HeapInUse()
	newCrowd(b, store, count)
	full := testkit.HeapInUse() - empty
	fmt.Printf("\n100,000 sessions of 35 attributes expire at once\n")
	atMost("KB of memory for each, before", float64(full)/count/1000, 2.5)

	// The store's steps of a login, once a millisecond for two seconds.
	clock.Advance(2 * time.Hour)
	var longest time.Duration
	ticks := time.Tick(time.Millisecond)
	for n := range 2000 {
		<-ticks
		start, id := time.Now(), sha256.Sum256(strconv.AppendInt(nil, int64(n), 10))
		testkit.Must(store.UseOnce(b.Context(), id, time.Hour))
		testkit.Must(0, store.Put(b.Context(), id, websso.Entry{Session: new(websso.Session), LogoutKeys: []websso.Key{id}, TTL: time.Hour}))
		longest = max(longest, time.Since(start))
	}
	atMost("ms of a login's longest wait", longest.Seconds()*1000, 5)

	newCrowd(b, store, count)
	clock.Advance(2 * time.Hour)
	for range 2000 {
		<-ticks
		_, _ = store.Get(b.Context(), websso.Key{})
	}
	atMost("per cent of their memory that is left after two seconds without a write", 100*float64(testkit.HeapInUse()-empty)/float64(full), 1)
	runtime.KeepAlive(store)
}
