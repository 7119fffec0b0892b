package glue

import (
	"context"
	"net/http"
)

type recheckKey struct{}

// Recheck marks a request that is authenticated only as a test, such as one that is checked again
// while its handler runs. An authenticator then only says whether the credential is valid. It
// extends no session, and uses up no DPoP proof.
func Recheck(ctx context.Context) context.Context { return context.WithValue(ctx, recheckKey{}, true) }

// IsRecheck reports whether ctx is from [Recheck].
func IsRecheck(ctx context.Context) bool { return ctx.Value(recheckKey{}) != nil }

type passiveKey struct{}

// Passive marks a request under Auth.Passive. It is checked in full, but does not extend its session.
func Passive(ctx context.Context) context.Context { return context.WithValue(ctx, passiveKey{}, true) }

// IsActivity reports whether a request with ctx extends its session.
func IsActivity(ctx context.Context) bool { return !IsRecheck(ctx) && ctx.Value(passiveKey{}) == nil }

type proofKey struct{}

// WithProof marks the context of a request that has used up this DPoP proof.
func WithProof(ctx context.Context, proof string) context.Context {
	return context.WithValue(ctx, proofKey{}, &proof) // a pointer, so that a printed context hides it
}

// HasUsedProof reports whether outer middleware has already accepted r's DPoP proof, as when
// Required is inside Optional. The second check of that proof is not a replay.
func HasUsedProof(r *http.Request) bool {
	used, _ := r.Context().Value(proofKey{}).(*string)
	return used != nil && *used == r.Header.Get("Dpop")
}
