// Package idpmeta holds the identity provider's metadata, and refreshes it from its URL.
package idpmeta

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

const (
	refreshEvery  = time.Hour
	retryWithCopy = 5 * time.Minute  // after a failure, if the last good copy is still in use
	minInterval   = 10 * time.Second // the rate limit of RefreshSoon, and of retries while there is no copy
)

// Source holds the current metadata. It is safe for concurrent use.
type Source struct {
	entity   atomic.Pointer[saml2.Entity] // nil until the metadata has loaded
	rollover *saml2.Entity                // nil without a second file
	changed  func()
	wanted   chan struct{} // holds a call of RefreshSoon until the next download begins

	// These are used only after Follow.
	client      *fetch.Client
	url         *url.URL
	downloading chan struct{} // a lock, so that an older download cannot overwrite a newer one
	downloaded  atomic.Pointer[[]byte]
	lastError   atomic.Pointer[error]
	cancel      context.CancelFunc
	tried       chan struct{} // closed after the first attempt
	running     sync.WaitGroup
}

// New returns a Source that begins with initial, and calls changed after each later change. The
// signing certificates of rollover are added to every version of the metadata, and it is an error if
// the two have different entity IDs. Either may be nil.
func New(initial, rollover *saml2.Entity, changed func()) (*Source, error) {
	s := &Source{rollover: rollover, changed: changed, wanted: make(chan struct{}, 1)}
	if initial != nil {
		idp, err := withRollover(initial, rollover)
		if err != nil {
			return nil, err
		}
		s.entity.Store(idp)
	}
	return s, nil
}

// Current returns the metadata, or says why there is none.
func (s *Source) Current() (*saml2.Entity, error) {
	if idp := s.entity.Load(); idp != nil {
		return idp, nil
	}
	if err := s.lastError.Load(); err != nil {
		return nil, *err
	}
	return nil, errors.New("websso: the IdP's metadata has not loaded yet")
}

// Await is like Current, but if there is no metadata yet, it first waits for the first download.
func (s *Source) Await(ctx context.Context) (*saml2.Entity, error) {
	if s.entity.Load() == nil {
		s.AwaitDownload(ctx)
	}
	idp, err := s.Current()
	if err != nil && ctx.Err() != nil {
		err = fmt.Errorf("%w: %w", err, ctx.Err())
	}
	return idp, err
}

// AwaitDownload waits until the first download has succeeded or failed. Without a URL it returns at once.
func (s *Source) AwaitDownload(ctx context.Context) {
	if s.url == nil {
		return
	}
	select {
	case <-s.tried:
	case <-ctx.Done():
	}
}

// Set replaces the metadata. On an error the old copy stays.
func (s *Source) Set(metadata []byte) error {
	idp, err := saml2.ReadMetadata(metadata, saml2.IdP)
	if err != nil {
		return fmt.Errorf("websso: the IdP's metadata: %w", err)
	}
	old := s.entity.Load()
	if old != nil && old.ID != idp.ID {
		return fmt.Errorf("websso: the IdP's metadata is for %.200q, not for %q", idp.ID, old.ID)
	}
	idp, err = withRollover(idp, s.rollover)
	if err != nil {
		return fmt.Errorf("websso: %w", err)
	}
	s.entity.Store(idp)
	if !reflect.DeepEqual(old, idp) {
		s.changed()
	}
	return nil
}

// Follow downloads the metadata now and every hour, until Close. client may be nil.
func (s *Source) Follow(location *url.URL, client *http.Client, logger *slog.Logger) {
	s.url = location
	s.client = fetch.NewClient(client)
	s.tried = make(chan struct{})
	s.downloading = make(chan struct{}, 1)
	var ctx context.Context
	ctx, s.cancel = context.WithCancel(context.Background())
	s.running.Go(func() {
		earliest, latest := s.attempt(ctx, logger)
		close(s.tried)
		for s.awaitNextAttempt(ctx, earliest, latest) {
			earliest, latest = s.attempt(ctx, logger)
		}
	})
}

// RefreshSoon asks for a download, and does not wait for it. Anonymous requests may call it, because
// downloads are at least minInterval apart. A call inside that interval is served at its end, so a
// flood of calls cannot hide a real change. Without a URL it has no effect.
func (s *Source) RefreshSoon() {
	select {
	case s.wanted <- struct{}{}:
	default:
	}
}

// awaitNextAttempt waits for earliest, and then until RefreshSoon is called or latest has passed. It
// returns false if ctx ends first.
func (s *Source) awaitNextAttempt(ctx context.Context, earliest, latest time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(earliest):
	}
	if latest > earliest { // a timer of zero length can crash the race detector in tests (https://go.dev/issue/78156)
		select {
		case <-ctx.Done():
		case <-s.wanted:
		case <-time.After(latest - earliest):
		}
	}
	return ctx.Err() == nil
}

// attempt refreshes the metadata, and logs a failure. It returns the shortest and the longest wait
// before the next attempt.
func (s *Source) attempt(ctx context.Context, logger *slog.Logger) (earliest, latest time.Duration) {
	err := s.Refresh(ctx)
	if err == nil || ctx.Err() != nil {
		return minInterval, refreshEvery
	}
	earliest = max(minInterval, fetch.RetryAfter(err, time.Now()))
	latest = earliest
	if s.entity.Load() != nil {
		latest = max(earliest, retryWithCopy)
	}
	logger.Warn("upvsauth: refreshing the IdP's metadata failed", "cause", err, "retry_in", latest)
	return earliest, latest
}

// Refresh downloads the metadata now. On an error the old copy stays.
func (s *Source) Refresh(ctx context.Context) error {
	if s.url == nil {
		return errors.New("websso: IdPMetadataURL is not set")
	}
	select {
	case s.downloading <- struct{}{}:
		defer func() { <-s.downloading }()
	case <-ctx.Done():
		return fmt.Errorf("websso: the IdP's metadata: %w", ctx.Err())
	}
	metadata, err := s.client.Get(ctx, s.url, saml2.MaxDocument)
	if err == nil {
		err = s.Set(metadata)
	} else {
		err = fmt.Errorf("websso: the IdP's metadata: %w", err)
	}
	if err == nil {
		s.downloaded.Store(&metadata)
	} else if ctx.Err() == nil { // if the caller's context ended, the server may be fine
		s.lastError.Store(&err)
	}
	return err
}

// Downloaded returns the last good document from the URL, or nil.
func (s *Source) Downloaded() []byte {
	if metadata := s.downloaded.Load(); metadata != nil {
		return *metadata
	}
	return nil
}

// Close stops the downloads, and waits for them to end.
func (s *Source) Close() {
	if s.url != nil {
		s.cancel()
		s.running.Wait()
		s.client.Close()
	}
}
