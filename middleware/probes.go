package middleware

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// Ready reports why some requests could not be served now, for an alarm. It asks each
// authenticator that has a Ready method. A balancer asks [Auth.Serving].
//
// It passes when every issuer has keys, the IdP's metadata has a valid certificate, and the store
// can be written to. It fetches keys that are missing. Its error is for your log, not for the
// public.
func (a *Auth) Ready(ctx context.Context) error {
	var errs []error
	for _, o := range a.origins {
		if checker, ok := o.authenticator.(interface{ Ready(context.Context) error }); ok {
			errs = append(errs, checker.Ready(ctx))
		}
	}
	return errors.Join(errs...)
}

// loadPatience is below the second that a probe usually gets. A download outlasts it, and
// the next probe finds the result.
const loadPatience = 500 * time.Millisecond

// Serving reports why a balancer should send no requests here yet. It fails until the
// instance first has the IdP's metadata or some issuer's keys, and never again. An
// authenticator that downloads neither counts as having them. No store is asked, because
// its outage would take every instance out at once.
//
// Serving starts the downloads that are missing, and waits half a second for them at most.
//
// Its error is for your log, not for the public. On SIGTERM, fail the probe yourself, serve on
// until the balancer has noticed, and then close each authenticator.
func (a *Auth) Serving(ctx context.Context) error {
	if a.serving.Load() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, loadPatience)
	defer cancel()
	errs := make([]error, len(a.origins))
	var wg sync.WaitGroup
	for i, o := range a.origins {
		if loaded := glue.Of(o.authenticator).Loaded; loaded != nil {
			wg.Go(func() { errs[i] = loaded(ctx) })
		}
	}
	if wg.Wait(); !slices.Contains(errs, nil) {
		return errors.Join(errs...)
	}
	a.serving.Store(true)
	return nil
}
