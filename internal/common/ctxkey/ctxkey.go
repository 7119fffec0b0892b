// Package ctxkey lets middleware carry a principal in a context of its own, where
// authctx finds it, without giving programs the key.
package ctxkey

import "github.com/upvsauth/upvsauth/claims"

// Principal is the key of a [Snapshot].
type Principal struct{}

// Snapshot is an immutable principal.
type Snapshot = interface{ Principal() claims.Principal }

// Open converts a Snapshot and an error to what an exported Authenticate method returns.
func Open(s Snapshot, err error) (claims.Principal, error) {
	if err != nil {
		return claims.Principal{}, err
	}
	return s.Principal(), nil
}
