package records

import (
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

// The first byte of a stored value gives its format. Every later release must be able to read
// these formats.
const (
	formatPlain     = 'P' // then the record
	formatEncrypted = 'E' // then AES-256-GCM: nonce, encrypted record, tag
)

// sealer encrypts records with its first key, and decrypts with any. Without keys, it stores
// records in plaintext.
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

// seal returns the value to store. If it encrypts, id is the AEAD's additional data, so that the
// value cannot be copied to another session's key.
func (s sealer) seal(id websso.Key, record []byte) []byte {
	if len(s) == 0 {
		return append([]byte{formatPlain}, record...)
	}
	return s[0].Seal([]byte{formatEncrypted}, nil, record, id[:]) //nolint:gosec // this AEAD draws its own random nonce
}

func (s sealer) open(id websso.Key, value []byte) ([]byte, error) {
	switch {
	case len(value) == 0 || value[0] != formatPlain && value[0] != formatEncrypted:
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
