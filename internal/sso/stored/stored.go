// Package stored is what websso and our stores need of each other, outside their exported API.
package stored

import (
	"context"
	"errors"
)

// ErrUnreadable tells a record that is there and does not open, which an operator must hear of,
// from one that has ended.
var ErrUnreadable = errors.New("the stored record cannot be read")

// ErrUnlisted is for a session that has ended because the store has lost it from a logout's list.
var ErrUnlisted = errors.New("a logout could not find the session, because the store has evicted or lost one of its lists")

type logoutKeys struct{}

// WithLogoutKeys tells a store under which keys a stored session must be listed. Only websso can
// work that out, and no release's record says it. It travels in the context so that it also passes
// a user's wrapper around the store, which would hide an optional method.
//
// K and S are websso's Key and Session, which this package cannot import.
func WithLogoutKeys[K, S any](ctx context.Context, of func(*S) []K) context.Context {
	return context.WithValue(ctx, logoutKeys{}, of)
}

// LogoutKeys returns none if the call is not websso's.
func LogoutKeys[K, S any](ctx context.Context, session *S) []K {
	if of, ok := ctx.Value(logoutKeys{}).(func(*S) []K); ok {
		return of(session)
	}
	return nil
}
