package e2e

import (
	"crypto/tls"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop/redisreplay"
	"github.com/upvsauth/upvsauth/middleware/bearer/introspect"
	"github.com/upvsauth/upvsauth/middleware/bearer/mtls"
	"github.com/upvsauth/upvsauth/middleware/bearer/resource"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// oauthRig is oidc-provider, and two instances of an API that share a Redis.
type oauthRig struct {
	t          *testing.T
	one, two   *testkit.API
	redis      *proc.Redis
	stopIssuer func()
	clock      testkit.Clock // how far the API is ahead of the real time
}

func newOAuthRig(t *testing.T, nonces bool, certificates mtls.Config) *oauthRig {
	port := proc.Port(t)
	r := &oauthRig{t: t, one: testkit.NewAPI(t), two: testkit.NewAPI(t), redis: proc.StartRedis(t, manual().user)}
	r.stopIssuer = proc.Serve(t, proc.Command(t, nil, "node", "oidc-provider/server.js", port, map[bool]string{true: "nonce"}[nonces]), port)
	issuer, public := "http://127.0.0.1:"+port, r.one.Origin()
	now := func() time.Time { return time.Now().Add(r.clock.Now().Sub(testkit.Epoch)) }
	for _, api := range []*testkit.API{r.one, r.two} {
		config := dpop.Config{PublicURL: public, Replays: redisreplay.Store{Client: userClient(t, redis.UniversalOptions{Addrs: []string{r.redis.Addr}})}}
		if nonces {
			config.NonceKey = key1
		}
		bindings := []bearer.Binding{testkit.Must(dpop.New(config)), testkit.Must(mtls.New(certificates))}
		list := []middleware.Authenticator{
			testkit.Must(bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: issuer, Audiences: []string{public}}}, Bindings: bindings, Now: now})),
			testkit.Must(introspect.New(introspect.Config{
				Issuer: issuer, URL: issuer + "/token/introspection", ClientID: "my:api", ClientSecret: "a b+%:/", Audiences: []string{public}, Bindings: bindings, Now: now,
			})),
		}
		metadata := testkit.Must(resource.New(resource.Config{Identifier: public, Authenticators: list, Scopes: []string{"read"}}))
		api.Prepare(middleware.Config{Authenticators: list, ResourceMetadataURL: metadata.URL()}).Handle(metadata.Path(), metadata)
		testkit.Must(0, api.Auth.Ready(t.Context()))
	}
	r.one.Start()
	return r
}

type clientReport struct {
	Schemes            []string
	Nonces             int
	Token, Proof, Body string
}

const oauthPath = "/%C5%BEiados%C5%A5/a%2Fb?query=1"

// client runs oauth4webapi against the first instance.
func (r *oauthRig) client(options testkit.JSON) (report clientReport) {
	r.t.Helper()
	out := proc.Output(r.t, proc.Command(r.t, nil, "node", "oidc-provider/client.js", r.one.URL+oauthPath, string(options.Bytes())))
	testkit.Must(0, json.Unmarshal([]byte(out), &report))
	r.one.Log.Take()
	return report
}

var theAccountant = fmt.Sprint(upvstest.Delegated().Principal())

func TestDPoPWithARealIssuerAndClient(t *testing.T) {
	for _, nonces := range []bool{false, true} {
		r := newOAuthRig(t, nonces, mtls.Config{})
		r.two.Start()
		for _, options := range []testkit.JSON{{"alg": `"Ed25519"`}, {"alg": `"ES256"`, "opaque": "true"}, {"alg": `"PS256"`}} {
			got := r.client(options)
			// With nonces, the issuer asks for one and so do we.
			if !strings.Contains(got.Body, theAccountant) || fmt.Sprint(got.Schemes) != "[bearer dpop]" || got.Nonces != map[bool]int{true: 2}[nonces] {
				t.Errorf("%v gives %q after %d nonces, under %q", options, got.Body, got.Nonces, got.Schemes)
			}
			replay := func(api *testkit.API) testkit.Page {
				return testkit.NewBrowser(t).Do(api.Request(oauthPath, ""), "Authorization", "DPoP "+got.Token, "DPoP", got.Proof)
			}
			for _, api := range []*testkit.API{r.one, r.two} {
				api.Refuses(replay(api), 401, middleware.CodeInvalidProof, "is replayed")
				api.Refuses(api.Get(oauthPath, got.Token), 401, middleware.CodeInvalidToken, "under the scheme Bearer")
			}
			r.redis.Client().FlushAll(t.Context()) // only the mark has stood in its way
			replay(r.two).Want(t, 200, "")
		}
	}
}

func TestReplayMarksInRedis(t *testing.T) {
	server := proc.StartRedis(t, nil)
	lossy := proc.StartLossy(t, server)
	lossy.On.Store(true)
	cluster := proc.StartCluster(t)
	for _, options := range []*redis.UniversalOptions{{Addrs: []string{lossy.Addr}}, {Addrs: []string{cluster[0].Addr}, IsClusterMode: true}} {
		store, key := redisreplay.Store{Client: proc.RedisClient(t, options)}, [32]byte(randomKey())
		if first, again := testkit.Must(store.UseOnce(t.Context(), key, time.Minute)), testkit.Must(store.UseOnce(t.Context(), key, time.Hour)); !first || again {
			t.Errorf("first: %v, again: %v", first, again)
		}
	}
	admin := server.Client()
	if ttl := admin.PTTL(t.Context(), admin.Keys(t.Context(), "upvsauth:proof:*").Val()[0]).Val(); ttl.Round(time.Minute) != time.Minute || lossy.Dropped.Load() == 0 {
		t.Errorf("the mark lasts %v, and %d replies were lost", ttl, lossy.Dropped.Load())
	}
	limitMemory(t, server, "1")
	testkit.WantError(t, redisreplay.Store{Client: admin}.Ready(t.Context()), "OOM")
}

func TestOpaqueTokenStopsAfterItsRevocation(t *testing.T) {
	r := newOAuthRig(t, false, mtls.Config{})
	got, kept := r.client(testkit.JSON{"opaque": "true"}), r.client(testkit.JSON{"opaque": "true"})
	testkit.WantText(t, got.Body, theAccountant, "scopes=[read]")
	testkit.WantNoText(t, got.Token, ".")
	r.client(testkit.JSON{"revoke": testkit.Quote(got.Token)})
	r.clock.Advance(30 * time.Second)
	r.one.Refuses(r.one.Get("/", got.Token), 401, middleware.CodeInvalidToken, "not active")
	r.one.Get("/", kept.Token).Want(t, 200, "")

	r.stopIssuer()
	r.clock.Advance(30 * time.Second)
	r.one.Refuses(r.one.Get("/", kept.Token), 503, middleware.CodeUnavailable, "the introspection at")
}

func TestCertificateBoundTokenPassesOnlyWithItsCertificate(t *testing.T) {
	for name, config := range map[string]mtls.Config{
		"from the connection": {}, "from nginx": {Header: "Client-Cert", Proxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}},
	} {
		t.Run(name, func(t *testing.T) {
			r, address := newOAuthRig(t, false, config), ""
			if config.Header == "" {
				r.two.TLS = &tls.Config{ClientAuth: tls.RequestClientCert}
				r.two.StartTLS()
				address = r.two.URL
			} else {
				r.two.Start()
				dir, port := t.TempDir(), proc.Port(t)
				testkit.WritePair(t, dir, "idp")
				proc.StartNginxWith(t, port, fmt.Sprintf(`server { listen 127.0.0.1:%s ssl; ssl_certificate %s/idp.crt; ssl_certificate_key %[2]s/idp.key;
					ssl_verify_client optional_no_ca; location / { proxy_pass %s; proxy_set_header Client-Cert $ssl_client_escaped_cert; } }`, port, dir, r.two.URL))
				address = "https://127.0.0.1:" + port
			}
			_, own, err := dev.EncodePEM(testkit.Key("a"))
			for _, opaque := range []string{"false", "true"} {
				token := r.client(testkit.JSON{"certificate": testkit.Quote(string(testkit.Must(own, err))), "opaque": opaque}).Token
				with := func(certificates ...tls.Certificate) testkit.Page {
					b := testkit.NewBrowser(t)
					b.Client.Transport = &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{
						InsecureSkipVerify: true, Certificates: certificates, //nolint:gosec // the test's own server
					}}
					return b.Get(address, "Authorization", "Bearer "+token, "Client-Cert", ":"+base64.StdEncoding.EncodeToString(testkit.Key("a").Leaf.Raw)+":")
				}
				testkit.WantText(t, with(testkit.Key("a")).Want(t, 200, "").Body, theAccountant)
				r.two.Refuses(with(testkit.Key("b")), 401, middleware.CodeInvalidToken, "another certificate")
				r.two.Refuses(with(), 401, middleware.CodeInvalidToken, "bound to a certificate, and the")
			}
		})
	}
}

func TestDPoPThroughRealProxies(t *testing.T) {
	service, port := serveOnAPort(t, echoHeader("Upvs-Delegation")), proc.Port(t)
	proc.Serve(t, proc.Command(t, nil, "node", "oidc-provider/server.js", port), port)
	t.Setenv("NONCE_KEY", strings.Repeat("01", 32))
	for _, way := range ways {
		if way == "nginx-fpm" { // the service here speaks HTTP, and not FastCGI
			continue
		}
		f := startFrontWith(t, way, service, fmt.Sprintf(`
bearer: {issuers: [{url: "http://127.0.0.1:%s", audiences: [$PUBLIC]}], dpop: {nonce_key: {env: NONCE_KEY}}, resource: {scopes: [read]}}
routes: [{match: /, delegation: any}]`, port))
		var got clientReport
		testkit.Must(0, json.Unmarshal([]byte(proc.Output(t, proc.Command(t, nil, "node", "oidc-provider/client.js", f.url+"/%C5%BE?a", `{"alg":"ES256"}`))), &got))
		if got.Body != "delegated" || got.Nonces != 1 || fmt.Sprint(got.Schemes) != "[bearer dpop]" {
			t.Errorf("through %s: %q after %d nonces, under %q", way, got.Body, got.Nonces, got.Schemes)
		}
		f.raw("GET /%C5%BE", "Authorization: DPoP "+got.Token, "DPoP: "+got.Proof).Want(t, 401, middleware.CodeInvalidProof)
		f.gateway.Await("is replayed")
	}
}
