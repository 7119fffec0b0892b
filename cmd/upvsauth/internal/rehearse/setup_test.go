package rehearse_test

import (
	"crypto"
	"crypto/sha256"
	"fmt"
	"html"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/rehearse"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// setup is what a test may change before the rehearsal starts.
type setup struct {
	service    websso.Config
	registered websso.Config // as the IdP knows the service
	idp        upvstest.Config
	idpAhead   time.Duration
	rollover   bool // the service has the IdP's real metadata as its rollover file
}

// stage is a running rehearsal with its IdP, and a browser in which the code has been entered.
type stage struct {
	*testkit.Browser
	setup
	t         *testing.T
	rehearsal *rehearse.Rehearsal
	idp       *upvstest.IdP
	clock     testkit.Clock
	terminal  testkit.Log
	page, dir string
	greeting  string // what the terminal got at the start
}

func start(t *testing.T, change func(*setup)) *stage {
	t.Helper()
	server := httptest.NewUnstartedServer(nil)
	t.Cleanup(server.Close)
	s := &stage{Browser: testkit.NewBrowser(t), t: t, dir: filepath.Join(t.TempDir(), "out")}
	s.service = websso.Config{
		BaseURL: "http://" + server.Listener.Addr().String(), EntityID: "urn:test:service", Now: s.clock.Now, Logger: s.terminal.Logger(),
		SigningKey: testkit.Key("sp-signing"), EncryptionKey: testkit.Key("a"),
	}
	s.registered = s.service
	s.setup.idp = upvstest.Config{Key: testkit.Key("idp"), KeepSession: true, Now: func() time.Time { return s.clock.Now().Add(s.idpAhead) }}
	if change != nil {
		change(&s.setup)
	}
	s.idp = upvstest.Start(t, s.setup.idp)
	testkit.Must(0, s.idp.Register(testkit.Must(websso.Metadata(s.registered))))
	// The service's file has the certificate "idp", whichever key the IdP uses.
	s.service.IdPMetadata = testkit.Must(upvstest.NewIdP(upvstest.Config{URL: s.idp.URL(), Key: testkit.Key("idp")})).Metadata()
	if s.rollover {
		s.service.RolloverIdPMetadata = s.idp.Metadata()
	}
	s.rehearsal = testkit.Must(rehearse.New(t.Context(), rehearse.Options{SAML: s.service, Folder: s.dir, Terminal: &s.terminal}))
	server.Config.Handler = s.rehearsal
	server.Start()
	s.greeting = s.terminal.Take()
	greeting := regexp.MustCompile(`Open (\S+) and enter this code: (\w+)`).FindStringSubmatch(s.greeting)
	s.page = greeting[1]
	s.Post(s.page, url.Values{"code": {" " + strings.ToLower(greeting[2]) + "\r\n"}})
	return s
}

func (s *stage) field(page testkit.Page, name string) string {
	s.t.Helper()
	match := regexp.MustCompile(`name="` + name + `" value="([^"]+)"`).FindStringSubmatch(page.Body)
	if match == nil {
		s.t.Fatalf("the page has no field %s:\n%s", name, page.Body)
	}
	return html.UnescapeString(match[1])
}

// press sends a step's form, and returns the answer without following it.
func (s *stage) press(step string) testkit.Page {
	s.t.Helper()
	return s.Post(s.page, url.Values{"step": {step}, "token": {s.field(s.Get(s.page), "token")}})
}

// answer presses a step's button, picks a persona, and returns the IdP's form with its Response.
func (s *stage) answer(step, persona string) testkit.Page {
	s.t.Helper()
	return s.Pick(s.Follow(s.press(step)), persona)
}

func (s *stage) logIn(step, persona string) { s.t.Helper(); s.Follow(s.answer(step, persona)) }

// portalLogout presses the button of the latest login at the IdP, and returns the LogoutRequest.
func (s *stage) portalLogout(binding string) testkit.Page {
	s.t.Helper()
	return s.Post(s.idp.URL()+"/logout", url.Values{"login": {s.field(s.Get(s.idp.URL()), "login")}, "binding": {binding}})
}

// want checks a step's verdict and text on the page, and returns that text.
func (s *stage) want(step, verdict string, parts ...string) string {
	s.t.Helper()
	page := s.Get(s.page).Want(s.t, http.StatusOK, "")
	section := html.UnescapeString(regexp.MustCompile(`(?s)<section id="` + step + `">.*?</section>`).FindString(page.Body))
	testkit.WantText(s.t, section, append(parts, `data-verdict="`+verdict+`"`)...)
	return section
}

func (s *stage) file(name string) string {
	return string(testkit.Must(fs.ReadFile(os.DirFS(s.dir), name)))
}

func (s *stage) files() []string { return testkit.Must(fs.Glob(os.DirFS(s.dir), "*")) }

func (s *stage) wantPassed(want bool) {
	s.t.Helper()
	if passed, err := s.rehearsal.Finish(); passed != want || err != nil {
		s.t.Errorf("Finish gives %v, %v", passed, err)
	}
}

// party signs messages with the key of a name.
func (s *stage) party(entityID, key string) *saml2.Party {
	pair := testkit.Key(key)
	signer, _ := pair.PrivateKey.(crypto.Signer)
	return &saml2.Party{EntityID: entityID, Key: signer, Certificate: pair.Leaf, Now: s.clock.Now()}
}

// fingerprint is how a certificate's description ends.
func fingerprint(key string) string {
	return strings.ReplaceAll(fmt.Sprintf("% X)", sha256.Sum256(testkit.Key(key).Certificate[0])), " ", ":")
}
