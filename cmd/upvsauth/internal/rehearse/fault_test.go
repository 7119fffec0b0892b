package rehearse_test

import (
	"crypto/rsa"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/inspect"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

func expectedAndFound(expected, found string) string {
	return expected + "</td></tr><tr><th>Found</th><td>" + found
}

func TestAFailedLoginNamesItsCause(t *testing.T) {
	t.Parallel()
	const certificate = `"CN=upvstest" (until 2100-01-01, SHA-256 `
	for name, c := range map[string]struct {
		change func(*setup)
		want   []string
	}{
		"Wrong certificate of the IdP": {
			func(c *setup) { c.idp.Key = testkit.Key("b") },
			[]string{expectedAndFound(fingerprint("idp"), certificate+fingerprint("b")), "saml.rollover_idp_metadata"},
		},
		"Wrong encryption certificate at the IdP": {
			func(c *setup) { c.registered.EncryptionKey = testkit.Key("b") },
			[]string{expectedAndFound(fingerprint("a"), certificate+fingerprint("b")), "Use the registered key"},
		},
		"Level too low": {
			func(c *setup) { c.service.MinLevel = claims.Level2 },
			[]string{expectedAndFound("2", "1"), "saml.min_level", "Actor.FormattedName"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t, c.change)
			s.logIn("login", "low-level")
			section := s.want("login", "failed", append(c.want, "<h3>"+name+"</h3>")...)
			testkit.WantText(t, s.file("report.txt"), name+"\n  Expected", "What to do")
			testkit.WantText(t, s.file("summary.txt"), "failed. "+name+".\n")
			if strings.Contains(name, "certificate") {
				testkit.WantNoText(t, section+strings.Join(s.files(), " "), "Who came", "assertion.xml")
			}
			s.wantPassed(false)
		})
	}
}

func TestAWrongClockIsNamed(t *testing.T) {
	t.Parallel()
	for skew, found := range map[time.Duration]string{10 * time.Minute: "2026-06-01T12:10:00Z, which is 10m0s ahead", -time.Hour: "2026-06-01T11:00:00Z, which is 1h0m0s behind"} {
		s := start(t, nil)
		picker := s.Follow(s.press("login"))
		s.idpAhead = skew // only now, because the test IdP refuses a request from another time
		s.Follow(s.Pick(picker, "self"))
		s.want("login", "failed", "<h3>Wrong clock</h3>", expectedAndFound("2026-06-01T12:00:00Z, by this machine's clock", found), "Synchronise the clock")
	}
}

func TestAWrongURLIsNamed(t *testing.T) {
	t.Parallel()
	t.Run("the service's logout", func(t *testing.T) {
		t.Parallel()
		s := start(t, func(c *setup) { c.registered.Paths.LogoutResponse = "/old/logout" })
		s.logIn("login", "self")
		s.Follow(s.press("logout"))
		s.want("logout", "failed", "<h3>Wrong URL</h3>", expectedAndFound("/saml/slo/response", s.service.BaseURL+"/old/logout"), "saml.paths")
	})
	t.Run("the IdP's logout", func(t *testing.T) {
		t.Parallel()
		s := start(t, func(c *setup) { c.registered.Paths.LogoutRequest = "/old/logout" })
		s.logIn("idp-logout", "self")
		s.Follow(s.portalLogout("POST"))
		s.want("idp-logout", "failed", "<h3>Wrong URL</h3>", expectedAndFound("/saml/slo", s.service.BaseURL+"/old/logout"))
	})
	t.Run("a proxy changes the path", func(t *testing.T) {
		t.Parallel()
		s := start(t, nil)
		s.Send(&saml2.Outgoing{URL: s.service.BaseURL + "/acs", Form: s.answer("login", "self").Next().Form})
		s.want("login", "failed", "<h3>Wrong path</h3>", expectedAndFound("/saml/acs", "/acs"), "a proxy")
	})
	t.Run("the answer comes without cookies, as to another host name", func(t *testing.T) {
		t.Parallel()
		s := start(t, nil)
		testkit.NewBrowser(t).Follow(s.answer("login", "self"))
		s.want("login", "failed", "to another browser", "must have the host of BaseURL")
	})
}

func TestAResponseForAnotherPartyIsNamed(t *testing.T) {
	t.Parallel()
	const other = "https://other.invalid/saml"
	for name, c := range map[string]struct {
		change   func(response *etree.Element)
		expected func(*stage) string
		remedy   string
	}{
		"Wrong IdP": {
			func(response *etree.Element) { response.FindElement("Issuer").SetText(other) },
			func(s *stage) string { return s.idp.URL() },
			"The metadata is another environment's",
		},
		"Wrong entity ID": {
			func(response *etree.Element) { response.FindElement(".//Audience").SetText(other) },
			func(s *stage) string { return s.service.EntityID },
			"saml.entity_id",
		},
		"Wrong URL in the assertion": {
			func(response *etree.Element) {
				response.FindElement(".//SubjectConfirmationData").CreateAttr("Recipient", other)
			},
			func(s *stage) string { return s.service.BaseURL + "/saml/acs" },
			"saml.paths",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t, nil)
			s.Follow(s.Send(s.changedResponse(func(*etree.Element) {})))
			s.want("login", "passed")
			s.Follow(s.press("logout"))
			s.clock.Advance(time.Second)

			s.Follow(s.Send(s.changedResponse(c.change)))
			s.want("login", "failed", "<h3>"+name+"</h3>", expectedAndFound(c.expected(s), other), c.remedy)
			testkit.WantText(t, s.file("summary.txt"), "failed. "+name+".\n")
			testkit.WantNoText(t, s.file("summary.txt")+s.terminal.Take(), other)
		})
	}
}

// changedResponse begins a login, and returns the IdP's Response, changed and then signed again. Its
// assertion is in the clear, and has no signature of its own.
func (s *stage) changedResponse(change func(response *etree.Element)) *saml2.Outgoing {
	answer := s.answer("login", "self").Next()
	key, _ := s.service.EncryptionKey.PrivateKey.(*rsa.PrivateKey)
	assertion := inspect.Message(answer.Form.Encode(), inspect.Options{DecryptionKeys: []*rsa.PrivateKey{key}}).Assertion()
	assertion.RemoveChild(saml2.Signature(assertion))
	response := testkit.Receive(s.t, answer, "Response").Root
	response.RemoveChild(saml2.Signature(response))
	response.RemoveChild(response.SelectElement("EncryptedAssertion"))
	response.AddChild(assertion)
	change(response)
	return testkit.Must(s.party(s.idp.URL(), "idp").Send(response, answer.URL, true, answer.Form.Get("RelayState")))
}

func TestTheArtifactBindingIsNamed(t *testing.T) {
	t.Parallel()
	const notice = "The IdP has used the Artifact binding"
	s := start(t, nil)
	s.press("login")
	acs := s.service.BaseURL + "/saml/acs"
	artifact := url.Values{"SAMLart": {"AAQAAA=="}}
	for _, page := range []testkit.Page{s.Get(acs + "?" + artifact.Encode()), s.Post(acs, artifact)} {
		testkit.WantText(t, page.Want(t, http.StatusBadRequest, "").Body, notice, "Register the POST binding")
	}
	s.want("login", "no answer yet")
	testkit.WantNoText(t, testkit.NewBrowser(t).Post(acs, artifact).Want(t, http.StatusForbidden, "").Body, notice)
}

func TestAnIdPThatRefusesTheRequest(t *testing.T) {
	t.Parallel()
	s := start(t, func(c *setup) { c.registered.SigningKey = testkit.Key("b") })
	testkit.WantText(t, s.Follow(s.press("login")).Body, "not signed with the signing certificate")
	advice := []string{"another signing certificate", fingerprint("sp-signing"), s.service.BaseURL + "/saml/acs", "2026-06-01T12:00:00", "--registered"}
	s.want("login", "no answer yet", advice...)
	testkit.WantText(t, s.file("report.txt"), advice...)
	s.wantPassed(false)
}

func TestTheIdPsRolloverCertificatePasses(t *testing.T) {
	t.Parallel()
	s := start(t, func(c *setup) {
		c.idp.Key = testkit.Key("b")
		c.rollover = true
	})
	s.logIn("idp-logout", "self")
	s.Follow(s.portalLogout("Redirect"))
	s.want("idp-logout", "passed", "Actor.FormattedName")
}
