package bench

import (
	"cmp"
	"context"
	"crypto/elliptic"
	"crypto/sha256"
	"fmt"
	"math"
	mathrand "math/rand/v2"
	"net/http"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
)

const authorization = "Authorization"

func issuerName(i int) string { return "https://issuer.example/" + strconv.Itoa(i) }

// sign returns headers with different tokens, spread over the issuers.
func sign(key testkit.TokenKey, count, issuers int) (headers []string) {
	for i := range count {
		headers = append(headers, "Bearer "+key.Sign(testkit.Claims(issuerName(i%issuers), time.Now()).With(testkit.JSON{
			"jti": testkit.Quote(uuid.NewString()), "client_id": `"my-client"`,
		})))
	}
	return headers
}

// shuffled keeps the order of use from matching the order in memory.
func shuffled(values []string) []string {
	values = slices.Clone(values)
	mathrand.Shuffle(len(values), func(i, j int) { values[i], values[j] = values[j], values[i] }) //nolint:gosec // no secret
	for i, value := range values {
		values[i] = strings.Clone(value)
	}
	return values
}

func required(authenticator middleware.Authenticator) http.Handler {
	return testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{authenticator}})).Required(final)
}

// ours returns a new authenticator that has its keys.
func ours(b *testing.B, keys *testkit.Issuer, issuers int, config bearer.Config) *bearer.Authenticator {
	for i := range issuers {
		config.Issuers = append(config.Issuers, bearer.Issuer{URL: issuerName(i), JWKSURL: keys.URL + "/jwks", Audiences: []string{testkit.Audience}})
	}
	tokens := testkit.Must(bearer.New(config))
	return testkit.Must(tokens, tokens.Ready(b.Context()))
}

// seen returns the case of tokens that are all in the cache.
func seen(b *testing.B, name string, keys *testkit.Issuer, issuers int, headers []string) *subject {
	tokens := ours(b, keys, issuers, bearer.Config{})
	b.Cleanup(func() { _ = tokens.Close() })
	handler := required(tokens)
	send := requests(b, handler, authorization, headers)
	for n := range headers {
		send(n)
	}
	return served(b, name, handler, authorization, shuffled(headers))
}

// unseen returns the case in which each token is verified and then cached.
func unseen(b *testing.B, name string, keys *testkit.Issuer, issuers int, config bearer.Config, headers []string) *subject {
	tokens := ours(b, keys, issuers, config)
	b.Cleanup(func() { _ = tokens.Close() })
	return &subject{name: name, limit: len(headers), prepare: func() func(int) {
		_ = tokens.Close()
		tokens = ours(b, keys, issuers, config)
		return requests(b, required(tokens), authorization, headers)
	}}
}

func BenchmarkTokens(b *testing.B) {
	for _, key := range []testkit.TokenKey{testkit.RSAKey("a"), testkit.ECKey("a", "ES256", elliptic.P256()), testkit.EdKey("a")} {
		keys, headers := testkit.NewIssuer(b, key), sign(key, 5000, 1)
		floor, others := bare(key, headers), peers(b, key, issuerName(0), headers)
		fresh := unseen(b, "upvsauth, a new token", keys, 1, bearer.Config{}, headers)
		full := unseen(b, "upvsauth, a new token into a full cache", keys, 1, bearer.Config{CacheBytes: 1 << 20}, headers)
		off := unseen(b, "upvsauth, cache off", keys, 1, bearer.Config{DisableCache: true}, headers)
		hot := seen(b, "upvsauth, a token seen before", keys, 1, headers[:1])
		all := slices.Concat([]*subject{floor}, others, []*subject{fresh, full, off, hot})
		measure(all...)

		table(fmt.Sprintf("%s, tokens of %d bytes", key.Alg, len(headers[0])-len("Bearer ")), all...)
		fastest := slices.MinFunc(others, func(a, b *subject) int { return cmp.Compare(a.against(floor), b.against(floor)) })
		atLeast("seen before, times as fast as "+fastest.name, fastest.against(hot), 30)
		atLeast("new token, times as fast as "+fastest.name, fastest.against(fresh), 1)
		if key.Alg == "RS256" { // whose signature is so quick to check that the claims weigh more
			timeNoWorse("new token, against bare verification", fresh.against(floor), 1.24)
		} else {
			atMost("new token, against bare verification", fresh.against(floor), 1.15)
		}
	}
}

// control is the least that a caching middleware must do.
func control(b *testing.B, header string) *subject {
	type contextKey struct{}
	token, next := []byte(strings.TrimPrefix(header, "Bearer ")), []http.Handler{final}
	least := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		sha256.Sum256(token)
		next[0].ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), contextKey{}, b)))
	})
	return served(b, "only SHA-256 and a context", least, authorization, []string{header})
}

func BenchmarkKnownToken(b *testing.B) {
	key := testkit.RSAKey("a")
	headers := sign(key, 1, 1)
	floor, hot := control(b, headers[0]), seen(b, "upvsauth", testkit.NewIssuer(b, key), 1, headers)
	measure(floor, hot)
	table("A known token", floor, hot)
	atMost("against the control", hot.against(floor), 1.15)
	atMost("allocations", math.Round(hot.allocs*100)/100, 2)
}

// With next to nothing live, Go collects garbage every few milliseconds, and
// that limits any middleware that allocates. So this runs on two heaps.
func BenchmarkTwoCPUs(b *testing.B) {
	key := testkit.RSAKey("a")
	keys, headers := testkit.NewIssuer(b, key), sign(key, 2000, 1)
	for _, megabytes := range []int{0, 32} {
		ballast := make([]byte, megabytes<<20)
		var pairs []*subject
		for _, one := range []*subject{
			control(b, headers[0]),
			seen(b, "one hot token", keys, 1, headers[:1]), seen(b, "2,000 tokens", keys, 1, headers),
		} {
			pairs = append(pairs, one, &subject{name: "  on two CPUs", prepare: one.prepare, cpus: 2})
		}
		measure(pairs...)
		table(fmt.Sprintf("Two CPUs, with %d MiB of other live heap", megabytes), pairs...)
		for pair := range slices.Chunk(pairs[2:], 2) {
			atLeast(pair[0].name+", gain against the control's", pair[0].against(pair[1])/pairs[0].against(pairs[1]), 0.95)
		}
		runtime.KeepAlive(ballast)
	}
}

func compareSizes(title string, small, large *subject) {
	measure(small, large)
	table(title, small, large)
	atMost("ten times as many, time per request", large.against(small), 1.5)
}

func BenchmarkTenTimesTheTokens(b *testing.B) {
	key := testkit.RSAKey("a")
	keys, headers := testkit.NewIssuer(b, key), sign(key, 20_000, 1)
	before := testkit.HeapInUse()
	large := seen(b, "20,000", keys, 1, headers)
	each := (testkit.HeapInUse()-before)/len(headers) - len(headers[0]) // less the shuffled copy
	runtime.KeepAlive(headers)
	compareSizes("Cached tokens", seen(b, "2,000", keys, 1, headers[:2000]), large)
	fmt.Printf("  memory for each cached token: %d bytes\n", each)
}

func BenchmarkTenTimesTheIssuers(b *testing.B) {
	key := testkit.RSAKey("a")
	keys, few, many := testkit.NewIssuer(b, key), sign(key, 2000, 10), sign(key, 2000, 100)
	compareSizes("Issuers, tokens seen before", seen(b, "10", keys, 10, few), seen(b, "100", keys, 100, many))
	compareSizes("Issuers, new tokens", unseen(b, "10", keys, 10, bearer.Config{}, few), unseen(b, "100", keys, 100, bearer.Config{}, many))
}
