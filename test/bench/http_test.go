package bench

import (
	"context"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// BenchmarkOverHTTP is what a service feels: a real server, under wrk.
func BenchmarkOverHTTP(b *testing.B) {
	key := testkit.RSAKey("a")
	keys, headers := testkit.NewIssuer(b, key), sign(key, 2000, 1)
	tokens := func(name string, config bearer.Config) *load {
		authenticator := ours(b, keys, 1, config)
		b.Cleanup(func() { _ = authenticator.Close() })
		return overHTTP(b, name, required(authenticator), authorization, headers)
	}
	runLoads(b, "Over HTTP, with 2,000 credentials",
		overHTTP(b, "no middleware, sent the same tokens", final, authorization, headers),
		tokens("upvsauth, tokens", bearer.Config{}),
		tokens("upvsauth, tokens with the cache off", bearer.Config{DisableCache: true}),
		overHTTP(b, "golang-jwt", golangJWT(key, issuerName(0)), authorization, headers),
		newCrowd(b, &websso.MemoryStore{}, 2000).load(b, "upvsauth, sessions in memory"))
}

// unchecked hides websso's context from a store, which then checks no set against eviction.
type unchecked struct{ websso.Store }

type withoutValues struct{ context.Context }

func (withoutValues) Value(any) any { return nil }

func (u unchecked) Get(ctx context.Context, id websso.Key) (*websso.Session, error) {
	return u.Store.Get(withoutValues{ctx}, id)
}

func BenchmarkRedisOverHTTP(b *testing.B) {
	people, client := inRedis(b, 2000)
	bare, ours := overHTTP(b, "no middleware, sent tokens", final, authorization, sign(testkit.RSAKey("a"), 2000, 1)), people.load(b, "upvsauth, sessions in Redis")
	people.config.Store = unchecked{redisStore(client)}
	floor := people.load(b, "  its floor, without the check of sets")
	testkit.Must(client.ACLSetUser(b.Context(), "limited", "on", ">PASSWORD", "~*", "+@all", "-sismember").Result())
	one, _ := client.(*redis.Client)
	people.config.Store = redisStore(proc.RedisClient(b, &redis.UniversalOptions{Addrs: []string{one.Options().Addr}, Username: "limited", Password: "PASSWORD"}))
	oneGET := people.bareRead(b, "a handler that makes one bare GET", func(ctx context.Context, id websso.Key) error {
		return client.Get(ctx, recordKey(id)).Err()
	})
	runLoads(b, "Over HTTP, with 2,000 sessions in Redis", bare, ours, floor, people.load(b, "  as a user without SISMEMBER"), oneGET)
	rateNoWorse("against one bare GET", ours.against(oneGET), 0.88)
}

// bareRead is a handler that only reads one of the crowd's records from the store.
func (c crowd) bareRead(b *testing.B, name string, read func(context.Context, websso.Key) error) *load {
	var requests atomic.Int64
	return overHTTP(b, name, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if read(r.Context(), c.ids[int(requests.Add(1))%len(c.ids)]) != nil {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		final(w, r)
	}), "Cookie", c.cookies)
}

func overHTTP(b *testing.B, name string, handler http.Handler, header string, values []string) *load {
	server := httptest.NewServer(handler)
	b.Cleanup(server.Close)
	return &load{name: name, url: server.URL + "/", header: header, values: values}
}

func (c crowd) load(b *testing.B, name string) *load {
	return overHTTP(b, name, required(testkit.Must(websso.New(c.config))), "Cookie", c.cookies)
}
