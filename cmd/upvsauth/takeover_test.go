package main

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"go/format"
	"log/slog"
	"math/big"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

const (
	oldSite   = "https://old.invalid"
	oldEntity = "urn:example:old"
)

// These functions write the parts of a registered file. A URL that begins with a slash is at oldSite.

func registeredXML(entityID string, parts ...string) string {
	return `<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="` + entityID + `">
<SPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
` + strings.ReplaceAll(strings.Join(parts, "\n"), `Location="/`, `Location="`+oldSite+"/") + "\n</SPSSODescriptor></EntityDescriptor>"
}

func acsXML(binding, location string, attributes ...string) string {
	return fmt.Sprintf(`<AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-%s" Location="%s" %s/>`, binding, location, strings.Join(attributes, " "))
}

func sloXML(binding, location, responseLocation string) string {
	element := fmt.Sprintf(`<SingleLogoutService Binding="urn:oasis:names:tc:SAML:2.0:bindings:%s" Location="%s" ResponseLocation="%s"/>`, binding, location, responseLocation)
	return strings.Replace(element, ` ResponseLocation=""`, "", 1)
}

func bothSLO(location, responseLocation string) string {
	return sloXML("HTTP-Redirect", location, responseLocation) + sloXML("HTTP-POST", location, responseLocation)
}

func certificateXML(use string, der []byte) string {
	element := fmt.Sprintf(`<KeyDescriptor use="%s"><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>%s</X509Certificate></X509Data></KeyInfo></KeyDescriptor>`,
		use, base64.StdEncoding.EncodeToString(der))
	return strings.Replace(element, ` use=""`, "", 1)
}

func keyXML(use, name string) string { return certificateXML(use, testkit.Key(name).Leaf.Raw) }

// renewed returns another certificate for a key.
func renewed(name, commonName string) []byte {
	pair := testkit.Key(name)
	template := &x509.Certificate{SerialNumber: big.NewInt(2), NotBefore: pair.Leaf.NotBefore, NotAfter: pair.Leaf.NotAfter}
	template.Subject.CommonName = commonName
	return testkit.Must(x509.CreateCertificate(rand.Reader, template, template, pair.Leaf.PublicKey, pair.PrivateKey))
}

// takenOver is a folder in which "init --from" has run.
type takenOver struct {
	t                  *testing.T
	dir                string
	config, registered string // the files' names
	printed            string
}

func initFrom(t *testing.T, code int, metadata string, flags ...string) takenOver {
	t.Helper()
	o := takenOver{t: t, dir: t.TempDir()}
	o.config = filepath.Join(o.dir, "gateway.yaml")
	o.registered = testkit.WriteFile(t, filepath.Join(t.TempDir(), "registered.xml"), []byte(metadata))
	o.printed = tool(t, code, "", append([]string{"init", "--dir", o.dir, "--from", o.registered}, flags...)...)
	return o
}

// supplyKeys follows the comments in gateway.yaml for keys in PEM. It finds the key of each
// certificate that init saved, and returns the names of the files.
func (o takenOver) supplyKeys() (names []string) {
	pemAdvice := regexp.MustCompile(`\{key: keys/([\w-]+)\.p12.*\n *# With a PEM key instead: (.*)`)
	text := read(o.config)
	for _, match := range pemAdvice.FindAllStringSubmatch(text, -1) {
		names = append(names, match[1])
		saved := testkit.Must(loadCertificate(filepath.Join(o.dir, "keys", "registered-"+match[1]+".crt")))
		for _, candidate := range []string{"a", "b", "c"} {
			if pair := testkit.Key(candidate); bytes.Contains(saved.Certificate[0], pair.Leaf.RawSubjectPublicKeyInfo) {
				key, _, err := dev.EncodePEM(pair)
				testkit.WriteFile(o.t, filepath.Join(o.dir, "keys", match[1]+".key"), testkit.Must(key, err))
			}
		}
	}
	testkit.WriteFile(o.t, o.config, []byte(pemAdvice.ReplaceAllString(text, "$2")))
	return names
}

// check runs the checks that init advises, and then a login and both logouts against an IdP that has
// the registered file. The service has only the routes that init printed. No request leaves the process.
func (o takenOver) check() *websso.Config {
	t := o.t
	t.Helper()
	idp := testkit.Must(upvstest.NewIdP(upvstest.Config{URL: "http://localhost:1"}))
	testkit.Must(0, idp.Register([]byte(read(o.registered))))
	testkit.WriteFile(t, filepath.Join(o.dir, "upvs-metadata.xml"), idp.Metadata())
	testkit.WantText(t, tool(t, 0, "", "metadata", "--config", o.config, "--compare", o.registered), "No difference")
	testkit.WantText(t, tool(t, 0, "", "gateway", "--config", o.config, "--check"), "no fault")

	config := testkit.Must(loadGateway(o.config, nil)).SAML
	sso := testkit.Must(websso.New(*config))
	t.Cleanup(func() { _ = sso.Close() })
	auth := testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{sso}, Logger: slog.New(slog.DiscardHandler)}))
	mux := http.NewServeMux()
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasSuffix(r.URL.Path, "/favicon.ico") {
			auth.Required(testkit.Body([]byte("private"))).ServeHTTP(w, r)
		}
	})
	for _, route := range regexp.MustCompile(`mux.Handle\("(.*)", sso\)`).FindAllStringSubmatch(o.printed, -1) {
		mux.Handle(route[1], sso)
	}
	b := testkit.NewBrowser(t)
	b.Client.Transport = testkit.Transport(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Host == "localhost:1" {
			idp.ServeHTTP(w, r)
		} else {
			mux.ServeHTTP(w, r)
		}
	})
	testkit.CheckLoginAndLogouts(t, b, idp, config.BaseURL, cmp.Or(config.Paths.Logout, "/saml/logout"))
	return config
}

func TestTakeOverURLs(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		endpoints string
		flags     []string
		baseURL   string
		paths     websso.Paths
		printed   string
	}{
		"two prefixes": {
			endpoints: acsXML("POST", "/auth/callback") + bothSLO("/upvs/logout", "/auth/logout"),
			paths:     websso.Paths{ACS: "/auth/callback", LogoutRequest: "/upvs/logout", LogoutResponse: "/auth/logout"},
			printed:   `"/auth/callback", "/upvs/logout", "/auth/logout".`,
		},
		"a common prefix is not guessed": {
			endpoints: acsXML("POST", "/app/saml/acs") + bothSLO("/app/saml/slo", ""),
			paths:     websso.Paths{ACS: "/app/saml/acs", LogoutRequest: "/app/saml/slo", LogoutResponse: "/app/saml/slo"},
			printed:   `All registered URLs are below "/app"`,
		},
		"a prefix is given": {
			endpoints: acsXML("POST", "/app/saml/acs") + bothSLO("/app/out", ""),
			flags:     []string{"--public-url", oldSite + "/app/", "--entity-id", oldEntity},
			baseURL:   oldSite + "/app",
			paths:     websso.Paths{ACS: "/saml/acs", LogoutRequest: "/out", LogoutResponse: "/out"},
			printed:   `mux.Handle("/app/out", sso)`,
		},
		"our defaults are taken": {
			endpoints: acsXML("POST", "/saml/login") + bothSLO("/saml/metadata", "/saml/session.js"),
			paths: websso.Paths{
				ACS: "/saml/login", LogoutRequest: "/saml/metadata", LogoutResponse: "/saml/session.js",
				Login: "/saml/login-2", Metadata: "/saml/metadata-2", Session: "/saml/session-2",
			},
		},
		"the ACS has our logout's path": {
			endpoints: acsXML("POST", "/saml/logout") + bothSLO("/saml/switch", "/saml/acs"),
			paths:     websso.Paths{ACS: "/saml/logout", LogoutRequest: "/saml/switch", LogoutResponse: "/saml/acs", Logout: "/saml/logout-2", Switch: "/saml/switch-2"},
		},
		"the IdP's messages have our logout's path": {
			endpoints: acsXML("POST", "/saml/acs") + bothSLO("/saml/logout", ""),
			paths:     websso.Paths{ACS: "/saml/acs", LogoutRequest: "/saml/logout", LogoutResponse: "/saml/logout"},
		},
		"only the IdP's requests have our logout's path": {
			endpoints: acsXML("POST", "/saml/acs") + bothSLO("/saml/logout", "/done"),
			paths:     websso.Paths{ACS: "/saml/acs", LogoutRequest: "/saml/logout", LogoutResponse: "/done"},
		},
		"the default among several": {
			endpoints: acsXML("Artifact", "/artifact", `isDefault="true"`) + acsXML("Redirect", "/redirect") + acsXML("POST", "/no", `isDefault="false"`) +
				acsXML("POST", "/plain") + acsXML("POST", "/yes", `isDefault="1"`) + sloXML("SOAP", "/soap", "") + sloXML("HTTP-POST", "/out", ""),
			paths: websso.Paths{ACS: "/yes", LogoutRequest: "/out", LogoutResponse: "/out"},
		},
		"the flag chooses among hosts": {
			endpoints: acsXML("POST", "/in", `isDefault="true"`) + acsXML("POST", "https://other.invalid/in2") + bothSLO("https://other.invalid/out", ""),
			flags:     []string{"--public-url", "https://other.invalid"},
			baseURL:   "https://other.invalid",
			paths:     websso.Paths{ACS: "/in2", LogoutRequest: "/out", LogoutResponse: "/out"},
		},
		"spelling is kept": {
			endpoints: acsXML("POST", "https://Old.invalid:443/In/") + bothSLO("https://Old.invalid:443/$OUT", ""),
			baseURL:   "https://Old.invalid:443",
			paths:     websso.Paths{ACS: "/In/", LogoutRequest: "/$OUT", LogoutResponse: "/$OUT"},
			printed:   `mux.Handle("/In/{$}", sso)`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o := initFrom(t, 0, registeredXML(oldEntity, keyXML("signing", "a"), keyXML("encryption", "b"), c.endpoints), c.flags...)
			testkit.WantText(t, o.printed, c.printed)
			o.supplyKeys()
			if got := o.check(); got.BaseURL != cmp.Or(c.baseURL, oldSite) || got.Paths != c.paths || got.EntityID != oldEntity {
				t.Errorf("got %s at %s with %+v", got.EntityID, got.BaseURL, got.Paths)
			}
		})
	}
}

func TestTakeOverKeys(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ keys, files string }{
		"two keys":                  {keyXML("encryption", "b") + keyXML("signing", "a"), "signing encryption"},
		"one certificate, twice":    {keyXML("signing", "a") + keyXML("encryption", "a"), "signing"},
		"no use":                    {keyXML("", "a"), "signing"},
		"two without use":           {keyXML("", "a") + keyXML("", "b"), "signing rollover-encryption"},
		"no encryption":             {keyXML("signing", "a"), "signing"},
		"two for signing":           {keyXML("signing", "a") + keyXML("signing", "c") + keyXML("encryption", "b"), "signing encryption"},
		"the second signs for both": {keyXML("signing", "c") + keyXML("", "a"), "signing"},
		"two for encryption":        {keyXML("signing", "a") + keyXML("encryption", "b") + keyXML("encryption", "c"), "signing encryption rollover-encryption"},
		"one key, two certificates": {keyXML("signing", "a") + certificateXML("encryption", renewed("a", "other")), "signing"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o := initFrom(t, 0, registeredXML(oldEntity, c.keys, acsXML("POST", "/in"), bothSLO("/out", "")))
			if made := testkit.Must(filepath.Glob(filepath.Join(o.dir, "keys", "*.key"))); len(made) != 1 || filepath.Base(made[0]) != "token.key" {
				t.Errorf("init made the keys %q", made)
			}
			if files := strings.Join(o.supplyKeys(), " "); files != c.files {
				t.Errorf("init asks for %q, want %q", files, c.files)
			}
			o.check()
		})
	}
}

func TestTakeOverSaysWhatItCannotServe(t *testing.T) {
	t.Parallel()
	for reason, parts := range map[string]string{
		"No logout URL is registered":                      sloXML("SOAP", "/out", ""),
		`send them to "https://other.invalid/out"`:         bothSLO("https://other.invalid/out", ""),
		`send them to "https://old.invalid/out?do=logout"`: bothSLO("/out?do=logout", ""),
		`send them to "https://old.invalid/saml/slo"`:      bothSLO("/saml/slo", ""), // which is the ACS
		"Several URLs are registered":                      sloXML("HTTP-Redirect", "/out", "") + sloXML("HTTP-POST", "/out2", ""),
		"the service does not decrypt with its key":        bothSLO("/out", "") + keyXML("encryption", "a") + keyXML("encryption", "b") + keyXML("encryption", "c"),
	} {
		o := initFrom(t, 1, registeredXML(oldEntity, keyXML("signing", "a"), acsXML("POST", "/saml/slo"), parts))
		testkit.WantText(t, o.printed, "A part of the registration cannot be served", reason, "register the service's own metadata")
		o.supplyKeys()
		testkit.WantText(t, tool(t, 1, "", "metadata", "--config", o.config, "--compare", o.registered), reason)
	}
}

func TestTakeOverRefusesBadInput(t *testing.T) {
	t.Parallel()
	now := time.Now()
	weak := testkit.Must(dev.GenerateKey("weak", 1024, x509.KeyUsageDigitalSignature, now, now))
	withACS := func(acs string) string { return registeredXML(oldEntity, keyXML("", "a"), acs, bothSLO("/out", "")) }
	good := withACS(acsXML("POST", "/in"))
	for reason, c := range map[string]struct {
		metadata string
		flags    []string
	}{
		"this is the identity provider's metadata":    {metadata: string(testkit.IdPEntity("a").Metadata("IDPSSODescriptor"))},
		"describes 2 services":                        {metadata: `<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata">` + good + good + `</EntitiesDescriptor>`},
		"not well-formed":                             {metadata: good[:200]},
		"no AssertionConsumerService has the POST":    {metadata: withACS(acsXML("Redirect", "/in"))},
		"no usable AssertionConsumerService":          {metadata: withACS(acsXML("Artifact", "/in"))},
		`/in?acs" cannot be served`:                   {metadata: withACS(acsXML("POST", "/in?acs"))},
		`/a%20b" cannot be served`:                    {metadata: withACS(acsXML("POST", "/a%20b"))},
		"must be https":                               {metadata: withACS(acsXML("POST", "http://old.invalid/in"))},
		"no registered signing certificate is RSA of": {metadata: registeredXML(oldEntity, certificateXML("", weak.Leaf.Raw), acsXML("POST", "/in"))},
		"EntityID holds white space":                  {metadata: strings.Replace(good, oldEntity, "a&#10;listen: x", 1)},
		"your service needs another port":             {metadata: withACS(acsXML("POST", "http://localhost:3000/in"))},
		"--entity-id is not the registered":           {good, []string{"--entity-id", "urn:other"}},
		"no registered login URL begins with":         {good, []string{"--public-url", oldSite + ":443"}},
		"--name is for new certificates":              {good, []string{"--name", "ico-1"}},
		"--from needs the name":                       {good, []string{"--from", ""}},
	} {
		o := initFrom(t, 2, c.metadata, c.flags...)
		testkit.WantText(t, o.printed, reason)
		if written := testkit.Must(os.ReadDir(o.dir)); len(written) > 0 {
			t.Errorf("%s: init wrote %v", reason, written)
		}
	}
	o := initFrom(t, 0, good)
	testkit.WantText(t, tool(t, 2, "", "init", "--dir", o.dir, "--from", o.registered), "gateway.yaml exists", "nothing was written")
}

func TestTakeOverKeepsTextAsText(t *testing.T) {
	t.Parallel()
	const entityID = "urn:${HOME}:{{x}}\"#\\n'`"
	certificate := certificateXML("", renewed("a", "red\x1b[31m\nDifference:"))
	o := initFrom(t, 0, registeredXML(strings.ReplaceAll(entityID, `"`, "&quot;"), certificate, acsXML("POST", "/in"), bothSLO("/out", "")))
	testkit.WantNoText(t, o.printed, "\x1b", "\nDifference:")
	_, code, _ := strings.Cut(o.printed, "outside auth.Required.\n\n")
	if formatted, err := format.Source([]byte(code)); err != nil || string(formatted) != code {
		t.Errorf("the code is not as gofmt writes it: %v\n%s", err, code)
	}
	testkit.WantText(t, code, "EntityID: "+strconv.Quote(entityID)+",\n")
	o.supplyKeys()
	if got := o.check().EntityID; got != entityID {
		t.Errorf("the gateway reads the entity ID as %q", got)
	}
}
