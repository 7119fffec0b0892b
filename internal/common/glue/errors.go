package glue

import "errors"

// ErrRateLimited marks a 503 that comes from one of our own limits: on key fetches, introspection,
// DPoP proofs or buffered messages. A client can cause it at will, so it is not logged as an
// outage. The errors of packages fair and intake match it through their Is methods.
var ErrRateLimited = errors.New("the issuer was asked too recently to ask again")

// Unclaimed marks err as the refusal of a token that this authenticator does not recognise, so that
// the next token authenticator is tried.
func Unclaimed(err error) error { return unclaimed{err} }

type unclaimed struct{ error }

func (u unclaimed) Unwrap() error { return u.error }

// IsUnclaimed reports whether err is from [Unclaimed].
func IsUnclaimed(err error) bool {
	_, ok := errors.AsType[unclaimed](err)
	return ok
}

// NeedsNonce is the cause of a refusal that hands out this DPoP nonce.
type NeedsNonce string

func (NeedsNonce) Error() string { return "the proof's nonce is missing or not a recent one" }
