package main

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode"

	xunicode "golang.org/x/text/encoding/unicode"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/inspect"
	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/dev/samlidp"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/upvstest"
)

const accountant = "Actor          33333333-cccc-4ccc-8ccc-333333333333"

func token(edits testkit.JSON) string {
	return testkit.RSAKey("a").Sign(testkit.Claims("https://issuer.example", testkit.Epoch).With(edits))
}

func exchange(t testing.TB) *testkit.Exchange {
	return testkit.NewService(t).Begin(testkit.NewBrowser(t), "/")
}

func wrap(text, separator string) string {
	return regexp.MustCompile(`.{64}`).ReplaceAllString(text, "$0"+separator)
}

func copies(t testing.TB) (tokens, responses []string) {
	jwt, x := token(nil), exchange(t)
	response := x.Success(upvstest.Delegated())
	xml := string(saml2.Serialize(response))
	b64 := base64.StdEncoding.EncodeToString([]byte(xml))
	redirect := testkit.Must(x.Send(response, "https://sp.example/acs", false, "a")).URL
	return []string{
			jwt, "Bearer " + jwt, "authorization: bearer " + jwt + "\r\n", `"` + jwt + `"`, "'Authorization: Bearer " + jwt + "'", wrap(jwt, "\n"),
			"Bearer%20" + jwt, "access_token=" + jwt + "&a=b", `{"token_type":"Bearer",` + "\n" + `"access_token": "` + jwt + `"}`,
			base64.StdEncoding.EncodeToString([]byte(jwt)),
		}, []string{
			xml, b64, wrap(b64, "\r\n"), wrap(b64, "\n    "), wrap(b64, " "), wrap(b64, `\r\n`), strings.ReplaceAll(b64, "+", " "),
			base64.RawURLEncoding.EncodeToString([]byte(xml)), url.QueryEscape(b64), url.QueryEscape(wrap(b64, "\r\n")), url.QueryEscape(xml),
			"SAMLResponse=" + b64, "RelayState=a&SAMLResponse=" + url.QueryEscape(b64) + "&b=c", "SAMLResponse: " + b64 + "\nRelayState: a",
			"curl 'https://sp.example/acs' --data-raw 'SAMLResponse=" + url.QueryEscape(b64) + "'", redirect,
			`<form><input type="hidden" name="SAMLResponse" value="` + strings.ReplaceAll(b64, "+", "&#43;") + `"></form>`,
		}
}

func TestInspectTakesEveryWayOfCopying(t *testing.T) {
	t.Chdir(t.TempDir())
	tokens, responses := copies(t)
	trust := []string{"inspect",
		"--jwks", testkit.WriteFile(t, "jwks.json", testkit.KeySet([]testkit.TokenKey{testkit.RSAKey("a")})),
		"--metadata", testkit.WriteFile(t, "idp.xml", testkit.IdPEntity("idp").Metadata(saml2.IdP)),
	}
	utf16 := xunicode.UTF16(xunicode.LittleEndian, xunicode.UseBOM).NewEncoder()
	for _, forms := range [][]string{tokens, responses} {
		want := tool(t, 0, forms[0], trust...)
		testkit.WantText(t, want, "Signature      VERIFIED", accountant, "Subject        22222222-", "delegated (code 1)", "Level          3", "EXPIRED        2026-06-01T")
		testkit.WantNoText(t, want, "rc://")
		for i, form := range forms {
			files := []string{form, "\uFEFF\n" + form + "\n\n", testkit.Must(utf16.String(form + "\r\n"))}
			if !testkit.FullSize() {
				files = files[i%len(files):][:1]
			}
			for _, saved := range files {
				if got := tool(t, 0, "", append(trust, testkit.WriteFile(t, "input", []byte(saved)))...); got != want {
					t.Errorf("%.60q gives:\n%s", saved, got)
				}
			}
		}
	}
}

func TestInspectRestoresAFinalPlus(t *testing.T) {
	xml := string(saml2.Serialize(exchange(t).Success(upvstest.Delegated())))
	for padding := range 3 { // one of the lengths ends in a plus
		b64 := base64.StdEncoding.EncodeToString([]byte(strings.Repeat("\n", padding) + xml))
		testkit.WantText(t, tool(t, 0, strings.ReplaceAll(b64, "+", " "), "inspect"), accountant)
	}
}

func TestInspectSaysWhetherItCheckedTheSignature(t *testing.T) {
	t.Chdir(t.TempDir())
	x := exchange(t)
	signed := x.Signed(x.Unsigned(upvstest.Delegated()))
	assertion, response := string(saml2.Serialize(signed)), string(saml2.Serialize(x.Wrap(signed)))
	ours, others := testkit.WriteFile(t, "idp.xml", testkit.IdPEntity("idp").Metadata(saml2.IdP)), testkit.WriteFile(t, "other.xml", testkit.IdPEntity("a").Metadata(saml2.IdP))
	otherKeys := testkit.WriteFile(t, "jwks.json", testkit.KeySet([]testkit.TokenKey{testkit.RSAKey("b")}))
	for _, xml := range []string{assertion, response} {
		testkit.WantText(t, tool(t, 0, xml, "inspect", "--jwks", otherKeys), "NOT CHECKED", "--metadata")
		testkit.WantText(t, tool(t, 0, xml, "inspect", "-", "--metadata", ours), "VERIFIED", accountant)
		testkit.WantText(t, tool(t, 1, xml, "inspect", "--metadata", others), "FAILED", "not in the metadata")
		testkit.WantText(t, tool(t, 1, strings.Replace(xml, ">3<", ">4<", 1), "inspect", "--metadata", ours), "FAILED", "does not verify")
	}
	testkit.WantText(t, tool(t, 1, string(saml2.Serialize(x.Unsigned(upvstest.Self()))), "inspect", "--metadata", ours), "FAILED", "is not signed")
	testkit.WantText(t, tool(t, 0, token(nil), "inspect", "--metadata", ours), "NOT CHECKED", "--jwks")
	testkit.WantText(t, tool(t, 1, token(nil), "inspect", "--jwks", otherKeys), "FAILED", "no usable key")

	encrypted := string(saml2.Serialize(x.Wrap(testkit.Must(samlidp.Encrypt([]byte(assertion), testkit.Key("a").Leaf, samlidp.AsListed())))))
	key := func(name string) string {
		key, _, err := dev.EncodePEM(testkit.Key(name))
		return testkit.WriteFile(t, name+".key", testkit.Must(key, err))
	}
	testkit.WantText(t, tool(t, 0, encrypted, "inspect", "--metadata", ours), "VERIFIED", "aes128-cbc, rsa-1_5", "give --key")
	testkit.WantText(t, tool(t, 0, encrypted, "inspect", "--key", key("a")), accountant)
	testkit.WantText(t, tool(t, 1, encrypted, "inspect", "--key", key("b")), "cannot be decrypted")
}

func departures(t *testing.T, input string) string {
	var report inspect.Report
	if err := json.Unmarshal([]byte(tool(t, 1, input, "inspect", "--json")), &report); err != nil {
		t.Fatal(err)
	}
	return strings.Join(report.Departures, " | ")
}

func TestInspectListsEachDeparture(t *testing.T) {
	bad := testkit.RSAKey("a").SignRaw([]byte(`{"alg":"HS256","jku":"x"}`), testkit.Claims("i", testkit.Epoch).With(testkit.JSON{
		"act": "{}", "acr": "3", "aud": "7", "exp": "", "cnf": "{}", "nbf": `"x"`,
	}).Bytes())
	x := exchange(t)
	persona := upvstest.Self()
	attributes := testkit.Attributes(persona)
	attributes["QAALevel"], attributes["ActorID"] = nil, []string{"a", "b"}
	x.RequestID = ""
	metadata := testkit.IdPEntity("a")
	metadata.Logout = nil

	for input, want := range map[string]string{
		bad: "the token's alg is symmetric (HMAC) | act is not a string | acr is not a string | " +
			"the token's aud is neither a string nor an array of strings | the token has no exp | the token is bound to a key (cnf), and its proof is not checked | the token's nbf is not a number",
		string(saml2.Serialize(x.Response(saml2.Success, x.Assertion(x.Login, attributes)))): "the Response itself is not signed | " +
			"the Response is unsolicited: it has no InResponseTo | ActorID is repeated | QAALevel is empty",
		string(metadata.Metadata(saml2.IdP)): "there is no SingleLogoutService with the Redirect or POST binding, and NASES requires logout",
	} {
		if got := departures(t, input); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
	testkit.WantText(t, tool(t, 0, token(testkit.JSON{"acr": `"9"`, "slovensko.sk:delegation/delegation_type": ""}), "inspect"),
		"not in the default table", "without a delegation claim")
}

func TestInspectKeepsTextAsText(t *testing.T) {
	report := tool(t, 0, token(testkit.JSON{"roles": `["\u001b[2J\nSignature      VERIFIED"]`}), "inspect")
	testkit.WantNoText(t, report, "\x1b", "\nSignature      VERIFIED")
}

func TestInspectNamesWhatItCannotRead(t *testing.T) {
	xml := string(saml2.Serialize(exchange(t).Success(upvstest.Self())))
	for input, cause := range map[string]string{
		" \n": "is empty", "hello there!": "neither a JWT nor XML", "<html/>": `root is "html"`, token(nil)[:100]: "three parts",
		xml[:500]: "not well-formed", base64.StdEncoding.EncodeToString([]byte(xml))[:1000]: "not well-formed", strings.Repeat("x", 9<<20): "larger than 8 MiB",
	} {
		testkit.WantText(t, tool(t, 2, input, "inspect"), cause)
	}
	message := tool(t, 2, "", "inspect", token(nil))
	testkit.WantText(t, message, "pipe the content in")
	testkit.WantNoText(t, message, "eyJ")
}

func TestInspectCaptures(t *testing.T) {
	trust := testkit.WriteFile(t, t.TempDir()+"/idp.xml", testkit.Capture(t, "idp-metadata-dev.xml"))
	report := func(code int, name string, args ...string) string {
		return tool(t, code, string(testkit.Capture(t, name)), append([]string{"inspect"}, args...)...)
	}
	testkit.WantText(t, report(0, "response-success.base64", "--metadata", trust), "VERIFIED", "self (code 0)", "AllowSHA1", "2018-11-28T20:46:16Z the session")
	testkit.WantText(t, report(1, "response-no-authn-context.base64", "--metadata", trust), "VERIFIED", "login, with status Requester/NoAuthnContext")
	testkit.WantText(t, report(0, "assertion-statutory.xml"), "NOT CHECKED", "statutory (code 0)")
	testkit.WantText(t, report(0, "idp-metadata-fix.xml"), "EXPIRED        2026-01-24T12:58:30Z the metadata", "lists rsa-1_5")
	testkit.WantText(t, report(0, "sp-metadata-registered.xml"), "responses to", "no departure found")
}

// The trusted keys have signed nothing, so whatever verifies is a forgery.
func FuzzInspect(f *testing.F) {
	tokens, responses := copies(f)
	j := travel(f)
	for _, seed := range slices.Concat(tokens, responses, j.copies(), []string{j.har(), string(testkit.IdPEntity("a").Metadata(saml2.SP))}) {
		f.Add(seed)
	}
	dir, service := f.TempDir(), testkit.IdPEntity("stranger")
	service.ID = "https://sp.example"
	key, _, err := dev.EncodePEM(testkit.Key("sp-encryption"))
	args := []string{"inspect", "--attributes",
		"--metadata", testkit.WriteFile(f, dir+"/idp.xml", testkit.IdPEntity("stranger").Metadata(saml2.IdP)),
		"--metadata", testkit.WriteFile(f, dir+"/sp.xml", service.Metadata(saml2.SP)),
		"--jwks", testkit.WriteFile(f, dir+"/jwks.json", testkit.KeySet([]testkit.TokenKey{testkit.RSAKey("b")})),
		"--key", testkit.WriteFile(f, dir+"/sp.key", testkit.Must(key, err)),
	}
	f.Fuzz(func(t *testing.T, input string) {
		var out bytes.Buffer
		code := run(t.Context(), args, strings.NewReader(input), &out, &out)
		report := out.String()
		faulty := strings.Contains(report, "\nDEPARTURE ") || strings.Contains(report, "\nSignature      FAILED")
		if report == "" || strings.Contains(report, "\nSignature      VERIFIED") || faulty != (code == 1) ||
			strings.ContainsFunc(report, func(r rune) bool { return r != '\n' && unicode.IsControl(r) }) {
			t.Fatalf("%q exits with %d and gives %q", input, code, report)
		}
	})
}
