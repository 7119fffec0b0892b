package main

import (
	"bytes"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/gateway"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

func TestNewKeysKeepTheOldName(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	made := func(folder, use string) *x509.Certificate {
		base := filepath.Join(dir, folder, use)
		return testkit.Must(websso.LoadKey(base+".key", base+".crt", "")).Leaf
	}
	old := func(file, name string) *x509.Certificate {
		key := testkit.RSAKey("a").Signer
		template := &x509.Certificate{Subject: pkix.Name{CommonName: name, Organization: []string{"Obec Príkladová"}, Country: []string{"SK"}}}
		der := testkit.Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
		testkit.WriteFile(t, filepath.Join(dir, file), der)
		return testkit.Must(x509.ParseCertificate(der))
	}
	keys := func(code int, folder string, flags ...string) string {
		return tool(t, code, "", append([]string{"keys", "--dir", filepath.Join(dir, folder)}, flags...)...)
	}
	wantNames := func(folder string, signing, encryption *x509.Certificate) {
		t.Helper()
		for use, want := range map[string]*x509.Certificate{"signing": signing, "encryption": encryption} {
			got := made(folder, use)
			if !bytes.Equal(got.RawSubject, want.RawSubject) || got.CheckSignature(got.SignatureAlgorithm, got.RawTBSCertificate, got.Signature) != nil {
				t.Errorf("%s/%s is named %v, want %v, signed by itself", folder, use, got.Subject, want.Subject)
			}
		}
	}
	signing, encryption, other := old("signing.crt", "ico-00000002_sign"), old("encryption.crt", "ico-00000002_enc"), old("other.cer", "ico-00000003")
	testkit.WantText(t, keys(0, "next"), `named "ico-00000002_sign"`, `named "ico-00000002_enc"`, "do not register these yet")
	wantNames("next", signing, encryption)
	keys(0, "named", "--old-signing", filepath.Join(dir, "other.cer"))
	wantNames("named", other, other)
	keys(0, "named", "--force")
	wantNames("named", other, other)
	testkit.WantText(t, keys(2, "none", "--old-encryption", filepath.Join(dir, "none.crt")), "--old-encryption", "none.crt")

	testkit.Must(0, os.Mkdir(filepath.Join(dir, "taken"), 0o700))
	registered := old("taken/registered-signing.crt", "ico-00000004")
	keys(0, "taken/next")
	wantNames("taken/next", registered, registered)
	testkit.WantText(t, keys(0, "a/first"), "Next, write the metadata")

	testkit.WantText(t, keys(0, "large", "--name", "chosen", "--bits", "3072"), `named "chosen"`)
	keys(0, "large/next")
	if got := rsaBits(made("large/next", "encryption")); got != 3072 {
		t.Errorf("a key of 3072 bits is followed by one of %d", got)
	}
}

// ownKeysRunbook is read before any test changes the folder.
var ownKeysRunbook = strings.ReplaceAll(read("../../docs/runbooks/own-keys.md"), "\r\n", "\n")

// manualSteps returns the block of code of each numbered step under a heading, from index 1.
func manualSteps(t *testing.T, heading string) (code []string) {
	_, section, _ := strings.Cut(ownKeysRunbook, heading+"\n")
	section, _, _ = strings.Cut(section, "\n#")
	for _, step := range regexp.MustCompile(`(?m)^\d\. `).Split(section, -1) {
		block := regexp.MustCompile("(?s)```\\w+\n(.*?)```").FindStringSubmatch(step + "```none\n```")
		code = append(code, block[1])
	}
	if len(code) != 7 {
		t.Fatalf("%q has %d steps, and this test knows 6", heading, len(code)-1)
	}
	return code
}

// runStep runs a command of the manual, and returns what it has printed.
func runStep(t *testing.T, command string) []byte {
	command, _, _ = strings.Cut(command, ">")
	return []byte(tool(t, 0, "", strings.Fields(command)[1:]...))
}

// keyChange is what the two procedures have in common: the old keys, an IdP, and people who keep logging in.
type keyChange struct {
	t     *testing.T
	idp   *testkit.ChangingIdP
	crowd *testkit.Crowd
}

const registeredName = "ico-00000002_app"

func beginKeyChange(t *testing.T) *keyChange {
	t.Chdir(t.TempDir())
	tool(t, 0, "", "keys", "--name", registeredName)
	return &keyChange{t: t, idp: testkit.StartChangingIdP(t, nil)}
}

func (k *keyChange) register(metadata []byte, wantCertificates int) {
	k.t.Helper()
	service := testkit.Must(saml2.ReadMetadata(metadata, saml2.SP))
	if len(service.Signing) != wantCertificates || len(service.Encryption) != wantCertificates {
		k.t.Errorf("the metadata has %d and %d certificates, want %d", len(service.Signing), len(service.Encryption), wantCertificates)
	}
	for _, cert := range slices.Concat(service.Signing, service.Encryption) {
		if cert.Subject.CommonName != registeredName {
			k.t.Errorf("a certificate is named %v", cert.Subject)
		}
	}
	k.idp.Register(metadata)
	k.crowd.WantNoFailure("after a registration")

	// We do not know which of two encryption certificates ÚPVS picks, and the test IdP picks the first.
	slices.Reverse(service.Encryption)
	k.idp.Register(service.Metadata(saml2.SP))
	k.crowd.WantNoFailure("with the other encryption certificate")
	k.idp.Register(metadata)
}

func (k *keyChange) copyNewKeys() {
	for _, name := range testkit.Must(filepath.Glob("keys/next/*")) {
		testkit.WriteFile(k.t, filepath.Join("keys", filepath.Base(name)), []byte(read(name)))
	}
}

// oldKeyOnly turns a step's text into that for a service with one key for both uses.
var oldKeyOnly = strings.NewReplacer("keys/encryption.", "keys/signing.")

func withOneKeyAndWithTwo(t *testing.T, test func(t *testing.T, oneKey bool)) {
	t.Run("two old keys", func(t *testing.T) { test(t, false) })
	t.Run("one old key", func(t *testing.T) { test(t, true) })
}

// Two instances take turns, and are deployed one after the other.
func TestChangingOurKeysInGoByTheManual(t *testing.T) {
	steps := manualSteps(t, "## In Go")
	withOneKeyAndWithTwo(t, func(t *testing.T, oneKey bool) {
		k := beginKeyChange(t)
		var instances [2]atomic.Pointer[websso.SSO]
		var turn atomic.Uint64
		balancer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			instances[turn.Add(1)%2].Load().ServeHTTP(w, r)
		}))
		t.Cleanup(balancer.Close)
		load := func(use string) tls.Certificate {
			return testkit.Must(websso.LoadKey("keys/"+use+".key", "keys/"+use+".crt", ""))
		}
		c := websso.Config{BaseURL: balancer.URL, EntityID: balancer.URL, IdPMetadata: k.idp.Old.Metadata(), SigningKey: load("signing"), Store: &websso.MemoryStore{}}
		if !oneKey {
			c.EncryptionKey = load("encryption")
		}
		fields := map[string]*tls.Certificate{
			"SigningKey": &c.SigningKey, "EncryptionKey": &c.EncryptionKey, "RolloverSigningKey": &c.RolloverSigningKey, "RolloverEncryptionKey": &c.RolloverEncryptionKey,
		}
		set := func(code string) {
			for _, m := range regexp.MustCompile(`config\.(\w+) = must\(websso.LoadKey\("(.*?)", "(.*?)"`).FindAllStringSubmatch(code, -1) {
				*fields[m[1]] = testkit.Must(websso.LoadKey(m[2], m[3], ""))
			}
		}
		start := func(i int) {
			sso := testkit.Must(websso.New(c))
			t.Cleanup(func() { _ = sso.Close() })
			instances[i].Store(sso)
		}
		deploy := func(step string) {
			for i := range instances {
				start(i)
				k.crowd.WantNoFailure("during " + step)
			}
		}
		start(0)
		start(1)
		first := testkit.Must(websso.Metadata(c))
		k.idp.Register(first)
		k.crowd = testkit.StartCrowd(t, k.idp, balancer.URL)

		runStep(t, steps[1])
		set(steps[2])
		deploy("step 2")
		k.register([]byte(testkit.NewBrowser(t).Get(balancer.URL+"/saml/metadata").Body), 2)
		if oneKey {
			set(oldKeyOnly.Replace(steps[4]))
		} else {
			set(steps[4])
		}
		deploy("step 4")
		k.register(runStep(t, strings.ReplaceAll(steps[5], "https://app.example.sk", balancer.URL)), 1)
		k.copyNewKeys()
		c.SigningKey = load("signing")
		c.EncryptionKey = load("encryption")
		c.RolloverSigningKey = tls.Certificate{}
		c.RolloverEncryptionKey = tls.Certificate{}
		deploy("step 6")

		// The old keys are gone: without the new registration, no one gets past the IdP.
		k.idp.Register(first)
		testkit.WantText(t, k.crowd.Failures(), "login: 400  at /saml/sso")
	})
}

func TestChangingTheGatewaysKeysByTheManual(t *testing.T) {
	steps := manualSteps(t, "## With the gateway")
	withOneKeyAndWithTwo(t, func(t *testing.T, oneKey bool) {
		k := beginKeyChange(t)
		testkit.WriteFile(t, "upvs-metadata.xml", k.idp.Old.Metadata())
		address := "127.0.0.1:" + testkit.Port(t)
		pairs := map[string]string{}
		set := func(yaml string) {
			for _, m := range regexp.MustCompile(`(\w+): (\{.*\})`).FindAllStringSubmatch(yaml, -1) {
				pairs[m[1]] = m[2]
			}
		}
		save := func(name string) {
			text := "public_url: http://" + address + "\nlisten: " + address + "\ninternal_listen: 127.0.0.1:0\nroutes: [{match: /, delegation: any}]\n" +
				"saml:\n  entity_id: sp\n  idp_metadata: upvs-metadata.xml\n"
			for _, key := range slices.Sorted(maps.Keys(pairs)) {
				text += "  " + key + ": " + pairs[key] + "\n"
			}
			testkit.WriteFile(t, name, []byte(text))
		}
		set(steps[6]) // the last step's settings are also the first
		if oneKey {
			delete(pairs, "encryption")
		}
		save("gateway.yaml")
		server := testkit.Must(gateway.Start(t.Context(), gateway.Options{
			Load: func() (*config.File, error) { return config.Load("gateway.yaml", nil) }, Logger: new(testkit.Log).Logger(), Stdout: io.Discard,
		}))
		t.Cleanup(func() { server.Shutdown(t.Context()) })
		reload := func(step string) {
			save("gateway.yaml")
			testkit.WantNoText(t, tool(t, 0, "", "gateway", "--check"), "certificate")
			if err := server.Reload(t.Context()); err != nil {
				t.Fatal(err)
			}
			k.crowd.WantNoFailure("after " + step)
		}
		first := runStep(t, steps[3])
		k.idp.Register(first)
		k.crowd = testkit.StartCrowd(t, k.idp, "http://"+address)

		runStep(t, steps[1])
		set(steps[2])
		reload("step 2")
		k.register(runStep(t, steps[3]), 2)
		if oneKey {
			set(oldKeyOnly.Replace(steps[4]))
		} else {
			set(steps[4])
		}
		reload("step 4")
		delete(pairs, "rollover_signing")
		delete(pairs, "rollover_encryption")
		save("final.yaml")
		k.register(runStep(t, steps[5]), 1)
		k.copyNewKeys()
		set(steps[6])
		reload("step 6")
		testkit.Must(0, os.RemoveAll("keys/next"))
		reload("the removal of keys/next")

		k.idp.Register(first)
		testkit.WantText(t, k.crowd.Failures(), "login: 400  at /saml/sso")
	})
}
