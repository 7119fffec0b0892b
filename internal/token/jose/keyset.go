package jose

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/upvsauth/upvsauth/internal/common/textfile"
)

// The limits of a key set.
const (
	MaxKeySet = 256 << 10 // bytes
	maxKeys   = 100
)

// Why a key set does not verify a token.
var (
	ErrUnknownKey   = errors.New("the issuer has no usable key with the token's kid")
	errWrongKind    = errors.New("the token's alg does not match the issuer's key")
	errBadSignature = errors.New("the token's signature does not verify")
)

// KeySet is the usable part of a JWK set. It never changes.
type KeySet struct {
	keys []key
	// Skipped says why each of the other keys cannot be used.
	Skipped []string
	// IDs are the kids of all the keys, the skipped ones too.
	IDs []string
}

// tolerant allows repeated names and bad UTF-8, so that one bad key does not fail the whole set.
var tolerant = json.JoinOptions(jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))

// ParseKeySet skips the keys that cannot verify our algorithms. A well-formed
// set with none left is empty and no error: its issuer has withdrawn them all.
func ParseKeySet(document []byte) (*KeySet, error) {
	document, _ = textfile.Decode(document)
	members, err := readObject(document)
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return nil, fmt.Errorf("the key set is not JSON, at byte %d: %w", syntax.ByteOffset, syntax.Err)
	}
	var keys []jsontext.Value
	switch lists := members["keys"]; {
	case len(lists) > 1:
		return nil, errors.New("the key set repeats its member keys")
	case len(lists) == 0 || json.Unmarshal(lists[0], &keys, tolerant) != nil:
		return nil, errors.New("the key set is not a JSON object with an array of keys")
	case len(keys) > maxKeys:
		return nil, fmt.Errorf("the key set has more than %d keys", maxKeys)
	}
	set := &KeySet{}
	for i, raw := range keys {
		var named struct {
			ID string `json:"kid"`
		}
		if json.Unmarshal(raw, &named, tolerant) == nil {
			set.IDs = append(set.IDs, named.ID)
		}
		if k, err := parseKey(raw); err != nil {
			set.Skipped = append(set.Skipped, fmt.Sprintf("key %d %v", i+1, err))
		} else {
			set.keys = append(set.keys, k)
		}
	}
	return set, nil
}

// readObject returns all the values of each member name, since a name may be repeated. It leaves
// out nulls.
func readObject(text []byte) (map[string][]jsontext.Value, error) {
	var object jsontext.Value
	if err := json.Unmarshal(text, &object, tolerant); err != nil {
		return nil, err
	}
	decoder := jsontext.NewDecoder(bytes.NewReader(object), tolerant)
	if open, err := decoder.ReadToken(); err != nil || open.Kind() != '{' {
		return nil, errors.New("not a JSON object")
	}
	members := map[string][]jsontext.Value{}
	for decoder.PeekKind() != '}' {
		token, err := decoder.ReadToken()
		if err != nil {
			return nil, err
		}
		name := token.String()
		value, err := decoder.ReadValue()
		if err != nil {
			return nil, err
		}
		if present(value) {
			members[name] = append(members[name], value.Clone())
		}
	}
	return members, nil
}

// Verify returns the fingerprint of the key that signed t. A kid narrows the
// search only if both the token and the key have one.
func (s *KeySet) Verify(t *Token) (Fingerprint, error) {
	alg := canonical(t.Algorithm)
	var named, fitting bool
	for i := range s.keys {
		k := &s.keys[i]
		meant := t.KeyID == "" || k.id == t.KeyID
		if !meant && k.id != "" {
			continue
		}
		fits := k.fits(alg)
		if fits && algorithms[alg].verifier.Verify(t.signed, t.signature, k.public) == nil {
			return k.fingerprint, nil
		}
		// If the token has a kid, a failure with a key that has none does not count. The token's
		// own key may be one that we have yet to fetch.
		named = named || meant
		fitting = fitting || meant && fits
	}
	switch {
	case fitting:
		return Fingerprint{}, errBadSignature
	case named:
		return Fingerprint{}, errWrongKind
	}
	return Fingerprint{}, ErrUnknownKey
}

// FitsNoKey reports whether the signature is too short to come from any supported key.
func (t *Token) FitsNoKey() bool { return len(t.signature) < ed25519.SignatureSize }

// Has reports whether the set holds the key.
func (s *KeySet) Has(fingerprint Fingerprint) bool {
	for i := range s.keys {
		if s.keys[i].fingerprint == fingerprint {
			return true
		}
	}
	return false
}

// Empty reports whether the set verifies nothing.
func (s *KeySet) Empty() bool { return len(s.keys) == 0 }
