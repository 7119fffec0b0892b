// Package stored holds what websso and our stores share without exporting it from their API.
package stored

import (
	"context"
	"errors"
)

// ErrUnreadable means that a record exists but cannot be decrypted or decoded. The session counts
// as ended, but unlike an ordinary expiry, this is logged for the operator.
var ErrUnreadable = errors.New("the stored record cannot be read")

// ErrNotIndexed means that a session counts as ended because its entry in a logout index is
// missing, so a logout would not find it.
var ErrNotIndexed = errors.New("a logout could not find the session, because the store has evicted or lost one of its logout indexes")

type contextKey struct{}

// logoutKeysContext is its own value, which saves each read an allocation.
type logoutKeysContext[K comparable, S any] struct {
	context.Context
	id     K
	keysOf func(*S) []K
}

func (c *logoutKeysContext[K, S]) Value(key any) any {
	if key == (contextKey{}) {
		return c
	}
	return c.Context.Value(key)
}

// WithLogoutKeys gives a store the function that derives the logout keys of the session id, so that
// the store can check the session's index entries. Only websso can derive the keys, and no release
// stores them in the record. The function travels in the context because a user's wrapper around
// the store passes the context on, but would hide an optional method.
//
// K and S are websso's Key and Session, which this package cannot import.
func WithLogoutKeys[K comparable, S any](ctx context.Context, id K, of func(*S) []K) context.Context {
	return &logoutKeysContext[K, S]{ctx, id, of}
}

// LogoutKeys returns the session's logout keys, by the function that [WithLogoutKeys] put in ctx.
// It returns nil if ctx has no such function, or has one for another id: a wrapper that rewrites
// session IDs will have rewritten the logout keys too, so websso's keys would be the wrong ones.
func LogoutKeys[K comparable, S any](ctx context.Context, id K, session *S) []K {
	if f, ok := ctx.Value(contextKey{}).(*logoutKeysContext[K, S]); ok && f.id == id {
		return f.keysOf(session)
	}
	return nil
}
