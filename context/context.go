// Package authctx carries a [claims.Principal] in a [context.Context].
package authctx

import (
	"context"
	"fmt"

	"github.com/upvsauth/upvsauth/claims"
)

type key struct{}

// carrier is smaller than the context of context.WithValue.
type carrier struct {
	context.Context
	snapshot interface{ Principal() claims.Principal }
}

func (c *carrier) Value(k any) any {
	if k == (key{}) {
		return c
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
	c, ok := ctx.Value(key{}).(*carrier)
	if !ok {
		return claims.Principal{}, false
	}
	return c.snapshot.Principal(), true
}
