package jose_test

import (
	"crypto/elliptic"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/internal/token/jose"
)

func TestTokenAtItsLimits(t *testing.T) {
	var token jose.Token
	longest := "e30." + strings.Repeat("A", jose.MaxToken-8) + ".AAA"
	if err := token.Parse(longest); err != nil {
		t.Error(err)
	}
	testkit.WantError(t, token.Parse(longest+"A"), "longer than 16 KiB")
	testkit.WantError(t, token.Parse("e30.e30.AA\rA"), "line break")
}

func TestReusedTokenKeepsNoHeader(t *testing.T) {
	token := parse(b64([]byte(`{"alg":"RS256"}`)) + "..")
	testkit.WantError(t, token.Parse(b64([]byte(`{"alg":"RS256","kid":1}`))+".."), "not a JSON object")
	testkit.WantError(t, token.Parse(".."), "not a JSON object")
}

func TestKeyWithoutAnAlgServesOnlyItsCurve(t *testing.T) {
	key := testkit.ECKey("a", "", elliptic.P384())
	document := set(string(key.JWK()))
	key.Alg = "ES384"
	if err := verify(document, key); err != nil {
		t.Error(err)
	}
	key.Alg = "ES256"
	testkit.WantError(t, verify(document, key), "alg does not match")
}
