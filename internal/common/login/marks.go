package login

import (
	"context"
	"net/http"
)

type passiveKey struct{}

// Passive marks the context of a request that is asked about again while its
// handler runs. An authenticator then says only whether the credential still
// holds: the request is no activity, and nothing in it is used up.
func Passive(ctx context.Context) context.Context { return context.WithValue(ctx, passiveKey{}, true) }

// IsPassive reports whether ctx is from [Passive].
func IsPassive(ctx context.Context) bool { return ctx.Value(passiveKey{}) != nil }

type idleKey struct{}

// Idle marks the context of a request that is judged in full, but is no activity.
func Idle(ctx context.Context) context.Context { return context.WithValue(ctx, idleKey{}, true) }

// IsActivity reports whether a request with ctx extends its session.
func IsActivity(ctx context.Context) bool { return !IsPassive(ctx) && ctx.Value(idleKey{}) == nil }

type proofKey struct{}

// WithProof marks the context of a request that has used up this DPoP proof.
func WithProof(ctx context.Context, proof string) context.Context {
	return context.WithValue(ctx, proofKey{}, &proof) // a pointer, so that a printed context hides it
}

// HasUsedProof reports whether r has passed with its proof further out, as when
// Required is inside Optional. That is no replay.
func HasUsedProof(r *http.Request) bool {
	used, _ := r.Context().Value(proofKey{}).(*string)
	return used != nil && *used == r.Header.Get("Dpop")
}
