package middleware

import (
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/common/ctxkey"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// authenticate asks the authenticators in turn, and returns a principal only on success.
// Without a credential it returns a.anonymous and no error.
func (a *Auth) authenticate(r *http.Request) (*origin, ctxkey.Snapshot, error) {
	var unclaimed error
	var first *origin // that did not know the token
	for _, o := range a.origins {
		if unclaimed != nil && !o.goesByTheToken(r) || o.leavesToALaterIssuer(r) {
			continue
		}
		found, err := o.ask(r)
		switch {
		case err == nil:
			return o, found, nil
		case errors.Is(err, ErrNoCredential):
		case !glue.IsUnclaimed(err):
			return o, nil, err
		case unclaimed == nil:
			first, unclaimed = o, err
		default:
			unclaimed = fmt.Errorf("%w; %w", unclaimed, err)
		}
	}
	if unclaimed != nil {
		return first, nil, unclaimed
	}
	return a.anonymous, nil, nil
}

func (o *origin) ask(r *http.Request) (ctxkey.Snapshot, error) {
	if o.parts.Authenticate != nil {
		return o.parts.Authenticate(r)
	}
	switch p, err := o.authenticator.Authenticate(r); {
	case err != nil:
		return nil, err
	case p.Actor.ID == uuid.Nil || p.Subject.ID == uuid.Nil:
		return nil, errors.New("the authenticator returned a principal without an actor or a subject")
	default:
		return p.Snapshot(), nil
	}
}

// goesByTheToken reports whether the authenticator can admit r by nothing but its
// Authorization header. One of the user's shows that by finding no credential without it.
func (o *origin) goesByTheToken(r *http.Request) bool {
	if ours := o.parts.Tokens != nil; ours || o.isSession() {
		return ours
	}
	without := r.Clone(glue.Recheck(r.Context()))
	without.Header.Del("Authorization")
	without.Body = http.NoBody
	_, err := o.authenticator.Authenticate(without)
	return errors.Is(err, ErrNoCredential)
}

// leavesToALaterIssuer spares an issuer the questions about tokens that are known to be
// another's. They would use up its ration, and wait for it in an outage.
func (o *origin) leavesToALaterIssuer(r *http.Request) bool {
	if !o.asksItsIssuer() {
		return false
	}
	later := o.auth.origins[slices.Index(o.auth.origins, o)+1:]
	return slices.ContainsFunc(later, func(other *origin) bool { return other.asksItsIssuer() && other.parts.Tokens.HasPassed(r) })
}

func (o *origin) asksItsIssuer() bool {
	return o.parts.Tokens != nil && o.parts.Tokens.HasPassed != nil
}
