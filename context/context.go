// Package authctx carries a [claims.Principal] in a [context.Context].
package authctx

import (
	"context"
	"fmt"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/ctxkey"
)

// carrier is a context that holds a principal. It takes less memory than context.WithValue would.
type carrier struct {
	context.Context
	snapshot ctxkey.Snapshot
}

func (c *carrier) Value(k any) any {
	if k == (ctxkey.Principal{}) {
		return c.snapshot
	}
	return c.Context.Value(k)
}

// Format keeps the principal's fields out of a printed context.
func (c *carrier) Format(f fmt.State, _ rune) { _, _ = fmt.Fprint(f, "authctx.With") }

// With returns a context that carries p. The guards trust it, so store only a
// principal that has been verified.
func With(ctx context.Context, p claims.Principal) context.Context {
	return &carrier{ctx, p.Snapshot()}
}

// From returns a copy of the principal in ctx, and whether there is one.
func From(ctx context.Context) (claims.Principal, bool) {
	snapshot, ok := ctx.Value(ctxkey.Principal{}).(ctxkey.Snapshot)
	if !ok {
		return claims.Principal{}, false
	}
	return snapshot.Principal(), true
}
