// Package stored is what websso and our stores need of each other, outside their exported API.
package stored

import (
	"context"
	"errors"
)

// ErrUnreadable tells a record that is there and does not open, which an operator must hear of,
// from one that has ended.
var ErrUnreadable = errors.New("the stored record cannot be read")

// ErrNotIndexed is for a session that has ended because the store has lost it from a logout's list.
var ErrNotIndexed = errors.New("a logout could not find the session, because the store has evicted or lost one of its lists")

type logoutKeys struct{}

type listing[K comparable, S any] struct {
	id   K
	keys func(*S) []K
}

// WithLogoutKeys tells a store under which keys the session id must be listed. Only websso can
// work that out, and no release's record says it. It travels in the context so that it also passes
// a user's wrapper around the store, which would hide an optional method.
//
// K and S are websso's Key and Session, which this package cannot import.
func WithLogoutKeys[K comparable, S any](ctx context.Context, id K, of func(*S) []K) context.Context {
	return context.WithValue(ctx, logoutKeys{}, listing[K, S]{id, of})
}

// LogoutKeys returns none if the call is not websso's. That includes a call for another id, because
// a wrapper that changes a session's key will have changed its logout keys too.
func LogoutKeys[K comparable, S any](ctx context.Context, id K, session *S) []K {
	if l, ok := ctx.Value(logoutKeys{}).(listing[K, S]); ok && l.id == id {
		return l.keys(session)
	}
	return nil
}
