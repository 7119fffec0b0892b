package bench

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/redisstore"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// BenchmarkOverHTTP is what a service feels: a real server, under wrk.
func BenchmarkOverHTTP(b *testing.B) {
	key := testkit.RSAKey("a")
	keys, headers := testkit.NewIssuer(b, key), sign(key, 2000, 1)
	serve := func(name string, handler http.Handler, header string, values []string) *load {
		server := httptest.NewServer(handler)
		b.Cleanup(server.Close)
		return &load{name: name, url: server.URL + "/", header: header, values: values}
	}
	tokens := func(name string, config bearer.Config) *load {
		authenticator := ours(b, keys, 1, config)
		b.Cleanup(func() { _ = authenticator.Close() })
		return serve(name, required(authenticator), authorization, headers)
	}
	sessions := func(name string, store websso.Store) *load {
		people := newCrowd(b, store, 2000)
		return serve(name, required(testkit.Must(websso.New(people.config))), "Cookie", people.cookies)
	}
	runLoads(b, "Over HTTP, with 2,000 credentials",
		serve("no middleware, sent the same tokens", final, authorization, headers),
		tokens("upvsauth, tokens", bearer.Config{}),
		tokens("upvsauth, tokens with the cache off", bearer.Config{DisableCache: true}),
		serve("golang-jwt", golangJWT(key, issuerName(0)), authorization, headers),
		sessions("upvsauth, sessions in memory", &websso.MemoryStore{}),
		sessions("upvsauth, sessions in Redis", testkit.Must(redisstore.New(redisstore.Config{
			Client: proc.StartRedis(b, nil).Client(), EncryptionKeys: [][]byte{make([]byte, 32)},
		}))))
}
