package glue

import (
	"errors"
	"time"

	"github.com/upvsauth/upvsauth/claims"
)

// Need is what a guard requires of a login. A zero field requires nothing.
type Need struct {
	Level  claims.Level  // the lowest level
	MaxAge time.Duration // the longest time since the login
}

// And returns the stricter of the two needs in each field.
func (n Need) And(other Need) Need {
	if n.MaxAge == 0 || other.MaxAge != 0 && other.MaxAge < n.MaxAge {
		n.MaxAge = other.MaxAge
	}
	n.Level = max(n.Level, other.Level)
	return n
}

// clockSkew is how far an issuer's clock may run ahead of ours.
const clockSkew = 3 * time.Minute

// Check says why p does not meet the need at the time now, or returns nil.
func (n Need) Check(p claims.Principal, now time.Time) error {
	age := now.Sub(p.AuthTime)
	switch {
	case n.Level != claims.LevelUnknown && !p.Level.Satisfies(n.Level):
		return errors.New("level " + p.Level.String() + " does not satisfy the minimum of " + n.Level.String())
	case n.MaxAge == 0:
		return nil
	case p.AuthTime.IsZero():
		return errors.New("the time of the login is unknown")
	case age < -clockSkew:
		return errors.New("the time of the login is in the future")
	case age > n.MaxAge:
		return errors.New("the login is older than " + n.MaxAge.String())
	}
	return nil
}
