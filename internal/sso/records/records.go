// Package records turns sessions into the values that Redis and PostgreSQL hold, and back.
package records

import (
	"fmt"

	"github.com/upvsauth/upvsauth/internal/sso/stored"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// Codec encodes and encrypts sessions, and reverses both. It is safe for concurrent use.
type Codec struct {
	sealer sealer
	cache  decodeCache
}

// New returns a Codec for a store's EncryptionKeys, and an error for each unusable key. store is
// the package name with which those errors begin.
func New(store string, keys [][]byte) (*Codec, []error) {
	sealer, errs := newSealer(store, keys)
	return &Codec{sealer: sealer}, errs
}

// Encode returns the value to store under id.
func (c *Codec) Encode(id websso.Key, session *websso.Session) ([]byte, error) {
	record, err := session.MarshalBinary()
	if err != nil {
		return nil, err
	}
	return c.sealer.seal(id, record), nil
}

// Decode returns the session in a value that the store has just read. Its error wraps
// [websso.ErrNoSession], so that the user logs in again instead of getting 503: retrying cannot
// repair an unreadable value.
func (c *Codec) Decode(id websso.Key, value string) (*websso.Session, error) {
	if cached := c.cache.get(id, value); cached != nil {
		return cached, nil
	}
	record, err := c.sealer.open(id, []byte(value))
	if err != nil {
		return nil, fmt.Errorf("%w: %w: %w", websso.ErrNoSession, stored.ErrUnreadable, err)
	}
	session := new(websso.Session)
	if err := session.UnmarshalBinary(record); err != nil {
		return nil, fmt.Errorf("%w: %w", websso.ErrNoSession, err)
	}
	c.cache.put(id, value, session)
	return session, nil
}
