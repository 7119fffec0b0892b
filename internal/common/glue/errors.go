package glue

import "errors"

// ErrRateLimited marks a 503 that any stranger can cause, because we limit how often
// an issuer is asked. It is no outage, and raises no alarm.
var ErrRateLimited = errors.New("the issuer was asked too recently to ask again")

// Unclaimed marks the refusal of a token that another authenticator may know.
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
