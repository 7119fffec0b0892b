// Package ctxkey lets middleware carry a principal in a context of its own, where
// authctx finds it, without giving programs the key.
package ctxkey

import "github.com/upvsauth/upvsauth/claims"

// Principal is the key of a [Snapshot].
type Principal struct{}

// Snapshot is a principal that no one can change.
type Snapshot = interface{ Principal() claims.Principal }
