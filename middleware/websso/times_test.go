package websso_test

import (
	"testing"
	"time"

	"github.com/crewjam/saml"

	"github.com/upvsauth/upvsauth/internal/dev/testkit"
	"github.com/upvsauth/upvsauth/internal/saml2"
	"github.com/upvsauth/upvsauth/upvstest"
)

// Any package in the process can set these, so this test must not be parallel.
func TestTimeLimitsAreNotCrewjamsGlobals(t *testing.T) {
	delay, skew, window := saml.MaxIssueDelay, saml.MaxClockSkew, saml2.ReplayWindow()
	t.Cleanup(func() { saml.MaxIssueDelay, saml.MaxClockSkew = delay, skew })
	s := testkit.NewService(t)
	for _, limit := range []time.Duration{0, 24 * time.Hour} {
		saml.MaxIssueDelay, saml.MaxClockSkew = limit, limit
		for offset, cause := range map[time.Duration]string{-time.Hour: "has expired", -time.Minute: "", time.Minute: "", time.Hour: "not yet valid"} {
			wantVerdicts(t, s, offset, cause)
		}
		if saml2.ReplayWindow() != window {
			t.Errorf("the replay window became %v", saml2.ReplayWindow())
		}
	}
}

// wantVerdict wants an error that names cause, or none if that is empty.
func wantVerdict(t *testing.T, err error, cause string) {
	t.Helper()
	if cause != "" {
		testkit.WantError(t, err, cause)
	} else if err != nil {
		t.Error(err)
	}
}

// wantVerdicts sends every kind of message from a clock that is off by offset.
func wantVerdicts(t *testing.T, s *testkit.Service, offset time.Duration, cause string) {
	t.Helper()
	x := s.Answering("_r")
	x.Now = x.Now.Add(offset)
	for _, err := range verdicts(t, s, x) {
		wantVerdict(t, err, cause)
	}
}

// ourSide is the service's side of an exchange.
func ourSide(s *testkit.Service) *saml2.Party {
	peer := testkit.Must(saml2.ReadMetadata(s.Config.IdPMetadata, saml2.IdP))
	return &saml2.Party{EntityID: s.Config.EntityID, Peer: peer, AllowExpired: s.Config.AllowExpiredCertificates, Now: s.Config.Now()}
}

// verdicts returns what becomes of x's Response, and of both its logout messages
// in both bindings.
func verdicts(t *testing.T, s *testkit.Service, x *testkit.Exchange) []error {
	t.Helper()
	_, err := s.SSO.VerifyResponse(t.Context(), saml2.Serialize(x.Success(upvstest.Self())), x.RequestID)
	all := []error{err}
	for _, post := range []bool{false, true} {
		to := saml2.Endpoint{Location: s.URL, POST: post}
		_, requestErr := ourSide(s).VerifyLogoutRequest(testkit.Receive(t, testkit.Must(x.LogoutRequest(to, "_l", x.Login, "")), "LogoutRequest"), s.URL)
		_, responseErr := ourSide(s).VerifyLogoutResponse(testkit.Receive(t, testkit.Must(x.LogoutResponse(to, "_l", saml2.Success, "")), "LogoutResponse"), "_l", s.URL)
		all = append(all, requestErr, responseErr)
	}
	return all
}
