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

// authenticate tries the authenticators in order. It returns the entry of the authenticator that
// decided, and a principal only on success. Without a credential it returns a.anonymous and no
// error.
//
// A token that an authenticator does not recognise is "unclaimed". From then on only token
// authenticators are tried, so that a bad token never falls back to a cookie.
func (a *Auth) authenticate(r *http.Request) (*chainEntry, ctxkey.Snapshot, error) {
	var unclaimed error
	var first *chainEntry // the first authenticator that did not recognise the token
	for _, entry := range a.chain {
		if unclaimed != nil && !entry.usesOnlyAuthorization(r) || entry.tokenBelongsToLaterIssuer(r) {
			continue
		}
		found, err := entry.authenticate(r)
		switch {
		case err == nil:
			return entry, found, nil
		case errors.Is(err, ErrNoCredential):
		case !glue.IsUnclaimed(err):
			return entry, nil, err
		case unclaimed == nil:
			first = entry
			unclaimed = err
		default:
			unclaimed = fmt.Errorf("%w; %w", unclaimed, err)
		}
	}
	if unclaimed != nil {
		return first, nil, unclaimed
	}
	return a.anonymous, nil, nil
}

// authenticate calls the entry's authenticator. It uses glue's faster path if there is one, and
// otherwise checks that the principal has an actor and a subject.
func (entry *chainEntry) authenticate(r *http.Request) (ctxkey.Snapshot, error) {
	if entry.parts.Authenticate != nil {
		return entry.parts.Authenticate(r)
	}
	switch p, err := entry.authenticator.Authenticate(r); {
	case err != nil:
		return nil, err
	case p.Actor.ID == uuid.Nil || p.Subject.ID == uuid.Nil:
		return nil, errors.New("the authenticator returned a principal without an actor or a subject")
	default:
		return p.Snapshot(), nil
	}
}

// usesOnlyAuthorization reports whether the authenticator could admit r only by its Authorization
// header. For our own authenticators that is known. A user's authenticator is called with a copy
// of r that lacks the header, and must find no credential in it.
func (entry *chainEntry) usesOnlyAuthorization(r *http.Request) bool {
	if entry.parts.Tokens != nil {
		return true
	}
	if entry.isSession() {
		return false
	}
	without := r.Clone(glue.Recheck(r.Context()))
	without.Header.Del("Authorization")
	without.Body = http.NoBody
	_, err := entry.authenticator.Authenticate(without)
	return errors.Is(err, ErrNoCredential)
}

// tokenBelongsToLaterIssuer reports whether this entry is an introspection authenticator, and a
// later one has accepted r's token before. The entry is then skipped. Otherwise the other issuer's
// tokens would use up this issuer's rate limit, and would wait for this issuer during its outages.
func (entry *chainEntry) tokenBelongsToLaterIssuer(r *http.Request) bool {
	if !entry.introspects() {
		return false
	}
	later := entry.auth.chain[slices.Index(entry.auth.chain, entry)+1:]
	return slices.ContainsFunc(later, func(other *chainEntry) bool { return other.introspects() && other.parts.Tokens.HasPassed(r) })
}

// introspects reports whether the authenticator asks its issuer about tokens (RFC 7662).
func (entry *chainEntry) introspects() bool {
	return entry.parts.Tokens != nil && entry.parts.Tokens.HasPassed != nil
}
