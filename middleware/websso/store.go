package websso

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"time"
)

// Store keeps sessions, finds them for a logout, and remembers what has been
// used. Each method is atomic across all instances that share the store. An
// error other than the two below gives 503.
//
// Only messages that the IdP has signed cause writes. Package
// upvstest/storetest checks an implementation.
type Store interface {
	// Put keeps session under id for ttl, and lists it under each of logoutKeys.
	// It returns [ErrLoggedOut], and keeps nothing, if one of them is closed.
	Put(ctx context.Context, id Key, session *Session, logoutKeys []Key, ttl time.Duration) error

	// Get returns the session, or an error that wraps [ErrNoSession].
	Get(ctx context.Context, id Key) (*Session, error)

	// Delete removes the session, if it is there.
	Delete(ctx context.Context, id Key) error

	// Logout removes the sessions listed under logoutKey, and closes it for
	// ttl, because a logout can overtake its login.
	Logout(ctx context.Context, logoutKey Key, ttl time.Duration) error

	// UseOnce returns true to exactly one caller, until ttl has passed.
	UseOnce(ctx context.Context, key Key, ttl time.Duration) (bool, error)
}

// The errors that a [Store] returns in ordinary use.
var (
	ErrNoSession = errors.New("no such session")
	ErrLoggedOut = errors.New("the IdP has already logged this login out")
)

// Key is a SHA-256 digest, so a store never sees a cookie or a NameID as a key.
type Key [sha256.Size]byte

// String returns the key in hexadecimal.
func (k Key) String() string { return hex.EncodeToString(k[:]) }

// key digests parts together with the entity ID, so that services which share a
// store cannot use each other's sessions. Stored sessions depend on it: it must
// never change.
func (i *identity) key(parts ...string) Key {
	var stack [256]byte
	data := appendPart(stack[:0], i.entityID)
	for _, part := range parts {
		data = appendPart(data, part)
	}
	return sha256.Sum256(data)
}

func appendPart(data []byte, part string) []byte {
	return append(binary.AppendUvarint(data, uint64(len(part))), part...)
}
