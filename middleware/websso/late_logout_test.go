package websso_test

import (
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func wantLogoutOf(t *testing.T, s *testkit.Service, b *testkit.Browser, login saml2.Login) {
	t.Helper()
	if s.LoggedIn(b) {
		t.Fatal("the session has not ended")
	}
	sent := testkit.Receive(t, b.Post(s.URL+"/saml/logout", nil).Next(), "LogoutRequest")
	if request := testkit.Must(s.IdP(testkit.Key("idp")).VerifyLogoutRequest(sent, testkit.IdPURL+"/slo")); request.NameID != login.NameID {
		t.Error("the logout names another login")
	}
}

func TestLogoutAfterEndSessionsReachesTheIdP(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, sliding)
	b, login := s.LogIn(upvstest.Delegated())
	testkit.Must(0, s.SSO.EndSessions(t.Context(), upvstest.Delegated().Subject.ID))
	wantLogoutOf(t, s, b, login)
}

func TestLateLogoutNamesTheLoginOfARefusedStepUp(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, func(c *websso.Config) { c.IdleTimeout, c.SessionLifetime = 5*time.Minute, time.Hour })
	b, _ := s.LogIn(upvstest.LowLevel())
	x := s.Begin(b, "/level3")
	crossSite(t, b, x, x.Success(upvstest.LowLevel())).Want(t, 403, tooWeak)
	s.Clock.Advance(7 * time.Minute)
	wantLogoutOf(t, s, b, x.Login)
}

func TestEndingManyPeoplesSessionsLeavesRoomForLogins(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, func(c *websso.Config) { c.Store = &websso.MemoryStore{MaxSessions: 1, Now: c.Now} })
	for range 10 {
		testkit.Must(0, s.SSO.EndSessions(t.Context(), uuid.New()))
	}
	if b, _ := s.LogIn(upvstest.Self()); !s.LoggedIn(b) {
		t.Error("the login has made no session")
	}
}
