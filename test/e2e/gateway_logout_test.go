package e2e

import (
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/big"
	"net/http"
	"slices"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// keysAt finds a token's key in a set of RSA keys.
func keysAt(t *testing.T, address string) jwt.Keyfunc {
	var set struct{ Keys []struct{ KID, N, E string } }
	testkit.Must(0, json.Unmarshal([]byte(testkit.NewBrowser(t).Get(address).Body), &set))
	number := func(text string) *big.Int {
		return new(big.Int).SetBytes(testkit.Must(base64.RawURLEncoding.DecodeString(text)))
	}
	return func(token *jwt.Token) (any, error) {
		for _, key := range set.Keys {
			if key.KID == token.Header["kid"] {
				return &rsa.PublicKey{N: number(key.N), E: int(number(key.E).Int64())}, nil
			}
		}
		return nil, errors.New("no key has the token's kid")
	}
}

func TestAStockLibraryAcceptsTheLogoutToken(t *testing.T) {
	var posted testkit.Log
	port := serveOnAPort(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(&posted, r.PostFormValue("logout_token"))
		w.Header().Set("Seen-Session", r.Header.Get("Upvs-Session"))
	})
	f := startBehind(t, "proxy", port, `
saml: {entity_id: "urn:test", signing: {key: sp-signing.key, certificate: sp-signing.crt}, on_logout: "http://127.0.0.1:`+port+`/logout"}
identity: {token: {key: a.key, audience: service}}
routes: [{match: /, delegation: any}]`)
	session := f.logIn("self")
	id := f.raw("GET /", session).Want(t, 200, "").Header.Get("Seen-Session")
	f.raw("POST /saml/logout", session, "Content-Length: 0")

	got := jwt.MapClaims{}
	token, err := jwt.ParseWithClaims(posted.Take(), got, keysAt(t, f.gateway.Internal+"/jwks"),
		jwt.WithValidMethods([]string{"RS256"}), jwt.WithIssuer(f.url), jwt.WithAudience("service"), jwt.WithExpirationRequired(), jwt.WithIssuedAt())
	if err != nil {
		t.Fatal(err)
	}
	life := testkit.Must(got.GetExpirationTime()).Sub(testkit.Must(got.GetIssuedAt()).Time)
	have := fmt.Sprintln(token.Header["typ"], slices.Sorted(maps.Keys(got)), got["events"], life, got["sid"])
	if want := "logout+jwt [aud events exp iat iss jti sid] map[http://schemas.openid.net/event/backchannel-logout:map[]] 2m0s " + id + "\n"; have != want || id == "" {
		t.Errorf("the token has\n%swant\n%s", have, want)
	}
}
