package e2e

import (
	"cmp"
	"crypto/rsa"
	"encoding/base64"
	"fmt"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// validate checks documents against one of the OASIS schemas that SimpleSAMLphp ships.
func validate(t *testing.T, schema string, documents ...[]byte) {
	t.Helper()
	schemas := filepath.Join(cmp.Or(os.Getenv("SIMPLESAMLPHP_DIR"), "/usr/share/simplesamlphp"), "schemas")
	args, dir := []string{"--nonet", "--noout", "--schema", filepath.Join(schemas, "saml-schema-"+schema+"-2.0.xsd")}, t.TempDir()
	for i, document := range documents {
		args = append(args, write(t, dir, fmt.Sprint(i, ".xml"), document))
	}
	proc.Output(t, proc.Command(t, nil, "xmllint", args...))
}

// wiretap is a browser that keeps each SAML message as it was sent.
type wiretap struct {
	*testkit.Browser
	messages [][]byte
	kinds    map[string]bool
}

func (w *wiretap) follow(page testkit.Page) testkit.Page {
	for next := page.Next(); next != nil; next = page.Next() {
		fields, binding := next.Form, "POST"
		if fields == nil {
			fields, binding = testkit.Must(url.Parse(next.URL)).Query(), "Redirect"
		}
		if encoded := fields.Get("SAMLRequest") + fields.Get("SAMLResponse"); encoded != "" {
			xml := testkit.Must(base64.StdEncoding.DecodeString(encoded))
			if next.Form == nil {
				xml = testkit.Must(saml2.Inflate(xml))
			}
			root := testkit.Must(saml2.Parse(xml))
			sender := map[bool]string{true: "service", false: "IdP"}[strings.Contains(root.SelectElement("Issuer").Text(), "sp.example")]
			w.messages, w.kinds[sender+" "+root.Tag+" "+binding] = append(w.messages, xml), true
		}
		page = w.Send(next)
	}
	return page
}

func TestEverythingWeEmitFitsTheSchemas(t *testing.T) {
	w := &wiretap{kinds: map[string]bool{}}
	var metadata, decrypted [][]byte
	for _, post := range []bool{false, true} {
		idp := upvstest.Start(t, upvstest.Config{PlainAssertions: post})
		s := testkit.NewService(t, func(c *websso.Config) {
			if c.IdPMetadata, c.PreferPOST, c.Now = idp.Metadata(), post, time.Now; post {
				c.RolloverSigningKey, c.RolloverEncryptionKey = testkit.Key("a"), testkit.Key("b")
			}
		})
		w.Browser = testkit.NewBrowser(t)
		ours := []byte(w.Get(s.URL + "/saml/metadata").Body)
		testkit.Must(0, idp.Register(ours))
		metadata = append(metadata, ours, idp.Metadata())

		submit := func(page testkit.Page, name, value string) {
			action, fields := dev.ReadForm([]byte(page.Body))
			fields.Set(name, value)
			w.follow(w.Post(idp.URL()+action, fields))
		}
		logIn := func(path, name, value string) { submit(w.follow(w.Get(s.URL+path)), name, value) }
		logIn("/", "refuse", "NoAuthnContext")
		logIn("/", "refuse", "AuthnFailed")
		logIn("/", "persona", "self")
		submit(w.Get(idp.URL()), "binding", map[bool]string{true: "POST", false: "Redirect"}[post])
		for _, persona := range []upvstest.Persona{upvstest.Statutory(), upvstest.Delegated()} {
			logIn("/both", "persona", persona.Name)
			w.follow(w.Post(s.URL+"/saml/logout", nil))
		}
		logIn("/", "persona", upvstest.LowLevel().Name)
		logIn("/both", "persona", "self") // a step up
	}

	key, _ := testkit.Key("sp-encryption").PrivateKey.(*rsa.PrivateKey)
	party := saml2.Party{DecryptionKeys: []*rsa.PrivateKey{key}, Peer: testkit.IdPEntity("idp")}
	for _, message := range w.messages {
		if encrypted := testkit.Must(saml2.Parse(message)).SelectElement("EncryptedAssertion"); encrypted != nil {
			decrypted = append(decrypted, saml2.Serialize(testkit.Must(party.Decrypt(encrypted, encrypted))))
		}
	}
	// Both sides send both logout messages in both bindings; the rest are AuthnRequests and the Response.
	if len(w.kinds) != 2*2*2+2+1 || len(decrypted) != 5 {
		t.Errorf("%d encrypted assertions, and only %q", len(decrypted), slices.Sorted(maps.Keys(w.kinds)))
	}
	validate(t, "protocol", w.messages...)
	validate(t, "assertion", decrypted...)
	validate(t, "metadata", metadata...)
}
