package websso

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/upvsauth/upvsauth/internal/fetch"
	"github.com/upvsauth/upvsauth/internal/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

const (
	refreshEvery = time.Hour
	retryAfter   = 10 * time.Second // while there is no metadata at all
	retryLater   = 5 * time.Minute  // while the last good copy serves
)

// SetIdPMetadata replaces the identity provider's metadata, with effect from
// the next request. On an error the old copy stays. The entityID cannot change.
func (s *SSO) SetIdPMetadata(metadata []byte) error {
	idp, err := saml2.ReadMetadata(metadata, saml2.IdP)
	if err != nil {
		return fmt.Errorf("websso: the IdP's metadata: %w", err)
	}
	old := s.idp.Load()
	if old != nil && old.ID != idp.ID {
		return fmt.Errorf("websso: the IdP's metadata is for %.200q, not for %q", idp.ID, old.ID)
	}
	s.idp.Store(idp)
	if !reflect.DeepEqual(old, idp) {
		s.warnOfExpiry()
	}
	return nil
}

// RefreshIdPMetadata fetches [Config.IdPMetadataURL] now, without waiting for
// the hour. On an error the old copy stays.
func (s *SSO) RefreshIdPMetadata(ctx context.Context) error {
	if s.refresher == nil {
		return errors.New("websso: IdPMetadataURL is not set")
	}
	return s.refresher.refresh(ctx)
}

func (s *SSO) currentIdP() (*saml2.Entity, error) {
	if idp := s.idp.Load(); idp != nil {
		return idp, nil
	}
	return nil, refuse(middleware.CodeUnavailable, s.refresher.lastError())
}

// refresher keeps the metadata in step with its URL.
type refresher struct {
	sso     *SSO
	client  *fetch.Client
	url     *url.URL
	turn    sync.Mutex // so that an older download cannot overwrite a newer one
	failure atomic.Pointer[error]

	cancel  context.CancelFunc
	tried   chan struct{} // closed after the first attempt
	running sync.WaitGroup
}

func startRefresher(s *SSO) *refresher {
	r := &refresher{sso: s, client: fetch.NewClient(s.config.HTTPClient), tried: make(chan struct{})}
	r.url, _ = fetch.SecureURL(s.config.IdPMetadataURL) // New has checked it
	var ctx context.Context
	ctx, r.cancel = context.WithCancel(context.Background())
	r.running.Go(func() {
		wait := r.attempt(ctx)
		close(r.tried)
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(wait):
				wait = r.attempt(ctx)
			}
		}
	})
	return r
}

// attempt returns how long to wait for the next one.
func (r *refresher) attempt(ctx context.Context) time.Duration {
	err := r.refresh(ctx)
	if err == nil || ctx.Err() != nil {
		return refreshEvery
	}
	wait := retryLater
	if r.sso.idp.Load() == nil {
		wait = retryAfter
	}
	r.sso.config.Logger.Warn("upvsauth: refreshing the IdP's metadata failed", "cause", err, "retry_in", wait)
	return wait
}

func (r *refresher) refresh(ctx context.Context) error {
	r.turn.Lock()
	defer r.turn.Unlock()
	metadata, err := r.client.Get(ctx, r.url, saml2.MaxDocument)
	if err == nil {
		err = r.sso.SetIdPMetadata(metadata)
	} else {
		err = fmt.Errorf("websso: the IdP's metadata: %w", err)
	}
	if err != nil {
		r.failure.Store(&err)
	}
	return err
}

// awaitFirst waits for the first attempt, and says why there is no metadata.
func (r *refresher) awaitFirst(ctx context.Context) error {
	select {
	case <-r.tried:
	case <-ctx.Done():
	}
	if r.sso.idp.Load() != nil {
		return nil
	}
	return r.lastError()
}

func (r *refresher) lastError() error {
	if err := r.failure.Load(); err != nil {
		return *err
	}
	return errors.New("websso: the IdP's metadata has not loaded yet")
}

func (r *refresher) stop() {
	r.cancel()
	r.running.Wait()
	r.client.Close()
}
