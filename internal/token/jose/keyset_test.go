package jose_test

import (
	"crypto/ed25519"
	"crypto/elliptic"
	"encoding/base64"
	"errors"
	"fmt"
	"math/big"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/internal/token/jose"
)

var b64 = base64.RawURLEncoding.EncodeToString

func set(keys ...string) string { return `{"keys":[` + strings.Join(keys, ",") + `]}` }

func with(key testkit.TokenKey, members string) string {
	return "{" + members + "," + string(key.JWK()[1:])
}

func parse(compact string) *jose.Token {
	token := new(jose.Token)
	return testkit.Must(token, token.Parse(compact))
}

// verify signs a token with key, and checks it against a key set.
func verify(document string, key testkit.TokenKey) error {
	keys, err := jose.ParseKeySet([]byte(document))
	if err != nil {
		return err
	}
	token := parse(key.Sign(testkit.JSON{}))
	_, err = keys.Verify(token)
	return errors.Join(token.Check(), err)
}

func TestOddPartsSpoilNoKey(t *testing.T) {
	for _, key := range []testkit.TokenKey{testkit.RSAKey("a"), testkit.ECKey("a", "ES256", elliptic.P256()), testkit.EdKey("a")} {
		good := string(key.JWK())
		documents := []string{
			"\uFEFF" + set(good), "\uFEFF\r\n" + set(good) + "\r\n",
			`{"x":1,"x":{"y":1,"y":2},"z":"` + "\xff" + `","KEYS":7,` + set(good)[1:],
		}
		for _, other := range []string{`{"kty":"RSA","kty":"EC"}`, `{"kid":"` + "\xff" + `"}`, `{"kid":"\ud800"}`, `null`, `[]`, `"a"`, `{"kid":1e999}`} {
			documents = append(documents, set(other, good), set(good, other))
		}
		for _, members := range []string{
			`"d":null,"p":null,"q":null,"dp":null,"dq":null,"qi":null,"k":null,"oth":null`, `"d":""`, `"use":null,"key_ops":null,"x5c":null,"x5t":null`,
			`"x5c":["?"],"x5t":1,"x5u":{}`, `"x5c":"x"`, `"a":1,"a":2`, `"name":"` + "\xe9" + `"`, `"D":"x","KTY":1`,
		} {
			documents = append(documents, set(with(key, members)))
		}
		for _, document := range documents {
			if err := verify(document, key); err != nil {
				t.Errorf("%q: %v", document, err)
			}
		}
	}
}

func TestDoubtfulKeyIsSkipped(t *testing.T) {
	key := testkit.RSAKey("a")
	modulus := func(bits uint) string {
		n := new(big.Int).Lsh(big.NewInt(1), bits-1)
		return fmt.Sprintf(`{"kty":"RSA","e":"AQAB","n":%q}`, b64(n.SetBit(n, 0, 1).Bytes()))
	}
	cases := map[string]string{
		with(key, `"kid":"b"`): "repeats kid", with(key, `"\u006e":"AQAB"`): "repeats n", with(key, `"use":"enc","use":"sig"`): "repeats use",
		with(key, `"d":null,"d":"AQAB"`): "is not a public key", with(key, `"use":"enc"`): "is not meant for", with(key, `"key_ops":[]`): "is not meant for",
		with(key, `"use":1`): "is malformed", modulus(2047): "is RSA of 2047 bits", modulus(8193): "is RSA of 8193 bits",
		string(testkit.TokenKey{Alg: "ES256", Signer: key.Signer}.JWK()):   "has an alg that is not supported",
		string(testkit.TokenKey{Alg: "Ed25519", Signer: key.Signer}.JWK()): "has an alg that is not supported",
		`{"kty":"OKP","crv":"Ed25519","x":"AA"}`:                           "is malformed",
		`{"kty":"EC","crv":"P-256","x":"AQ","y":"AQ"}`:                     "is malformed",
		`{"kty":"OKP","crv":"X25519","x":"` + b64(make([]byte, 32)) + `"}`: "is not a public key",
	}
	for _, secret := range []string{"d", "p", "q", "dp", "dq", "qi", "k"} {
		cases[with(key, `"`+secret+`":"AQAB"`)] = "is not a public key"
	}
	for jwk, cause := range cases {
		keys := testkit.Must(jose.ParseKeySet([]byte(set(jwk))))
		testkit.WantText(t, fmt.Sprint(keys.Skipped), "key 1 "+cause)
		if err := verify(set(jwk), key); !keys.Empty() || !errors.Is(err, jose.ErrUnknownKey) {
			t.Errorf("%s: %v", jwk, err)
		}
	}
	if keys := testkit.Must(jose.ParseKeySet([]byte(set(modulus(2048), modulus(8192))))); keys.Empty() || keys.Skipped != nil {
		t.Errorf("skipped %q", keys.Skipped)
	}
}

func TestOnlyAWellFormedSetIsEmpty(t *testing.T) {
	if !testkit.Must(jose.ParseKeySet([]byte(set()))).Empty() {
		t.Error("a set of no keys is not empty")
	}
	for document, cause := range map[string]string{
		``: "is not JSON", `{"keys":[`: "is not JSON", set() + "x": "is not JSON", `{"keys":[],"keys":[]}`: "repeats its member keys",
		`{}`: "array of keys", `null`: "array of keys", `[]`: "array of keys", `{"keys":null}`: "array of keys", `{"keys":{}}`: "array of keys", `{"Keys":[]}`: "array of keys",
	} {
		_, err := jose.ParseKeySet([]byte(document))
		testkit.WantError(t, err, cause)
	}
}

func TestEd25519HasTwoNames(t *testing.T) {
	published := testkit.EdKey("a")
	signing, stranger := published, testkit.EdKey("a")
	for _, published.Alg = range []string{"", "EdDSA", "Ed25519"} {
		for _, signing.Alg = range []string{"EdDSA", "Ed25519"} {
			if err := verify(set(string(published.JWK())), signing); err != nil {
				t.Errorf("a token of %s under a key of %q: %v", signing.Alg, published.Alg, err)
			}
			stranger.Alg = signing.Alg
			testkit.WantError(t, verify(set(string(published.JWK())), stranger), "does not verify")
			testkit.WantError(t, verify(set(string(testkit.RSAKey("a").JWK())), signing), "alg does not match")
		}
	}
}

func TestKidSelectsOnlyIfBothHaveOne(t *testing.T) {
	key, other, rsa := testkit.EdKey(""), testkit.EdKey(""), testkit.RSAKey("a")
	named := func(key testkit.TokenKey, id string) testkit.TokenKey { key.ID = id; return key }
	for i, c := range []struct {
		kid       string
		published []testkit.TokenKey
		want      string
	}{
		{"a", []testkit.TokenKey{other, key}, "<nil>"},
		{"a", []testkit.TokenKey{named(other, "a"), key}, "<nil>"},
		{"", []testkit.TokenKey{rsa, named(other, "b"), named(key, "c")}, "<nil>"},
		{"a", []testkit.TokenKey{named(key, "b")}, "no usable key"},
		{"a", []testkit.TokenKey{other, named(rsa, "")}, "no usable key"},
		{"a", []testkit.TokenKey{named(other, "a"), rsa, other}, "does not verify"},
		{"a", []testkit.TokenKey{rsa, other}, "alg does not match"},
		{"", []testkit.TokenKey{other, rsa}, "does not verify"},
	} {
		if got := fmt.Sprint(verify(string(testkit.KeySet(c.published)), named(key, c.kid))); !strings.Contains(got, c.want) {
			t.Errorf("case %d: got %s, want %s", i, got, c.want)
		}
	}
}

// FuzzParseKeySet has a fixed key, so that its seeds hold in every worker process.
func FuzzParseKeySet(f *testing.F) {
	key := testkit.TokenKey{ID: "a", Alg: "EdDSA", Signer: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))}
	for _, seed := range []string{set(string(key.JWK())), "\uFEFF" + set(`{"a":1,"a":2}`, with(key, `"d":null`), string(testkit.RSAKey("a").JWK()))} {
		if err := verify(seed, key); err != nil {
			f.Fatal(err)
		}
		f.Add([]byte(seed))
	}
	genuine := key.Sign(testkit.JSON{})
	forged := parse(strings.Replace(genuine, ".e30.", "."+b64([]byte(`{"a":1}`))+".", 1))
	f.Fuzz(func(t *testing.T, document []byte) {
		keys, err := jose.ParseKeySet(document)
		if err != nil {
			return
		}
		if _, err := keys.Verify(forged); err == nil {
			t.Fatalf("a changed token passes under %q", document)
		}
		if fingerprint, err := keys.Verify(parse(genuine)); (err == nil) != keys.Has(fingerprint) {
			t.Fatalf("Has disagrees with Verify under %q: %v", document, err)
		}
	})
}
