// Package records turns sessions into the values that Redis and PostgreSQL hold, and back.
package records

import (
	"fmt"

	"github.com/upvsauth/upvsauth/internal/sso/stored"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// Codec is safe for concurrent use.
type Codec struct {
	sealer  sealer
	decoded decoded
}

// New takes a store's EncryptionKeys, and the name with which its errors begin.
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

// Decode opens the value that the store has just returned. Its error wraps [websso.ErrNoSession],
// because waiting will not mend a value, but a new login will.
func (c *Codec) Decode(id websso.Key, value string) (*websso.Session, error) {
	if known := c.decoded.get(id, value); known != nil {
		return known, nil
	}
	record, err := c.sealer.open(id, []byte(value))
	if err != nil {
		return nil, fmt.Errorf("%w: %w: %w", websso.ErrNoSession, stored.ErrUnreadable, err)
	}
	session := new(websso.Session)
	if err := session.UnmarshalBinary(record); err != nil {
		return nil, fmt.Errorf("%w: %w", websso.ErrNoSession, err)
	}
	c.decoded.put(id, value, session)
	return session, nil
}
