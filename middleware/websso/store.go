package websso

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"time"
)

// Store keeps sessions, finds them for a logout, and remembers what has been used. Package
// upvstest/storetest checks an implementation against this contract.
//
// A logout key names an index: the set of sessions that one logout ends. Logout empties the index, and
// leaves a tombstone on it, which refuses a login that arrives after its own logout.
//
//   - Each method is safe for concurrent use, and atomic across all instances that share the store.
//     Of a Put and a Logout that meet, either the Put finds the tombstone, or the Logout removes
//     the session.
//   - A write that has returned nil holds for every call that begins afterwards, on any instance.
//     So Get must not answer from a cache, from a replica that lags, or by a read that began before
//     it was called. A removal that a crash or a failover undoes brings a session back.
//   - There are three kinds of [Key]: the IDs of sessions, logout keys, and the keys of UseOnce.
//     Equal keys of different kinds have nothing to do with each other.
//   - Whatever has a ttl lasts for all of it, and then counts as absent. A session stays in
//     its indexes for as long as it lasts, even if shorter sessions are added to them later. A full
//     store refuses a write, and evicts nothing: a lost index entry hides a session from its logout,
//     and a lost key of UseOnce allows a replay.
//   - A session comes back as it was given. Keep the pointer, or the bytes of
//     [Session.MarshalBinary], which hold personal data.
//   - [ErrNoSession] and [ErrLoggedOut] are definite answers. A store that cannot tell returns another
//     error, which gives 503. Errors are logged, so they must hold no record.
//   - Each call's context has a deadline, which the store must heed: two seconds for Get and Listed,
//     and five for the rest. A Delete or a Logout that has failed is called again, so both must be idempotent.
//
// Only messages that the IdP has signed, and browsers that it has logged in, cause writes. A store
// may also be a [Lister], and may have the method Ready(context.Context) error, which [SSO.Ready]
// then calls.
type Store interface {
	// Put keeps the entry under id. It returns [ErrLoggedOut], and keeps nothing,
	// if one of its logout keys has a tombstone that is later than entry.Issued.
	Put(ctx context.Context, id Key, entry Entry) error

	// Update is Put for a session that is there, and returns [ErrNoSession] for
	// one that is not. The session stays in its old indexes too.
	//
	// If a tombstone refuses the entry, Update removes the session and returns
	// [ErrLoggedOut].
	Update(ctx context.Context, id Key, entry Entry) error

	// Get returns the session, or an error that wraps [ErrNoSession]. An error of
	// [Session.UnmarshalBinary] also counts as a session that has ended.
	Get(ctx context.Context, id Key) (*Session, error)

	// Delete removes the session, if it is there.
	Delete(ctx context.Context, id Key) error

	// Logout removes the sessions in the index logoutKey. A logout can arrive
	// before the login that it ends, so it also leaves a tombstone: for the next ttl, Put and Update
	// refuse entries of this index that were issued before at. Logout and Delete must work even
	// when the store is full.
	//
	// A second Logout never weakens the first: the later at stays, and so does the later end of the ttl.
	Logout(ctx context.Context, logoutKey Key, at time.Time, ttl time.Duration) error

	// UseOnce returns true to exactly one caller, until ttl has passed.
	UseOnce(ctx context.Context, key Key, ttl time.Duration) (bool, error)
}

// Lister is a [Store] that can tell which sessions a logout would remove. [Config.OnLogout] needs one.
type Lister interface {
	// Listed returns the IDs of the entries under logoutKey. It may include some that are gone.
	Listed(ctx context.Context, logoutKey Key) ([]Key, error)
}

// Entry is a session on its way into a [Store].
type Entry struct {
	Session    *Session
	LogoutKeys []Key         // the keys by which [Store.Logout] must find it
	Issued     time.Time     // to compare with the time of a logout; milliseconds are precise enough
	TTL        time.Duration // how long to keep it
}

// The errors that a [Store] returns in ordinary use.
var (
	ErrNoSession = errors.New("no such session")
	ErrLoggedOut = errors.New("this login has already been logged out")
)

// Key is a SHA-256 digest, so a store never sees a cookie or a NameID as a key.
type Key [sha256.Size]byte

// String returns the key in hexadecimal.
func (k Key) String() string { return hex.EncodeToString(k[:]) }
