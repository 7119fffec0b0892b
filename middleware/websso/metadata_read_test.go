package websso_test

import (
	"encoding/base64"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/dev/testkit"
	"github.com/upvsauth/upvsauth/internal/saml2"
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
		before(clean, "entityID=", `validUntil="soon" `):                                                                                     1,
	}
}

func TestOddMetadataMeansTheSame(t *testing.T) {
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
