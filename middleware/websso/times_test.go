package websso_test

import (
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/crewjam/saml"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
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

func TestClocksMayDifferByThreeMinutes(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	for offset, cause := range map[time.Duration]string{
		-271 * time.Second: "has expired", -270 * time.Second: "", -100 * time.Second: "",
		180 * time.Second: "", 181 * time.Second: "not yet valid",
	} {
		wantVerdicts(t, s, offset, cause)
	}
	at := func(seconds time.Duration) string {
		return testkit.Epoch.Add(seconds * time.Second).Format(time.RFC3339)
	}
	for _, path := range []string{"Conditions", ".//SubjectConfirmationData"} {
		for _, c := range []struct{ name, value, cause string }{
			{"NotBefore", at(180), ""}, {"NotBefore", at(181), "not yet valid"}, {"NotBefore", "soon", "NotBefore is not a time"},
			{"NotOnOrAfter", at(-179), ""}, {"NotOnOrAfter", at(-180), "has expired"}, {"NotOnOrAfter", "late", "NotOnOrAfter is not a time"},
			{"NotOnOrAfter", "0001-01-01T00:00:00Z", "has expired"},
		} {
			_, err := verify(t, s, signedWith(set(path, c.name, c.value)))
			wantVerdict(t, err, c.cause)
		}
	}
}

// The assertion is first used at the earliest, and again at the latest.
func TestReplayMarkOutlastsTheAssertion(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	xml := saml2.Serialize(issued(3*time.Minute)(s, s.Answering("_r")))
	testkit.Must(s.SSO.VerifyResponse(t.Context(), xml, "_r"))
	const accepted = 450 * time.Second
	s.Clock.Advance(accepted)
	_, err := s.SSO.VerifyResponse(t.Context(), xml, "_r")
	testkit.WantError(t, err, "replayed")
	s.Clock.Advance(time.Second)
	_, err = s.SSO.VerifyResponse(t.Context(), xml, "_r")
	testkit.WantError(t, err, "has expired")
	if window := saml2.ReplayWindow(); window < accepted+3*time.Minute {
		t.Errorf("a window of %v leaves nothing for the instances' clocks", window)
	}
}

func TestLogoutRequestHoldsUntilItsEnd(t *testing.T) {
	t.Parallel()
	bothBindings(t, func(t *testing.T, post bool) {
		s := testkit.NewService(t)
		const skew = 3*time.Minute - time.Nanosecond
		for says, holds := range map[time.Duration]time.Duration{
			0: 270 * time.Second, time.Second: time.Second + skew, 20 * time.Minute: 20*time.Minute + skew, time.Hour: 20*time.Minute + skew,
		} {
			m := logoutMessage(t, s, "LogoutRequest", post, func(el *etree.Element) {
				if says != 0 {
					el.CreateAttr("NotOnOrAfter", testkit.Epoch.Add(says).Format(time.RFC3339))
				}
			})
			us := ourSide(s)
			us.Now = testkit.Epoch.Add(holds)
			if request := testkit.Must(us.VerifyLogoutRequest(m, s.URL)); !request.Until.Equal(us.Now) || !request.Issued.Equal(testkit.Epoch) {
				t.Errorf("one that says %v holds from %v until %v", says, request.Issued, request.Until)
			}
			us.Now = us.Now.Add(time.Nanosecond)
			_, err := us.VerifyLogoutRequest(m, s.URL)
			testkit.WantError(t, err, "has expired")
		}
	})
}
