package e2e

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// rehearsalSetup is what a test may get wrong on purpose.
type rehearsalSetup struct {
	binding        string
	registered     websso.Config // the service, as SimpleSAMLphp knows it
	idpCertificate string        // the name of the key whose certificate is in our copy of the IdP's metadata
	idpEnv         []string
}

// rehearsal is a running "upvsauth rehearse", with its page open in the tab.
type rehearsal struct {
	tab
	idpURL, baseURL, page, dir string
	interrupt                  func() (exitCode int)
}

func startRehearsal(b tab, change func(*rehearsalSetup)) rehearsal {
	t := b.t
	address := "127.0.0.1:" + proc.Port(t)
	r := rehearsal{tab: b, baseURL: "http://" + address, dir: t.TempDir()}
	setup := rehearsalSetup{binding: "Redirect", idpCertificate: "idp", registered: websso.Config{
		BaseURL: r.baseURL, EntityID: "urn:test:service", SigningKey: testkit.Key("sp-signing"), EncryptionKey: testkit.Key("a"),
	}}
	change(&setup)
	r.idpURL = serveSimpleSAMLphp(t, setup.binding, setup.registered, setup.idpEnv...)
	encoded := func(key string) string { return base64.StdEncoding.EncodeToString(testkit.Key(key).Certificate[0]) }
	metadata := testkit.NewBrowser(t).Get(r.idpURL + "/saml2/idp/metadata.php").Body
	write(t, r.dir, "idp.xml", []byte(strings.ReplaceAll(metadata, encoded("idp"), encoded(setup.idpCertificate))))
	testkit.WritePair(t, r.dir, "sp-signing")
	testkit.WritePair(t, r.dir, "a")
	write(t, r.dir, "gateway.yaml", fmt.Appendf(nil, `
public_url: %s
listen: %s
saml:
  entity_id: urn:test:service
  idp_metadata: idp.xml
  signing: {key: sp-signing.key, certificate: sp-signing.crt}
  encryption: {key: a.key, certificate: a.crt}
  prefer_post: %t
`, r.baseURL, address, setup.binding == "POST"))

	var terminal testkit.Log
	cmd := proc.Command(t, nil, built(t, "./cmd/upvsauth"), "rehearse", "--registered", write(t, r.dir, "sp.xml", testkit.Must(websso.Metadata(setup.registered))))
	cmd.Dir, cmd.Stdout, cmd.Stderr = r.dir, &terminal, &terminal
	testkit.Must(0, cmd.Start())
	r.interrupt = sync.OnceValue(func() int {
		_ = cmd.Process.Signal(os.Interrupt)
		_ = cmd.Wait()
		return cmd.ProcessState.ExitCode()
	})
	t.Cleanup(func() { r.interrupt() })
	var said string
	proc.Eventually(t, "the code is printed", func() bool {
		said += terminal.Take()
		return strings.Contains(said, "Ctrl-C") || strings.Contains(said, "upvsauth:")
	})
	greeting := regexp.MustCompile(`Open (\S+) and enter this code: (\w+)`).FindStringSubmatch(said)
	if greeting == nil {
		t.Fatal(said)
	}
	r.page = greeting[1]
	b.open(r.baseURL).see("Enter the code").onAPhone("rehearsal-locked").fill("#code", greeting[2]).click("#open").see("1. Login not tried")
	return r
}

func (r rehearsal) begin(step string) tab { return r.click("button[value=" + step + "]") }

func (r rehearsal) wantExit(code int) {
	r.t.Helper()
	if got := r.interrupt(); got != code {
		r.t.Errorf("it exits with %d, want %d", got, code)
	}
}

// saved returns the path of the one file in the rehearsal's folder that matches a pattern.
func (r rehearsal) saved(pattern string) string {
	r.t.Helper()
	found := testkit.Must(filepath.Glob(filepath.Join(r.dir, "rehearsal-*", pattern)))
	if len(found) != 1 {
		r.t.Fatalf("%s matches %q", pattern, found)
	}
	return found[0]
}

func TestRehearsalAgainstSimpleSAMLphp(t *testing.T) {
	for _, binding := range []string{"Redirect", "POST"} {
		t.Run(binding, func(t *testing.T) {
			r := startRehearsal(newChromium(t), func(s *rehearsalSetup) { s.binding = binding })
			person := upvstest.LowLevel()
			r.begin("login").enterPassword(person).see("1. Login passed", person.Actor.Name, "Subject.eDeskNumber").onAPhone("rehearsal-login")

			// SimpleSAMLphp's times are whole seconds, and its clock cannot be injected.
			loggedIn := time.Now()
			proc.Eventually(t, "a second has passed", func() bool { return time.Since(loggedIn) > time.Second })
			r.begin("force").enterPassword(person).see("ForceAuthn honoured")
			r.begin("level").see("A request for a level ignored", "Level 2 was asked for, and the IdP gave level 1")

			r.begin("logout").see("2. The service's logout passed")
			r.begin("idp-logout").enterPassword(upvstest.Delegated()).see("log out there").onAPhone("rehearsal-portal")
			r.open(r.idpURL+"/saml2/idp/SingleLogoutService.php?ReturnTo="+url.QueryEscape(r.page)).see("3. The IdP's logout passed", "All three scenarios have passed")
			r.wantExit(0)

			testkit.WritePair(t, r.dir, "idp")
			for _, signed := range []struct{ file, element string }{{"02-response.xml", "protocol:Response"}, {"02-response-assertion.xml", "assertion:Assertion"}} {
				proc.Output(t, proc.Command(t, nil, "xmlsec1", "--verify", "--pubkey-cert-pem", r.dir+"/idp.crt", "--enabled-key-data", "rsa",
					"--id-attr:ID", "urn:oasis:names:tc:SAML:2.0:"+signed.element, r.saved(signed.file)))
			}
			summary := strings.Join(strings.Fields(string(testkit.Must(os.ReadFile(r.saved("summary.txt"))))), " ")
			testkit.WantText(t, summary, "An encrypted assertion decrypted", "ForceAuthn honoured", "LogoutRequest binding "+binding)
			testkit.WantNoText(t, summary, person.Actor.Name, person.Actor.Mailbox)
		})
	}
}

func TestRehearsalNamesWhatIsWrongAtSimpleSAMLphp(t *testing.T) {
	chromium := newChromium(t)
	fingerprint := func(key string) string {
		return strings.ReplaceAll(fmt.Sprintf("% X)", sha256.Sum256(testkit.Key(key).Certificate[0])), " ", ":")
	}
	failLogin := func(t *testing.T, change func(*rehearsalSetup)) rehearsal {
		r := startRehearsal(tab{t, chromium.browser, chromium.handle}, change)
		r.begin("login").enterPassword(upvstest.Self()).see("1. Login failed")
		r.wantExit(1)
		return r
	}
	t.Run("the IdP's certificate", func(t *testing.T) {
		failLogin(t, func(s *rehearsalSetup) { s.idpCertificate = "b" }).
			see("Wrong certificate of the IdP", fingerprint("b")+"\nFound", fingerprint("idp"), "saml.idp_metadata").onAPhone("rehearsal-certificate")
	})
	t.Run("our encryption certificate", func(t *testing.T) {
		failLogin(t, func(s *rehearsalSetup) { s.registered.EncryptionKey = testkit.Key("b") }).
			see("Wrong encryption certificate at the IdP", fingerprint("a")+"\nFound", "saml.encryption")
	})
	t.Run("our signing certificate", func(t *testing.T) {
		r := startRehearsal(tab{t, chromium.browser, chromium.handle}, func(s *rehearsalSetup) { s.registered.SigningKey = testkit.Key("b") })
		r.begin("login").see("localhost", "Unable to validate signature")
		r.back().see("1. Login no answer yet", fingerprint("sp-signing"), fingerprint("b"), "saml.signing").onAPhone("rehearsal-silence")
		r.wantExit(1)
	})
	t.Run("the URL", func(t *testing.T) {
		r := failLogin(t, func(s *rehearsalSetup) { s.registered.Paths.ACS = "/auth/callback" })
		r.see("Wrong URL", "Expected\t"+r.baseURL+"/saml/acs", "Found\t"+r.baseURL+"/auth/callback", "saml.paths")
	})
	t.Run("the clock", func(t *testing.T) {
		// The faketime command would start PHP as a child, which would outlive the test.
		library := testkit.Must(filepath.Glob("/usr/lib/*/faketime/libfaketime.so.1"))
		if len(library) == 0 {
			t.Fatal("libfaketime is not installed; test/needs.sh installs or names what is needed")
		}
		failLogin(t, func(s *rehearsalSetup) { s.idpEnv = []string{"LD_PRELOAD=" + library[0], "FAKETIME=+2h"} }).
			see("Wrong clock", "by this machine's clock", "s ahead", "Synchronise the clock").onAPhone("rehearsal-clock")
	})
}
