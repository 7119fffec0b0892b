package middleware

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// Ready returns an error if some requests could not be served now. Use it for alerts, and use
// [Auth.Serving] as the load balancer's health check. It calls each authenticator that has a Ready
// method.
//
// It passes when every issuer has keys, the IdP's metadata has a valid certificate, and the store
// can be written to. It fetches keys that are missing. Its error is for your log, not for the
// public.
func (a *Auth) Ready(ctx context.Context) error {
	var errs []error
	for _, entry := range a.chain {
		if checker, ok := entry.authenticator.(interface{ Ready(context.Context) error }); ok {
			errs = append(errs, checker.Ready(ctx))
		}
	}
	return errors.Join(errs...)
}

// loadTimeout is how long Serving waits for downloads. It is below one second, the usual timeout of
// a health check. A slower download continues in the background, and the next check finds the
// result.
const loadTimeout = 500 * time.Millisecond

// Serving is the health check for a load balancer. It returns an error until the instance first has
// the IdP's metadata or some issuer's keys, and never fails after that. An authenticator that
// downloads neither counts as having them. Serving checks no store, because a store's outage would
// then take every instance out of service at once.
//
// Serving starts the downloads that are missing, and waits half a second for them at most.
//
// Its error is for your log, not for the public. On SIGTERM, fail the health check yourself, keep
// serving until the load balancer has noticed, and then close each authenticator.
func (a *Auth) Serving(ctx context.Context) error {
	if a.serving.Load() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	errs := make([]error, len(a.chain))
	var wg sync.WaitGroup
	for i, entry := range a.chain {
		if loaded := glue.Of(entry.authenticator).Loaded; loaded != nil {
			wg.Go(func() { errs[i] = loaded(ctx) })
		}
	}
	wg.Wait()
	if !slices.Contains(errs, nil) {
		return errors.Join(errs...)
	}
	a.serving.Store(true)
	return nil
}
