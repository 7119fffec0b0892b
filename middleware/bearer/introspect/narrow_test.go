package introspect_test

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/internal/token/jose"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
	"github.com/upvsauth/upvsauth/middleware/bearer/introspect"
	"github.com/upvsauth/upvsauth/middleware/bearer/mtls"
)

const public = "https://api.example.sk"

// jwt returns a token that has the edits own, and whose reply has the edits told.
func (i *issuer) jwt(own, told edits) string {
	token := testkit.RSAKey("a").Sign(testkit.Claims(name, i.clock.Now()).With(edits{"jti": testkit.Quote(rand.Text())}).With(own))
	i.replies.Store(token, testkit.Body(i.active(told)))
	return token
}

func (i *issuer) bySignature(bindings ...bearer.Binding) *bearer.Authenticator {
	return testkit.Must(bearer.New(bearer.Config{
		Issuers: []bearer.Issuer{{URL: name, Audiences: []string{testkit.Audience}, Keys: testkit.RSAKey("a").JWK()}}, Bindings: bindings, Now: i.clock.Now,
	}))
}

func withBindings(c *introspect.Config) {
	c.MaxMisses, c.Bindings = 1000, []bearer.Binding{testkit.Must(dpop.New(dpop.Config{PublicURL: public})), testkit.Must(mtls.New(mtls.Config{}))}
}

func thumbprint() string {
	return testkit.Quote(testkit.Must(jose.Thumbprint(testkit.RSAKey("b").Signer.Public())))
}

// proven sends token with a proof by the key that has the thumbprint.
func (i *issuer) proven(api *testkit.API, token string) testkit.Page {
	key, hash, r := testkit.RSAKey("b"), sha256.Sum256([]byte(token)), api.Request("/", "")
	r.Header.Set("Authorization", "DPoP "+token)
	r.Header.Set("DPoP", key.SignRaw(edits{"typ": `"dpop+jwt"`, "alg": testkit.Quote(key.Alg), "jwk": string(key.JWK())}.Bytes(), edits{
		"jti": testkit.Quote(rand.Text()), "htm": `"GET"`, "htu": `"` + public + `/"`, "iat": testkit.Unix(i.clock.Now()),
		"ath": testkit.Quote(base64.RawURLEncoding.EncodeToString(hash[:])),
	}.Bytes()))
	return api.Send(r)
}

// bothWays runs test with the first edits in the JWT and the second in its reply, and then the other way round.
func bothWays(t *testing.T, test func(t *testing.T, i *issuer, issue func(one, other edits) string)) {
	t.Run("by the JWT", func(t *testing.T) {
		i := &issuer{}
		test(t, i, i.jwt)
	})
	t.Run("by the reply", func(t *testing.T) {
		i := &issuer{}
		test(t, i, func(one, other edits) string { return i.jwt(other, one) })
	})
}

func TestWhatEitherSourceRefusesIsRefused(t *testing.T) {
	t.Parallel()
	bothWays(t, func(t *testing.T, i *issuer, issue func(one, other edits) string) {
		api := testkit.NewAPI(t).Serve(i.authenticator(t, withBindings), i.bySignature()) // which must not rescue a token
		api.Get("/", issue(nil, nil)).Want(t, 200, "")
		for _, c := range [][3]string{
			{"cnf", `{"jkt":"a"}`, "under the scheme Bearer"}, {"cnf", `{"x5t#S256":"a"}`, "certificate"}, {"cnf", `{"jwk":{}}`, "proof is not checked"},
			{"aud", `"other"`, "aud names none"}, {"aud", `[]`, "aud names none"},
			{"exp", testkit.Unix(i.clock.Now()), "has expired"}, {"exp", `"soon"`, "exp is not a time"},
			{"nbf", testkit.Unix(i.clock.Now().Add(time.Minute)), "not yet valid"}, {"iat", testkit.Unix(i.clock.Now().Add(time.Minute)), "not yet valid"},
			{"typ", `"Refresh"`, "not an access token"}, {"token_use", `"id"`, "not an access token"}, {"typ", `"DPoP"`, "names no key"},
		} {
			for _, other := range []edits{nil, {c[0]: ""}, {c[0]: "null"}} {
				page := api.Get("/", issue(edits{c[0]: c[1]}, other)).Want(t, 401, middleware.CodeInvalidToken)
				if log := api.Log.Take(); !strings.Contains(log, c[2]) && (c[0] != "aud" || other == nil || !strings.Contains(log, "has no aud")) {
					t.Errorf("%s against %v: %d, %s", c, other, page.Status, log)
				}
			}
		}
	})
}

func TestABindingInEitherSourceHolds(t *testing.T) {
	t.Parallel()
	bothWays(t, func(t *testing.T, i *issuer, issue func(one, other edits) string) {
		api, bound := testkit.NewAPI(t).Serve(i.authenticator(t, withBindings)), edits{"cnf": `{"jkt":` + thumbprint() + `}`}
		for _, other := range []edits{nil, bound, {"token_type": `"DPoP"`}} {
			token := issue(bound, other)
			i.proven(api, token).Want(t, 200, "")
			api.Refuses(api.Get("/", token), 401, middleware.CodeInvalidToken, "under the scheme Bearer")
		}
		api.Refuses(i.proven(api, issue(bound, edits{"cnf": `{"jkt":"a"}`})), 401, middleware.CodeInvalidToken, "than the reply says")
		api.Refuses(i.proven(api, issue(bound, edits{"cnf": `{"x5t#S256":"a"}`})), 401, middleware.CodeInvalidToken, "certificate")
	})
}

func TestTheNarrowerGrantHolds(t *testing.T) {
	t.Parallel()
	bothWays(t, func(t *testing.T, i *issuer, issue func(one, other edits) string) {
		a := i.authenticator(t, func(c *introspect.Config) { c.RolesClaim = []string{"realm", "roles"} })
		end := i.clock.Now().Add(10 * time.Second)
		narrow := edits{"scope": `["read","a"]`, "realm": `{"roles":["clerk","a"]}`, "acr": `"3"`, "exp": testkit.Unix(end)}
		token := issue(narrow, edits{"scope": `"admin read"`, "realm": `{"roles":["admin","clerk"]}`, "acr": `"4"`})
		p := testkit.Must(a.Authenticate(bearing(t.Context(), token)))
		if got := fmt.Sprint(p.Scopes(), p.Roles()); got != "[read] [clerk]" || p.Level != claims.Level3 || p.ACR != "3" || p.ExpiresAt.Unix() != end.Unix() {
			t.Errorf("%s, %v, until %v", got, p, p.ExpiresAt)
		}
		if p = testkit.Must(a.Authenticate(bearing(t.Context(), issue(edits{"scope": `""`}, nil)))); len(p.Scopes()) > 0 {
			t.Errorf("an empty scope grants %s", p.Scopes())
		}
		i.clock.Advance(10 * time.Second)
		_, err := a.Authenticate(bearing(t.Context(), token))
		testkit.WantError(t, err, "has expired")
	})
}

func TestOnlyTheReplyGrants(t *testing.T) {
	t.Parallel()
	i, api := start(t)
	bare := edits{"scope": "", "aud": "", "exp": "", "act": "", "acr": "", "sub": `"pairwise"`, "typ": `"JWT"`}
	api.Get("/admin", i.jwt(bare, edits{"scope": `"admin"`})).Want(t, 200, "")
	api.Get("/admin", i.jwt(edits{"scope": `"admin"`}, edits{"scope": ""})).Want(t, 403, middleware.CodeInsufficientScope)
	api.Refuses(api.Get("/", i.jwt(nil, edits{"aud": ""})), 401, middleware.CodeInvalidToken, "has no aud")
}

func TestAJWTIsReadHoweverItIsSpelt(t *testing.T) {
	t.Parallel()
	i, api := start(t, withBindings)
	send := func(token string) testkit.Page {
		i.replies.Store(token, testkit.Body(i.active(nil)))
		return api.Get("/", token)
	}
	free, bound := i.jwt(nil, nil), i.jwt(edits{"cnf": `{"jkt":"a"}`}, nil)
	for _, form := range []string{"%s.%s.%s==", "%s.%s=.%s", "%s.%s.%s.", ".%s.%s.%s", "%s.!%s.%s"} {
		spell := func(token string) string {
			parts := strings.Split(token, ".")
			return fmt.Sprintf(form, parts[0], parts[1], parts[2])
		}
		send(spell(free)).Want(t, 200, "")
		api.Refuses(send(spell(bound)), 401, middleware.CodeInvalidToken, "under the scheme Bearer")
	}
	api.Refuses(send(`{"payload":"`+strings.Split(bound, ".")[1]+`"}`), 401, middleware.CodeInvalidToken, "not in compact form")

	key, payload := testkit.RSAKey("a"), testkit.Claims(name, i.clock.Now()).Bytes()
	send(key.SignRaw(key.Header().With(edits{"typ": `"at+jwt"`}).Bytes(), payload)).Want(t, 200, "")
	api.Refuses(send(key.SignRaw(key.Header().With(edits{"typ": `"logout+jwt"`}).Bytes(), payload)), 401, middleware.CodeInvalidToken, "header's typ")
	twice := strings.Replace(string(payload), "{", `{"cnf":{"jkt":"a"},"cnf":null,`, 1)
	api.Refuses(send(key.SignRaw(key.Header().Bytes(), []byte(twice))), 401, middleware.CodeInvalidToken, "repeats a member")
}

func TestAnExpiryThatSlidesIsAskedAboutAgain(t *testing.T) {
	t.Parallel()
	i, api := start(t)
	token := i.answer(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write(i.active(edits{"exp": testkit.Unix(i.clock.Now().Add(10 * time.Second))}))
	})
	for range 3 {
		api.Get("/", token).Want(t, 200, "")
		api.Get("/", token).Want(t, 200, "")
		i.wantAsked(t, 1)
		i.clock.Advance(10 * time.Second)
	}

	// An issuer whose clock is behind is not asked at every request.
	late := i.add(edits{"exp": testkit.Unix(i.clock.Now())})
	for range 3 {
		api.Refuses(api.Get("/", late), 401, middleware.CodeInvalidToken, "has expired")
	}
	i.wantAsked(t, 1)
}
