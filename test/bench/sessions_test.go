package bench

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/dev/testkit"
	"github.com/upvsauth/upvsauth/internal/saml2"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// withAttributes returns a persona with that many. A real login has about 35.
func withAttributes(count int) upvstest.Persona {
	p := upvstest.Delegated()
	p.Attributes = map[string][]string{}
	for i := range count - len(testkit.Attributes(p)) {
		p.Attributes["Subject.Attribute"+strconv.Itoa(i)] = []string{"E0000079788"}
	}
	return p
}

// tap keeps the record of the last session that was put.
type tap struct {
	websso.Store
	record []byte
}

func (t *tap) Put(ctx context.Context, id websso.Key, entry websso.Entry) error {
	t.record = testkit.Must(entry.Session.MarshalBinary())
	return t.Store.Put(ctx, id, entry)
}

// sessions makes one real login, and stores count copies of it under the keys
// that docs/architecture.md describes.
func sessions(b *testing.B, name string, store websso.Store, count int) *subject {
	first := &tap{Store: store}
	s := testkit.NewService(b, func(c *websso.Config) { c.Store, c.Now = first, time.Now })
	browser, _ := s.LogIn(withAttributes(35))
	var cookies []string
	for i := range count {
		value, session := fmt.Sprintf("%043d", i), new(websso.Session)
		id := sha256.Sum256(fmt.Appendf(nil, "%c%s\x07session%c%s", len(s.Config.EntityID), s.Config.EntityID, len(value), value))
		logoutKeys := []websso.Key{sha256.Sum256(id[:]), sha256.Sum256(id[1:])}
		testkit.Must(0, session.UnmarshalBinary(first.record))
		testkit.Must(0, store.Put(b.Context(), id, websso.Entry{Session: session, LogoutKeys: logoutKeys, TTL: time.Hour}))
		cookies = append(cookies, browser.Cookies(s.URL)[0].Name+"="+value)
	}
	s.Config.Store = store
	return served(b, name, required(testkit.Must(websso.New(s.Config))), "Cookie", shuffled(cookies))
}

func BenchmarkSessions(b *testing.B) {
	client, trips := proc.StartRedis(b, nil).Client(), &proc.RoundTrips{}
	client.AddHook(trips)
	store := testkit.Must(redisstore.New(redisstore.Config{Client: client, EncryptionKeys: [][]byte{bytes.Repeat([]byte{1}, 32)}}))
	peer, memory := samlspSession(b), sessions(b, "upvsauth, in memory", &websso.MemoryStore{}, 1)
	inRedis := sessions(b, "upvsauth, encrypted in Redis on loopback", store, 1)
	measure(peer, memory, inRedis)
	table("Sessions", peer, memory, inRedis)
	atLeast("in memory, times as fast as samlsp", peer.time/memory.time, 30)

	trips.Store(0)
	send := inRedis.prepare()
	for n := range 100 {
		send(n)
	}
	atMost("in Redis, round trips", float64(trips.Load())/100, 1)
}

func BenchmarkTenTimesTheSessions(b *testing.B) {
	before := testkit.HeapInUse()
	large := sessions(b, "100,000", &websso.MemoryStore{MaxSessions: 100_001}, 100_000)
	each := (testkit.HeapInUse() - before) / 100_000
	compareSizes("Sessions in memory", sessions(b, "10,000", &websso.MemoryStore{}, 10_000), large)
	fmt.Printf("  memory for each session of 35 attributes: %d bytes\n", each)
}

// forgetful lets one assertion pass again and again.
type forgetful struct{ websso.Store }

func (forgetful) UseOnce(context.Context, websso.Key, time.Duration) (bool, error) { return true, nil }

func BenchmarkResponseSize(b *testing.B) {
	s := testkit.NewService(b, func(c *websso.Config) { c.Store = forgetful{} })
	x := s.Answering("_r")
	var subjects []*subject
	var sizes, allocated []float64
	for _, attributes := range []int{35, 520} {
		xml := saml2.Serialize(x.Success(withAttributes(attributes)))
		verify := func(int) { testkit.Must(s.SSO.VerifyResponse(b.Context(), xml, "_r")) }
		subjects = append(subjects, &subject{name: strconv.Itoa(len(xml)) + " bytes", prepare: func() func(int) { return verify }})
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		verify(0)
		runtime.ReadMemStats(&after)
		sizes, allocated = append(sizes, float64(len(xml))), append(allocated, float64(after.TotalAlloc-before.TotalAlloc))
	}
	measure(subjects...)
	table("Verifying a SAML response", subjects...)
	growth := sizes[1] / sizes[0]
	fmt.Printf("  %.1f times the size; %.1f and %.1f MB allocated\n", growth, allocated[0]/1e6, allocated[1]/1e6)
	atMost("growth of time, against that of size", subjects[1].time/subjects[0].time/growth, 1.5)
	atMost("growth of memory, against that of size", allocated[1]/allocated[0]/growth, 1.5)
}
