package records

import (
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

// The first byte of a stored value. docs/architecture.md describes the formats,
// and every later release must open them.
const (
	formatPlain  = 'P' // then the record
	formatSealed = 'E' // then AES-256-GCM: nonce, encrypted record, tag
)

// sealer holds the keys, the current one first. Without any it does not encrypt.
type sealer []cipher.AEAD

func newSealer(store string, keys [][]byte) (s sealer, errs []error) {
	for i, key := range keys {
		block, err := aes.NewCipher(key)
		if err != nil || len(key) != 32 {
			errs = append(errs, fmt.Errorf("%s: EncryptionKeys[%d] has %d bytes, not 32", store, i, len(key)))
			continue
		}
		aead, err := cipher.NewGCMWithRandomNonce(block)
		if err != nil {
			errs = append(errs, fmt.Errorf("%s: EncryptionKeys[%d]: %w", store, i, err))
		}
		s = append(s, aead)
	}
	return s, errs
}

// seal binds the record to id, so that it cannot be copied to another session.
func (s sealer) seal(id websso.Key, record []byte) []byte {
	if len(s) == 0 {
		return append([]byte{formatPlain}, record...)
	}
	return s[0].Seal([]byte{formatSealed}, nil, record, id[:]) //nolint:gosec // this AEAD draws its own random nonce
}

func (s sealer) open(id websso.Key, value []byte) ([]byte, error) {
	switch {
	case len(value) == 0 || value[0] != formatPlain && value[0] != formatSealed:
		return nil, errors.New("the stored value has a format that this release does not know")
	case value[0] == formatPlain && len(s) > 0:
		return nil, errors.New("the record is not encrypted, and EncryptionKeys are set")
	case value[0] == formatPlain:
		return value[1:], nil
	}
	for _, aead := range s {
		if record, err := aead.Open(nil, nil, value[1:], id[:]); err == nil {
			return record, nil
		}
	}
	return nil, errors.New("none of EncryptionKeys decrypts the record")
}
