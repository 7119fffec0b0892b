package login

import "context"

type passiveKey struct{}

// Passive marks the context of a request that is asked about again while its
// handler runs. An authenticator then says only whether the credential still
// holds: the request is no activity, and nothing in it is used up.
func Passive(ctx context.Context) context.Context { return context.WithValue(ctx, passiveKey{}, true) }

// IsPassive reports whether ctx is from [Passive].
func IsPassive(ctx context.Context) bool { return ctx.Value(passiveKey{}) != nil }
