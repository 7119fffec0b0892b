package websso_test

import (
	"crypto/tls"
	"net/http"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// followingService is a service whose metadata comes from a URL. It needs no listener, so it runs in a bubble.
type followingService struct {
	*testkit.Service
	server    atomic.Pointer[http.HandlerFunc]
	downloads atomic.Int64
	browser   *testkit.Browser
}

// followURL runs test in a bubble, after the service has downloaded first.
func followURL(t *testing.T, first []byte, test func(*testing.T, *followingService)) {
	t.Helper()
	s := &followingService{Service: testkit.NewService(t)}
	s.serve(testkit.Body(first))
	synctest.Test(t, func(t *testing.T) {
		config := s.Config
		config.IdPMetadata = nil
		config.IdPMetadataURL = testkit.IdPURL
		config.HTTPClient = &http.Client{Transport: testkit.Transport(func(w http.ResponseWriter, r *http.Request) {
			s.downloads.Add(1)
			(*s.server.Load())(w, r)
		})}
		sso := testkit.Must(websso.New(config))
		defer func() { _ = sso.Close() }()
		s.browser = testkit.NewBrowser(t)
		s.browser.Client.Transport = testkit.Transport(sso.ServeHTTP)
		synctest.Wait()
		test(t, s)
	})
}

func (s *followingService) serve(h http.HandlerFunc) { s.server.Store(&h) }

// logIn delivers a Response that key has signed, and lets the downloads that it causes end.
func (s *followingService) logIn(key tls.Certificate) testkit.Page {
	defer synctest.Wait()
	x := s.Begin(s.browser, "/saml/login")
	x.Party = s.IdP(key)
	return x.Deliver(s.browser, x.Success(upvstest.Self()))
}

func (s *followingService) wantDownloads(t *testing.T, want int64) {
	t.Helper()
	synctest.Wait()
	if got := s.downloads.Load(); got != want {
		t.Errorf("%d downloads, want %d", got, want)
	}
}

func TestNewCertificateAtTheURLIsFetchedForTheNextLogin(t *testing.T) {
	t.Parallel()
	next := dated("a", -day, day)
	for name, old := range map[string]tls.Certificate{"another key": testkit.Key("idp"), "the same key": dated("a", -9*day, -day)} {
		t.Run(name, func(t *testing.T) {
			followURL(t, fileOf(old), func(t *testing.T, s *followingService) {
				<-time.After(time.Minute) // of the bubble's clock
				s.serve(testkit.Body(fileOf(next)))
				s.logIn(next).Want(t, http.StatusBadRequest, middleware.CodeLoginInvalid)
				s.logIn(next).Want(t, http.StatusSeeOther, "")
				<-time.After(time.Minute)
				s.wantDownloads(t, 2) // the good login causes none
			})
		})
	}
}

func TestUnknownSignersFetchAtABoundedRateAndHideNoChange(t *testing.T) {
	t.Parallel()
	followURL(t, idpMetadata("idp"), func(t *testing.T, s *followingService) {
		for range 12 {
			s.logIn(testkit.Key("stranger"))
			<-time.After(2 * time.Second) // of the bubble's clock
		}
		s.wantDownloads(t, 3) // at 0, 10 and 20 seconds
		s.serve(testkit.Body(idpMetadata("a")))
		<-time.After(6 * time.Second)
		s.wantDownloads(t, 4)
		s.logIn(testkit.Key("a")).Want(t, http.StatusSeeOther, "")
	})
}

func TestUnknownSignerNeitherWaitsForTheURLNorOverridesRetryAfter(t *testing.T) {
	t.Parallel()
	followURL(t, idpMetadata("idp"), func(t *testing.T, s *followingService) {
		s.serve(func(w http.ResponseWriter, _ *http.Request) {
			<-time.After(time.Second) // of the bubble's clock
			w.Header().Set("Retry-After", "120")
			w.WriteHeader(http.StatusTooManyRequests)
		})
		<-time.After(time.Minute)
		start := time.Now()
		s.logIn(testkit.Key("stranger"))
		s.logIn(testkit.Key("stranger"))
		if waited := time.Since(start); waited > 0 {
			t.Errorf("the logins waited %v", waited)
		}
		<-time.After(120 * time.Second)
		s.wantDownloads(t, 2)
		<-time.After(time.Second)
		s.wantDownloads(t, 3)
	})
}
