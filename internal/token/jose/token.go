// Package jose reads JWS tokens and key sets. It is the library's only importer of jwx, which it
// uses only to parse and encode keys, to compute thumbprints, and to sign and verify.
package jose

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// MaxToken is the longest token accepted, in bytes.
const MaxToken = 16 << 10

// Token is a JWS in compact form, split but not verified.
type Token struct {
	Header
	Payload []byte

	signed    []byte
	signature []byte
	buffer    []byte
	rawHeader string // what Header was read from
}

// Header is the protected header of a token. No key or key URL in it verifies an
// access token: only the issuer's key set gives keys.
type Header struct {
	Algorithm string `json:"alg"`
	KeyID     string `json:"kid"`
	Type      string `json:"typ"`

	Critical jsontext.Value `json:"crit"` // only its presence matters
	Key      jsontext.Value `json:"jwk"`  // for a DPoP proof alone
}

// present reports whether a member exists and is not null. Many serializers write null for an
// absent member.
func present(value jsontext.Value) bool { return value != nil && value.Kind() != 'n' }

// encoding is strict, so that a token has only one valid encoding.
var encoding = base64.RawURLEncoding.Strict()

// Parse splits and decodes a token into t, reusing the memory of the last one.
// Its errors hold no part of the token.
func (t *Token) Parse(compact string) error {
	if len(compact) > MaxToken {
		return fmt.Errorf("the token is longer than %d KiB", MaxToken>>10)
	}
	if strings.Count(compact, ".") != 2 {
		return errors.New("the token is not a signed JWT of three parts")
	}
	// The base64 decoder would skip these two.
	if strings.Contains(compact, "\r") || strings.Contains(compact, "\n") {
		return errors.New("the token holds a line break")
	}

	// One buffer holds the text and its three decoded parts.
	t.buffer = append(slices.Grow(t.buffer[:0], 2*len(compact)), compact...)
	first, last := strings.IndexByte(compact, '.'), strings.LastIndexByte(compact, '.')
	parts := [3][]byte{t.buffer[:first], t.buffer[first+1 : last], t.buffer[last+1:]}
	for i, part := range parts {
		start := len(t.buffer)
		var err error
		if t.buffer, err = encoding.AppendDecode(t.buffer, part); err != nil {
			return fmt.Errorf("part %d of the token is not base64url", i+1)
		}
		parts[i] = t.buffer[start:]
	}
	t.signed = t.buffer[:last]
	t.Payload = parts[1]
	t.signature = parts[2]
	return t.parseHeader(parts[0])
}

func (t *Token) parseHeader(raw []byte) error {
	// Reuse the last parsed header if it is the same. An issuer sends the same header for as long
	// as it uses one key.
	if t.rawHeader != "" && t.rawHeader == string(raw) {
		return nil
	}
	t.Header = Header{}
	t.rawHeader = ""
	if err := json.Unmarshal(raw, &t.Header); errors.Is(err, jsontext.ErrDuplicateName) {
		return errors.New("the token's header repeats a member name")
	} else if err != nil {
		return errors.New("the token's header is not a JSON object with strings for alg, kid and typ")
	}
	t.rawHeader = string(raw)
	return nil
}

// Check names each reason why the header is not that of an access token which
// we verify.
func (h *Header) Check() error {
	var errs []error
	fault := func(text string) { errs = append(errs, errors.New(text)) }
	switch {
	case strings.EqualFold(h.Algorithm, "none"):
		fault("the token is unsigned (alg none)")
	case strings.HasPrefix(h.Algorithm, "HS"):
		fault("the token's alg is symmetric (HMAC)")
	case algorithms[canonical(h.Algorithm)].verifier == nil:
		fault("the token's alg is missing or not supported")
	}
	if h.HasCritical() {
		fault("the token's header has crit, and no extension is supported")
	}
	if h.Type != "" && !h.HasType("jwt") && !h.HasType("at+jwt") {
		fault("the token's typ is neither JWT nor at+jwt")
	}
	return errors.Join(errs...)
}

// HasCritical reports whether the header asks for an extension.
func (h *Header) HasCritical() bool { return present(h.Critical) }

// HasType compares typ as a media type (RFC 7515, section 4.1.9).
func (h *Header) HasType(subtype string) bool {
	return strings.EqualFold(h.Type, subtype) || strings.EqualFold(h.Type, "application/"+subtype)
}
