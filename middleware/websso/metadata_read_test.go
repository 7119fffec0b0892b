package websso_test

import (
	"encoding/base64"
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

const (
	banner       = "This XML file does not appear to have any style information associated with it. The document tree is shown below.\n"
	postBinding  = `Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST"`
	keyInfoStart = `<KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#">`
)

func keyDescriptor(use, certificate string) string {
	return `<KeyDescriptor use="` + use + `">` + keyInfoStart + `<X509Data><X509Certificate>` + certificate + `</X509Certificate></X509Data></KeyInfo></KeyDescriptor>`
}

func before(text, mark, inserted string) string { return strings.Replace(text, mark, inserted+mark, 1) }

// oddMetadata means the same as idpMetadata("idp"). The values count the parts that are skipped.
func oddMetadata() map[string]int {
	clean := string(idpMetadata("idp"))
	_, body, _ := strings.Cut(clean, "\n")
	certificate := base64.StdEncoding.EncodeToString(testkit.Key("idp").Leaf.Raw)
	armoured := string(sample("sample.crt")) // its armour is no base64
	padded := regexp.MustCompile(`(entityID|Binding|Location|Algorithm|Enumeration|use)="([^"]*)"`).ReplaceAllString(clean, "$1=\" \n$2&#9; \"")
	return map[string]int{
		banner + body: 0, banner + clean: 0, "Tento súbor XML nemá priradený žiadny štýl.\r\n\r\n" + body: 0,
		strings.TrimSpace(banner) + body: 0, "- " + strings.ReplaceAll(body, "<KeyD", "- <KeyD"): 0, padded: 0,
		strings.ReplaceAll(clean, certificate, " "+certificate[:9]+" \t&#13;\n"+certificate[9:70]+"<!-- x -->"+certificate[70:]):             0,
		before(clean, "<X509Data>", "<X509Data><X509SubjectName>CN=idp</X509SubjectName></X509Data>"):                                        0,
		before(clean, "<KeyDescriptor", `<Extensions><a xmlns="urn:x?a&amp;b" b="1" b="2"/></Extensions>`):                                   0,
		before(clean, "<KeyDescriptor", keyDescriptor("other", "?")):                                                                         0,
		before(clean, "<SingleSignOnService", `<SingleSignOnService Binding="urn:x:soap" Location="?"/>`):                                    0,
		before(clean, "<KeyDescriptor", keyDescriptor("encryption", "?")+keyDescriptor("signing", certificate[4:])):                          2,
		before(clean, "<KeyDescriptor", keyDescriptor("signing", "")):                                                                        1,
		before(clean, "<SingleSignOnService", `<SingleSignOnService `+postBinding+` Location="http://idp.invalid/"/>`):                       1,
		before(clean, "<SingleLogoutService", `<SingleLogoutService `+postBinding+` Location="https://idp.invalid/" ResponseLocation="x"/>`): 1,
		before(clean, "<SingleLogoutService", `<SingleLogoutService `+postBinding+` Location="x" ResponseLocation="https://idp.invalid/"/>`): 1,
		before(clean, "<KeyDescriptor", keyDescriptor("signing", armoured)):                                                                  1,
		before(clean, "entityID=", `validUntil="soon" `):                                                                                     1,
	}
}

func TestOddMetadataMeansTheSame(t *testing.T) {
	t.Parallel()
	want := testkit.Must(saml2.ReadMetadata(idpMetadata("idp"), saml2.IdP))
	s := testkit.NewService(t)
	for metadata, skipped := range oddMetadata() {
		if err := s.SSO.SetIdPMetadata([]byte(metadata)); err != nil {
			t.Fatalf("%v:\n%s", err, metadata)
		}
		s.LogIn(upvstest.Self())
		got := testkit.Must(saml2.ReadMetadata([]byte(metadata), saml2.IdP))
		if len(got.Skipped) != skipped {
			t.Errorf("skipped %q in:\n%s", got.Skipped, metadata)
		}
		if got.Skipped = nil; !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v from:\n%s", got, metadata)
		}
	}
}

func TestMetadataFailsForAPartThatIsNeeded(t *testing.T) {
	t.Parallel()
	clean, s := string(idpMetadata("idp")), testkit.NewService(t)
	_, body, _ := strings.Cut(clean, "\n")
	for cause, metadata := range map[string]string{
		"URL of a SingleLogoutService":  strings.ReplaceAll(clean, testkit.IdPURL+"/slo", "http://idp.invalid/slo"),
		"no usable SingleSignOnService": strings.ReplaceAll(clean, testkit.IdPURL+"/sso", "http://idp.invalid/sso"),
		"repeats an attribute":          before(clean, "Location=", `Location="https://other.invalid" `),
		"the entityID is missing":       strings.Replace(clean, `entityID="`+testkit.IdPURL, `entityID=" `, 1),
		"has a DOCTYPE":                 banner + "<!DOCTYPE x>" + body,
		"browser's XML view may hide":   banner + regexp.MustCompile(` xmlns="[^"]*"`).ReplaceAllString(body, ""),
		"not well-formed, at line 5":    "\n\n" + banner + before(clean, `" entityID`, "&"),
		"or after its last":             clean + "Regards",
		"the XML is empty":              `<?xml version="1.0"?>`,
		"does not begin with a tag":     banner,
		"0 IDPSSODescriptor":            strings.Replace(clean, "SAML:2.0:protocol", "SAML:1.1:protocol", 1),
		"17 signing certificates":       string(idpMetadata(strings.Fields(strings.Repeat("idp ", 17))...)),
	} {
		testkit.WantError(t, s.SSO.SetIdPMetadata([]byte(metadata)), cause)
	}
	testkit.Must(0, s.SSO.SetIdPMetadata(idpMetadata(strings.Fields(strings.Repeat("idp ", 16))...)))

	// An IdP's only encryption certificate is never used, but a service's is.
	damage := func(metadata []byte) []byte {
		return regexp.MustCompile(`(?s)("encryption".*?<X509Certificate>)`).ReplaceAll(metadata, []byte("$1?"))
	}
	testkit.Must(0, s.SSO.SetIdPMetadata(damage([]byte(clean))))
	_, err := saml2.ReadMetadata(damage(testkit.Must(websso.Metadata(s.Config))), saml2.SP)
	testkit.WantError(t, err, "KeyDescriptor 2 does not hold", "for encryption")
}

func TestBannerIsForFilesOnly(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	for prefix, status := range map[string]int{"": 303, banner: 400} {
		b := testkit.NewBrowser(t)
		x := s.Begin(b, "/")
		form := saml2.Post(x.Success(upvstest.Self()), x.ACS, "")
		xml := testkit.Must(base64.StdEncoding.DecodeString(form.Form.Get("SAMLResponse")))
		form.Form.Set("SAMLResponse", base64.StdEncoding.EncodeToString(append([]byte(prefix), xml...)))
		if got := b.Send(form).Status; got != status {
			t.Errorf("after %q: %d", prefix, got)
		}
	}
	testkit.WantText(t, s.Log.Take(), "does not begin with a tag")
}

func TestMetadataDetails(t *testing.T) {
	t.Parallel()
	_, body, _ := strings.Cut(string(idpMetadata("idp")), "\n")
	read := func(metadata string) *saml2.Entity {
		return testkit.Must(saml2.ReadMetadata([]byte(metadata), saml2.IdP))
	}
	_, ours, _ := strings.Cut(string(testkit.Must(websso.Metadata(testkit.NewService(t).Config))), "\n")
	group := func(inner string) string {
		return `<EntitiesDescriptor xmlns="` + saml2.MetadataNS + `">` + inner + `</EntitiesDescriptor>`
	}

	const early, late = `validUntil="2030-01-01T00:00:00Z" `, `validUntil="2040-01-01T00:00:00Z" `
	for outer, inner := range map[string]string{early: late, late: early} {
		if until := read(before(before(body, "entityID=", outer), "protocolSupport", inner)).ValidUntil; until.Year() != 2030 {
			t.Errorf("valid until %v", until)
		}
	}
	e := read(before(strings.Replace(body, ` use="signing"`, "", 1), "<KeyDescriptor", "<KeyDescriptor>"+keyInfoStart+"<KeyName>a</KeyName></KeyInfo></KeyDescriptor>"))
	if len(e.Signing) != 1 || len(e.Encryption) != 2 || len(e.Skipped) != 0 || !e.RSA15 {
		t.Errorf("a key without a use, and one without a certificate: %+v", e)
	}
	if !e.Login.Pick(true).POST || e.Login.Pick(false).POST {
		t.Error("the wrong binding is picked")
	}
	if read(strings.Replace(body, "rsa-1_5", "rsa-oaep-mgf1p", 1)).RSA15 || !read(before(body, "</KeyDescriptor>\n    <SingleL", `<EncryptionMethod Algorithm="urn:x"/>`)).RSA15 {
		t.Error("rsa-1_5 does not follow the list")
	}
	for _, c := range []struct {
		metadata string
		role     saml2.Role
		cause    string
	}{
		{strings.ReplaceAll(body, "EntityDescriptor", "Other"), saml2.IdP, "0 IDPSSODescriptor"},
		{strings.Replace(body, "<IDPSSODescriptor", `<IDPSSODescriptor xmlns="urn:x"`, 1), saml2.IdP, "0 IDPSSODescriptor"},
		{group(body + body + ours), saml2.IdP, "2 IDPSSODescriptor"},
		{group(ours + ours), saml2.SP, "2 SPSSODescriptor"},
	} {
		_, err := saml2.ReadMetadata([]byte(c.metadata), c.role)
		testkit.WantError(t, err, c.cause)
	}
	testkit.Must(saml2.ReadMetadata([]byte(before(ours, "<KeyDescriptor", keyDescriptor("encryption", "?"))), saml2.SP))

	// The test IdP's own metadata must say that it wants signed requests, and ours that we sign them.
	testkit.WantText(t, body, `WantAuthnRequestsSigned="true"`, `ResponseLocation="`+testkit.IdPURL+`/slo-done"`)
	testkit.WantText(t, ours, ` AuthnRequestsSigned="true"`, `WantAssertionsSigned="true"`)
	testkit.WantNoText(t, ours, "rsa-1_5", `ResponseLocation=""`)
}

func TestXMLLimitsAreExact(t *testing.T) {
	t.Parallel()
	attributes := func(format string, n int) (text string) {
		for i := range n {
			text += fmt.Sprintf(format, i)
		}
		return text
	}
	for cause, document := range map[string]func(over int) string{
		"too large":                 func(over int) string { return "<a/>" + strings.Repeat(" ", saml2.MaxDocument-4+over) },
		"more than 64 attributes":   func(over int) string { return "<a" + attributes(` a%d=""`, 64+over) + "/>" },
		"64 namespace declarations": func(over int) string { return `<a xmlns="u"><b` + attributes(` xmlns:a%d="u"`, 63+over) + "/></a>" },
		"at most 256 bytes":         func(over int) string { return `<a xmlns="` + strings.Repeat("u", 256+over) + `"/>` },
		"not a plain URI":           func(over int) string { return `<a xmlns="u` + strings.Repeat("&amp;", over) + `"/>` },
		"20000 elements":            func(over int) string { return "<a>" + strings.Repeat("<b/>", 19_998+over) + "</a>" },
		"repeats an attribute":      func(over int) string { return `<a xmlns:p="u" p:b="" b=""` + strings.Repeat(` b=""`, over) + "/>" },
		"exactly one root":          func(over int) string { return strings.Repeat("<a/>", 1+over) },
		"nested deeper":             func(over int) string { return strings.Repeat("<a>", 8+32*over) + strings.Repeat("</a>", 8+32*over) },
	} {
		if _, err := saml2.Parse([]byte(document(0))); err != nil {
			t.Errorf("just within %q: %v", cause, err)
		}
		_, err := saml2.Parse([]byte(document(1)))
		testkit.WantError(t, err, cause)
	}
	const response = `<Response xmlns="` + saml2.ProtocolNS + `"></Response>`
	testkit.Must(saml2.ParseResponse([]byte("<!-- a -->" + response)))
	_, err := saml2.ParseResponse([]byte(before(response, "</", "<!-- a -->")))
	testkit.WantError(t, err, "has a comment")

	// A byte order mark outranks the declaration.
	if root := testkit.Must(saml2.Parse([]byte("\uFEFF" + `<?xml version="1.0" encoding="windows-1250"?><a>ž</a>`))); root.Text() != "ž" {
		t.Errorf("got %q", root.Text())
	}
}
