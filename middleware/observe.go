package middleware

import (
	"context"
	"net/http"
	"sync/atomic"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/ctxkey"
)

// Observe lets middleware outside Required, such as an access log, learn the principal. Pass the
// returned request to the next handler. Once that handler has run, principal returns the principal
// that this Auth authenticated, even if a guard then refused it, or false if there was no valid
// credential.
//
// It authenticates no one itself, and says nothing of whether the request was admitted.
//
// Log the route's pattern, because paths and queries can hold personal data.
func (a *Auth) Observe(r *http.Request) (_ *http.Request, principal func() (claims.Principal, bool)) {
	if !a.observed.Load() {
		a.observed.Store(true)
	}
	seen, ok := r.Context().Value(observationKey{a}).(*observation)
	if !ok {
		seen = new(observation)
		r = r.WithContext(context.WithValue(r.Context(), observationKey{a}, seen))
	}
	return r, seen.principal
}

type observationKey struct{ auth *Auth }

// observation is where Required or Optional leaves the principal for [Auth.Observe]. It is atomic
// because http.TimeoutHandler returns while its handler still runs.
type observation struct {
	snapshot atomic.Pointer[ctxkey.Snapshot]
}

func (s *observation) principal() (claims.Principal, bool) {
	if snapshot := s.snapshot.Load(); snapshot != nil {
		return (*snapshot).Principal(), true
	}
	return claims.Principal{}, false
}

func (a *Auth) tellObservers(r *http.Request, principal ctxkey.Snapshot) {
	if seen, ok := r.Context().Value(observationKey{a}).(*observation); ok && principal != nil {
		seen.snapshot.Store(new(principal))
	}
}
