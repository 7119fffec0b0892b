package middleware

import (
	"context"
	"net/http"
	"sync/atomic"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/ctxkey"
)

// Observe is for middleware that stands outside Required, such as an access log. Hand on the
// request that it returns. Once the handler has run, principal returns whom a authenticated,
// even if a guard then refused them, or false if there was no valid credential.
//
// It authenticates no one itself, and says nothing of whether the request was admitted.
//
// Log the route's pattern, because paths and queries can hold personal data.
func (a *Auth) Observe(r *http.Request) (_ *http.Request, principal func() (claims.Principal, bool)) {
	if !a.observed.Load() {
		a.observed.Store(true)
	}
	seen, ok := r.Context().Value(sightingKey{a}).(*sighting)
	if !ok {
		seen = new(sighting)
		r = r.WithContext(context.WithValue(r.Context(), sightingKey{a}, seen))
	}
	return r, seen.principal
}

type sightingKey struct{ auth *Auth }

// sighting is atomic because http.TimeoutHandler returns while its handler still runs.
type sighting struct {
	snapshot atomic.Pointer[ctxkey.Snapshot]
}

func (s *sighting) principal() (claims.Principal, bool) {
	if snapshot := s.snapshot.Load(); snapshot != nil {
		return (*snapshot).Principal(), true
	}
	return claims.Principal{}, false
}

func (a *Auth) tellObservers(r *http.Request, principal ctxkey.Snapshot) {
	if seen, ok := r.Context().Value(sightingKey{a}).(*sighting); ok && principal != nil {
		seen.snapshot.Store(new(principal))
	}
}
