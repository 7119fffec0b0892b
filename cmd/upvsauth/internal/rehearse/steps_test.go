package rehearse_test

import (
	"bytes"
	"encoding/base64"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/inspect"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/rehearse"
	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestThreeScenariosPassAndAreRecorded(t *testing.T) {
	t.Parallel()
	for _, binding := range []string{"Redirect", "POST"} {
		t.Run(binding, func(t *testing.T) {
			t.Parallel()
			s := start(t, func(c *setup) {
				c.service.PreferPOST = binding == "POST"
				if binding == "POST" { // a registration that was taken over, while its encryption key changes
					c.service.BaseURL += "/app"
					c.service.Paths = websso.Paths{ACS: "/auth/callback", LogoutRequest: "/upvs/logout", LogoutResponse: "/upvs/logout", Logout: "/upvs/logout", Login: "/auth/in"}
					c.registered = c.service
					c.service.EncryptionKey, c.service.RolloverEncryptionKey = testkit.Key("b"), c.service.EncryptionKey
				}
			})
			s.want("logout", "not tried", "Log in with step 1 first")
			response := s.answer("login", "delegated")
			s.want("login", "no answer yet")
			s.Follow(response)
			person := s.want("login", "passed", upvstest.Delegated().Actor.Name, "delegated, code 1")
			for name, values := range testkit.Attributes(upvstest.Delegated()) {
				testkit.WantText(t, person, "<th>"+name+"</th><td><div>"+values[0]+"</div>")
			}
			s.Follow(s.press("logout"))
			s.want("logout", "passed")
			s.logIn("idp-logout", "self")
			s.want("idp-logout", "no answer yet", "log out there")
			testkit.WantText(t, s.Follow(s.portalLogout(binding)).Body, "The service answered with status Success")
			s.want("idp-logout", "passed")

			// All of this is on the disk before the rehearsal ends.
			report := s.file("report.txt")
			testkit.WantText(t, report, "All three scenarios have passed", "Attribute      Actor.FormattedName = "+upvstest.Self().Actor.Name)
			if s.file("02-response.xml") != string(testkit.Must(base64.StdEncoding.DecodeString(s.field(response, "SAMLResponse")))) {
				t.Error("the Response was not saved byte for byte")
			}
			s.wantSignedFiles(binding, "01-login-request", "02-response", "02-response-assertion", "03-logout-request", "04-logout-response",
				"05-login-request", "06-response", "06-response-assertion", "07-logout-request", "08-logout-response")
			s.wantPassed(true)
		})
	}
}

// wantSignedFiles checks that the folder has just these messages, privately, and that each still verifies.
func (s *stage) wantSignedFiles(binding string, messages ...string) {
	options := inspect.Options{
		IdP:     testkit.Must(saml2.ReadMetadata(s.idp.Metadata(), saml2.IdP)),
		Service: testkit.Must(saml2.ReadMetadata(testkit.Must(websso.Metadata(s.service)), saml2.SP)),
	}
	want := []string{"report.txt", "summary.txt"}
	for _, name := range messages {
		signed := name + ".xml"
		want = append(want, signed)
		if binding == "Redirect" && strings.Contains(name, "-log") {
			signed = name + ".query"
			want = append(want, signed)
			query := testkit.Must(url.ParseQuery(s.file(signed)))
			xml := testkit.Must(saml2.Inflate(testkit.Must(base64.StdEncoding.DecodeString(query.Get("SAMLRequest") + query.Get("SAMLResponse")))))
			if !bytes.Equal(xml, []byte(s.file(name+".xml"))) {
				s.t.Errorf("%s.xml is not what the query holds", name)
			}
		}
		testkit.WantText(s.t, s.file("report.txt"), signed)
		if report := testkit.Must(inspect.Inspect([]byte(s.file(signed)), options)); !report.Verified() {
			s.t.Errorf("%s: %v", signed, report.Signature)
		}
	}
	if slices.Sort(want); !slices.Equal(s.files(), want) {
		s.t.Errorf("the folder has %q", s.files())
	}
	for _, name := range append(s.files(), ".") {
		if mode := testkit.Must(os.Stat(filepath.Join(s.dir, name))).Mode(); mode.Perm()&0o077 != 0 && runtime.GOOS != "windows" {
			s.t.Errorf("%s is %v", name, mode)
		}
	}
}

func TestTheLatestAttemptCounts(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	s.logIn("login", "self")
	s.Follow(s.portalLogout("Redirect")) // without the step's button
	s.want("idp-logout", "passed")
	s.clock.Advance(time.Second)
	s.logIn("login", "self")
	s.Follow(s.press("logout"))
	testkit.WantText(t, s.file("report.txt"), "All three scenarios have passed")
	s.refuse(s.Follow(s.press("login")), "AuthnFailed")
	s.want("login", "failed", "Responder/AuthnFailed", "Unless you cancelled", fingerprint("sp-signing"))
	testkit.WantText(t, s.file("report.txt"), "1. Login, at 2026-06-01T12:00:00Z: passed", "1. Login, at 2026-06-01T12:00:01Z: failed")
	s.wantPassed(false)
}

func (s *stage) refuse(picker testkit.Page, status string) {
	action, fields := dev.ReadForm([]byte(picker.Body))
	fields.Set("refuse", status)
	s.Follow(s.Post(s.idp.URL()+action, fields))
}

func TestALogoutNeedsEvidence(t *testing.T) {
	t.Parallel()
	t.Run("the IdP does not know the login", func(t *testing.T) {
		t.Parallel()
		s := start(t, func(c *setup) { c.service.SessionLifetime = time.Hour })
		s.logIn("login", "self")
		s.portalLogout("Redirect") // the browser never delivers it
		s.clock.Advance(25 * time.Minute)
		s.Follow(s.press("logout"))
		s.want("logout", "failed", "Requester/UnknownPrincipal")
	})
	t.Run("the IdP names another login", func(t *testing.T) {
		t.Parallel()
		s := start(t, nil)
		s.logIn("idp-logout", "self")
		s.Follow(s.Send(s.logoutRequest(saml2.Login{NameID: s.field(s.Get(s.idp.URL()), "login"), SessionIndex: "another"})))
		s.want("idp-logout", "failed", "still works after the logout", "Wrong SessionIndex", "<td>another</td>")
	})
	t.Run("the signature is another key's", func(t *testing.T) {
		t.Parallel()
		s := start(t, nil)
		s.logIn("idp-logout", "self")
		root := testkit.Receive(t, s.portalLogout("Redirect").Next(), "LogoutRequest").Root
		s.Send(testkit.Must(s.party(s.idp.URL(), "b").Send(root, saml2.Token(root, "Destination"), false, "")))
		s.want("idp-logout", "failed", "Wrong certificate of the IdP", "which the message does not include")
	})
	t.Run("the IdP sends a LogoutRequest during the service's logout", func(t *testing.T) {
		t.Parallel()
		s := start(t, nil)
		s.logIn("login", "self")
		echo := s.logoutRequest(saml2.Login{NameID: s.field(s.Get(s.idp.URL()), "login")})
		request := s.press("logout")
		testkit.WantText(t, s.Send(echo).Header.Get("Location"), "SAMLResponse=")
		s.want("logout", "no answer yet")
		s.Follow(request)
		s.want("logout", "passed")
		s.want("idp-logout", "not tried")
	})
	t.Run("the session had expired", func(t *testing.T) {
		t.Parallel()
		s := start(t, nil)
		s.logIn("idp-logout", "self")
		s.clock.Advance(21 * time.Minute)
		s.Follow(s.portalLogout("Redirect"))
		s.want("idp-logout", "failed", "had ended before the LogoutRequest")
	})
	t.Run("the request comes without cookies, as in a frame", func(t *testing.T) {
		t.Parallel()
		s := start(t, nil)
		s.logIn("idp-logout", "self")
		request := s.portalLogout("POST")
		testkit.NewBrowser(t).Follow(request)
		s.want("idp-logout", "passed")
		saved := len(s.files())
		testkit.NewBrowser(t).Follow(request)
		if s.want("idp-logout", "passed"); len(s.files()) != saved {
			t.Error("a replay was saved")
		}
	})
}

// logoutRequest returns a request that the IdP has signed.
func (s *stage) logoutRequest(login saml2.Login) *saml2.Outgoing {
	idp := s.party(s.idp.URL(), "idp")
	return testkit.Must(idp.LogoutRequest(saml2.Endpoint{Location: s.service.BaseURL + "/saml/slo"}, saml2.NewID(), login, ""))
}

func TestForceAuthn(t *testing.T) {
	t.Parallel()
	loggedIn := func(t *testing.T, keepSession bool, wait time.Duration) *stage {
		s := start(t, func(c *setup) {
			c.idp.KeepSession = keepSession
			c.idpAhead = -2 * time.Minute // so that a comparison with our clock would go wrong
		})
		s.logIn("login", "self")
		s.clock.Advance(wait)
		return s
	}
	t.Run("honoured", func(t *testing.T) {
		t.Parallel()
		s := loggedIn(t, true, 2*time.Second)
		for range 2 {
			s.logIn("force", "self")
			s.want("force", "honoured")
			s.clock.Advance(2 * time.Second)
		}
		testkit.WantText(t, s.file("05-login-request.xml"), `ForceAuthn="true"`)
		testkit.WantNoText(t, s.file("05-login-request.xml"), "RequestedAuthnContext")
	})
	t.Run("ignored", func(t *testing.T) {
		t.Parallel()
		s := loggedIn(t, true, 2*time.Second)
		control := s.Send(s.press("force").Next())
		s.Follow(s.Send(s.withoutForceAuthn(s.Send(control.Next()).Next())))
		s.want("force", "ignored")
	})
	t.Run("every answer has a new time", func(t *testing.T) {
		t.Parallel()
		s := loggedIn(t, false, 2*time.Second)
		s.logIn("force", "self")
		s.want("force", "unclear", "even without ForceAuthn")
	})
	t.Run("no time has passed", func(t *testing.T) {
		t.Parallel()
		s := loggedIn(t, true, 0)
		s.Follow(s.press("force"))
		s.want("force", "unclear", "has not moved a second")
	})
	t.Run("the session is about to end", func(t *testing.T) {
		t.Parallel()
		s := loggedIn(t, true, 17*time.Minute)
		s.logIn("force", "self")
		s.want("force", "unclear", "had ForceAuthn too")
	})
}

// withoutForceAuthn signs the request again without ForceAuthn, so that the test IdP acts like one that ignores it.
func (s *stage) withoutForceAuthn(request *saml2.Outgoing) *saml2.Outgoing {
	m := testkit.Receive(s.t, request, "AuthnRequest")
	if m.Root.RemoveAttr("ForceAuthn") == nil {
		s.t.Fatal("the request has no ForceAuthn")
	}
	return testkit.Must(s.party(s.service.EntityID, "sp-signing").Send(m.Root, saml2.Token(m.Root, "Destination"), false, ""))
}

func TestARequestForALevel(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	s.logIn("login", "low-level")
	s.logIn("level", "low-level")
	s.want("level", "ignored", "Level 2 was asked for, and the IdP gave level 1")
	testkit.WantText(t, s.file("03-login-request.xml"), "urn:upvs:qaalevel:2")
	s.refuse(s.Follow(s.press("level")), "NoAuthnContext")
	s.want("level", "refused", "NoAuthnContext")
	s.refuse(s.Follow(s.press("level")), "AuthnFailed")
	s.want("level", "failed", "AuthnFailed")
	s.logIn("level", "self")
	// This IdP has just ignored the request, so the person's choice alone has brought the higher level.
	s.want("level", "honoured", "after a login at level 1", "try to log in as you did before")
	testkit.WantText(t, s.file("summary.txt"), "only if the IdP did not let you log in at the earlier level")
}

func TestSummaryAndTerminalHoldNoPersonalData(t *testing.T) {
	t.Parallel()
	odd := upvstest.Self()
	odd.Name = "odd"
	odd.Attributes = map[string][]string{"Actor.AuthResourceType": {"8001011234"}, "Note": {"<script>alert(1)</script>\nFORGED line"}}
	personas := []upvstest.Persona{upvstest.Self(), upvstest.Statutory(), upvstest.Delegated(), upvstest.Authority(), upvstest.Technical(), odd}
	s := start(t, func(c *setup) { c.idp.Personas = personas })
	var private []string
	for _, persona := range personas {
		s.clock.Advance(time.Second)
		s.logIn("login", persona.Name)
		private = append(private, s.field(s.Get(s.idp.URL()), "login"), persona.Actor.ID.String())
		s.Follow(s.press("logout"))
		for name, values := range testkit.Attributes(persona) {
			if len(values) > 0 && len(values[0]) > 2 && !strings.HasPrefix(name, "Note") {
				private = append(private, values[0])
			}
		}
	}
	testkit.WantText(t, s.Get(s.page).Body, "&lt;script&gt;alert(1)")
	testkit.WantNoText(t, s.file("report.txt"), "\nFORGED")

	s.Follow(s.Send(s.refusal(s.press("login"), "Jana Skrytá has no mailbox")))
	s.want("login", "failed", "Jana Skrytá has no mailbox")
	private = append(private, "Jana Skrytá", "8001011234")
	s.wantPassed(false)

	testkit.WantText(t, s.file("report.txt"), private...)
	summary := s.file("summary.txt")
	testkit.WantNoText(t, summary+s.terminal.Take(), private...)
	testkit.WantText(t, strings.Join(strings.Fields(summary), " "), "An encrypted assertion decrypted.", "ForceAuthn not tried.", "The token service not tried.",
		"Encryption aes256-cbc, rsa-1_5", "Signature rsa-sha256", "DelegationType 0, 1", "Actor.FormattedName", "Login lasts 20m0s", "Response status Requester, Success")
}

// refusal returns the IdP's signed refusal of a request. Like a refusal of an unreadable request, it has no InResponseTo.
func (s *stage) refusal(request testkit.Page, text string) *saml2.Outgoing {
	action, fields := dev.ReadForm([]byte(s.Follow(request).Body))
	fields.Set("refuse", "AuthnFailed")
	root := testkit.Receive(s.t, s.Post(s.idp.URL()+action, fields).Next(), "Response").Root
	root.RemoveChild(saml2.Signature(root))
	root.RemoveAttr("InResponseTo")
	status := root.SelectElement("Status")
	code := status.SelectElement("StatusCode")
	code.CreateAttr("Value", "urn:oasis:names:tc:SAML:2.0:status:Requester")
	code.SelectElement("StatusCode").CreateAttr("Value", "urn:example:8001011234")
	status.CreateElement(status.Space + ":StatusMessage").SetText(text)
	return testkit.Must(s.party(s.idp.URL(), "idp").Send(root, saml2.Token(root, "Destination"), true, ""))
}

func TestAnEarlierFolderIsKept(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	s.logIn("login", "self")
	before := s.file("report.txt")
	_, err := rehearse.New(t.Context(), rehearse.Options{SAML: s.service, Folder: s.dir, Terminal: &s.terminal})
	testkit.WantError(t, err, "exists; name a new folder")
	if s.file("report.txt") != before {
		t.Error("the report has changed")
	}
}

func TestALostFolderIsReported(t *testing.T) {
	t.Parallel()
	s := start(t, nil)
	testkit.Must(0, os.RemoveAll(s.dir))
	s.logIn("login", "self")
	testkit.WantText(t, s.Get(s.page).Body, "the folder is incomplete")
	_, err := s.rehearsal.Finish()
	testkit.WantError(t, err, "the folder is incomplete")
}
