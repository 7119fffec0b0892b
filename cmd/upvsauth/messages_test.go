package main

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/inspect"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

const secret = "s3cr3t"

// journey is a login and a logout from each side, in both bindings.
type journey struct {
	steps       []step
	idp, sp     string // the files of their metadata
	us, them    *saml2.Party
	sessionName string
}

type step struct {
	kind      string
	byService bool
	*saml2.Outgoing
}

func travel(t testing.TB) *journey {
	s, dir := testkit.NewService(t), t.TempDir()
	x, idp := s.Answering("_login"), testkit.IdPEntity("idp")
	us := s.IdP(testkit.Key("sp-signing"))
	us.EntityID, us.Peer = s.Config.EntityID, idp
	j := &journey{
		us: us, them: x.Party, sessionName: x.Login.NameID,
		idp: testkit.WriteFile(t, dir+"/idp.xml", idp.Metadata(saml2.IdP)), sp: testkit.WriteFile(t, dir+"/sp.xml", testkit.Must(websso.Metadata(s.Config))),
	}
	for _, post := range []bool{false, true} {
		j.steps = append(j.steps, step{"SAML login request", true, testkit.Must(us.AuthnRequest(idp.Login.Pick(post), "_login", x.ACS, claims.Level3, true))},
			step{"SAML response", false, saml2.Post(x.Success(upvstest.Delegated()), x.ACS, secret)})
		for _, from := range []*saml2.Party{us, x.Party} {
			to := from.Peer.Logout.Pick(post)
			j.steps = append(j.steps, step{"SAML logout request", from == us, testkit.Must(from.LogoutRequest(to, saml2.NewID(), x.Login, secret))},
				step{"SAML logout response", from == us, testkit.Must(from.LogoutResponse(to, "_logout", saml2.Success, secret))})
		}
	}
	return j
}

func (s step) copied() string {
	if s.Form != nil {
		return s.Form.Encode()
	}
	return s.URL
}

func (s step) page() string {
	name := map[bool]string{true: "SAMLRequest", false: "SAMLResponse"}[s.Form.Has("SAMLRequest")]
	return `<form><input name="csrf" value="` + secret + `"><input value="` + s.Form.Get(name) + `" name="` + name + `"></form>`
}

func (j *journey) copies() (copies []string) {
	for _, s := range j.steps {
		copies = append(copies, s.copied())
	}
	return copies
}

// har records each step twice, as a browser does: in a response, and in the next request.
func (j *journey) har() string {
	cookies := `"cookies":[{"name":"session","value":"` + secret + `"}],"headers":[{"name":"Authorization","value":"Bearer ` + token(nil) + `"}]`
	var entries []string
	add := func(address, request, response string) {
		entries = append(entries, fmt.Sprintf(`{"startedDateTime":"2026-06-01T14:00:%02d.5+02:00","request":{"url":%q,%s%s},"response":{"status":200,%s%s}}`,
			len(entries), address, cookies, request, cookies, response))
	}
	page := "https://user:" + secret + "@site.example/a;jsessionid=" + secret + "?access_token=" + secret
	add(page, `,"postData":{"text":"password=`+secret+`"}`, fmt.Sprintf(`,"content":{"text":%q}`, `{"access_token":"`+token(nil)+`"}`))
	for i, s := range j.steps {
		switch {
		case s.Form == nil:
			add(page, "", fmt.Sprintf(`,"redirectURL":%q`, s.URL))
			add(s.URL+"&session="+secret, "", "")
		case i%2 == 0:
			add(page, "", fmt.Sprintf(`,"content":{"text":%q}`, s.page()))
			add(s.URL, fmt.Sprintf(`,"postData":{"text":%q}`, "password="+secret+"&"+s.copied()), "")
		default:
			add(page, "", fmt.Sprintf(`,"content":{"encoding":"base64","text":%q}`, base64.StdEncoding.EncodeToString([]byte(s.page()))))
			add(s.URL, fmt.Sprintf(`,"postData":{"params":[{"name":"SAMLResponse","value":%q}]}`, s.Form.Get("SAMLResponse")), "")
		}
	}
	slices.Reverse(entries) // their order is that of their times
	return `{"log":{"version":"1.2","entries":[` + strings.Join(entries, ",\n") + `]}}`
}

func TestInspectChecksEveryMessageAgainstItsSender(t *testing.T) {
	j := travel(t)
	for _, s := range j.steps {
		sender, receiver := j.idp, j.sp
		if s.byService {
			sender, receiver = j.sp, j.idp
		}
		want := tool(t, 0, s.copied(), "inspect", "--metadata", j.sp, "--metadata", j.idp)
		testkit.WantText(t, want, s.kind+"\n", "Signature      VERIFIED")
		testkit.WantText(t, tool(t, 0, s.copied(), "inspect", "--metadata", sender), "Signature      VERIFIED")
		testkit.WantText(t, tool(t, 0, s.copied(), "inspect"), "NOT CHECKED")
		if s.kind == "SAML response" {
			testkit.WantText(t, tool(t, 2, s.copied(), "inspect", "--metadata", receiver), "a service's metadata")
		} else {
			testkit.WantText(t, tool(t, 0, s.copied(), "inspect", "--metadata", receiver), "NOT CHECKED")
		}

		var forms []string
		if s.Form != nil {
			forms = []string{s.page()}
		} else {
			_, query, _ := strings.Cut(s.URL, "?")
			forms = []string{query, "Location: " + s.URL + "\r\nServer: a", "GET /a?" + query + " HTTP/1.1", "curl '" + s.URL + "' -H 'A: b'",
				wrap(s.URL, "\r\n"), strings.ReplaceAll(s.URL, "&", "&amp;"), s.URL + "#top", url.QueryEscape(s.URL)}
			testkit.WantText(t, tool(t, 1, strings.Replace(s.URL, "sha256", "sha512", 1), "inspect", "--metadata", sender), "FAILED", "does not verify")
			unsigned, _, _ := strings.Cut(s.URL, "&SigAlg")
			testkit.WantText(t, tool(t, 1, unsigned, "inspect"), "is not signed")
		}
		for _, form := range forms {
			if got := tool(t, 0, form, "inspect", "--metadata", j.idp, "--metadata", j.sp); got != want {
				t.Errorf("%.60q gives:\n%s", form, got)
			}
		}
	}
	testkit.WantText(t, tool(t, 0, j.steps[0].URL, "inspect"), "minimum urn:upvs:qaalevel:3", "/saml/acs", "Forced         true")
	testkit.WantText(t, tool(t, 0, j.steps[2].URL, "inspect"), "NameID         "+j.sessionName, "SessionIndex")
}

func TestInspectNamesWhyAMessageWouldStop(t *testing.T) {
	j := travel(t)
	elsewhere, slo := saml2.Endpoint{Location: "https://other.invalid/"}, j.us.Peer.Logout[0]
	renamed := *j.us
	renamed.EntityID += "/"
	for cause, message := range map[string]*saml2.Outgoing{
		"not a SingleSignOnService":          testkit.Must(j.us.AuthnRequest(elsewhere, "_a", "", 0, false)),
		"AssertionConsumerServiceURL is not": testkit.Must(j.us.AuthnRequest(j.us.Peer.Login[0], "_a", elsewhere.Location, 0, false)),
		"not a SingleLogoutService":          testkit.Must(j.them.LogoutResponse(elsewhere, "_a", saml2.Success, "")),
		"with status Requester":              testkit.Must(j.us.LogoutResponse(slo, "_a", saml2.Status{Top: "Requester"}, "")),
		"has no NameID":                      testkit.Must(j.us.LogoutRequest(slo, "_a", saml2.Login{}, "")),
		"another Issuer":                     testkit.Must(renamed.LogoutResponse(slo, "_a", saml2.Success, "")),
	} {
		testkit.WantText(t, tool(t, 1, message.URL, "inspect", "--metadata", j.idp, "--metadata", j.sp), cause, "VERIFIED")
	}
}

func TestInspectShowsAHARsMessagesAndNothingElse(t *testing.T) {
	j := travel(t)
	har, args := j.har(), []string{"inspect", "--metadata", j.idp, "--metadata", j.sp}
	text, asJSON := tool(t, 0, "\uFEFF"+har, args...), tool(t, 0, har, append(args, "--json", "--attributes")...)
	testkit.WantText(t, text, "== Message 12 of 12", "Came from      site.example at 2026-06-01T12:00:01Z", "Sent to        idp.invalid at")
	var report inspect.Report
	if err := json.Unmarshal([]byte(asJSON), &report); err != nil || len(report.Messages) != len(j.steps) {
		t.Fatal(err, text)
	}
	for i, message := range report.Messages {
		if message.Kind != j.steps[i].kind || message.Signature.Status != "verified" {
			t.Errorf("message %d is a %s, %v", i+1, message.Kind, message.Signature)
		}
	}

	loose := "```json\n" + strings.NewReplacer(`"status":200`, `"status":"200"`, "+02:00", "+0200").Replace(har) + "\n```"
	if got := tool(t, 0, loose, args...); got != text {
		t.Error(got)
	}
	large := strings.Replace(har, `"version"`, `"comment":"`+strings.Repeat("x", maxInput)+`","version"`, 1)
	testkit.WantText(t, tool(t, 0, large, args...), "12 of 12")
	damaged := tool(t, 1, strings.Replace(har, "SAMLRequest=", "SAMLRequest="+token(nil)+"&x=", 1), args...)
	testkit.WantText(t, damaged, "unreadable SAML message", "13 of 13")
	cut, empty := tool(t, 2, har[:len(har)-3], args...), tool(t, 2, new(journey).har(), args...)
	testkit.WantText(t, cut, "cut short")
	testkit.WantText(t, empty, "Preserve log")
	testkit.WantNoText(t, text+asJSON+damaged+cut+empty, secret, "eyJ", "issuer.example")
}

func TestInspectListsAttributesOnRequest(t *testing.T) {
	response := travel(t).steps[1].copied()
	listed := tool(t, 0, response, "inspect", "--attributes")
	for name, values := range testkit.Attributes(upvstest.Delegated()) {
		testkit.WantText(t, listed, strings.TrimSpace("Attribute      "+name+" = "+values[0]))
	}
	testkit.WantNoText(t, tool(t, 0, response, "inspect")+tool(t, 0, response, "inspect", "--json"), "ttribute", "rc://")
}

func TestInspectReadsMetadataAsAServiceDoes(t *testing.T) {
	const banner = "This XML file does not appear to have any style information associated with it.\n"
	clean := string(testkit.IdPEntity("idp").Metadata(saml2.IdP))
	_, body, _ := strings.Cut(clean, "\n")
	if got := tool(t, 0, banner+body, "inspect"); got != tool(t, 0, clean, "inspect") {
		t.Error(got)
	}
	testkit.WantText(t, tool(t, 0, strings.Replace(clean, "<KeyD", `<Extensions a="" a=""/><KeyD`, 1), "inspect"), "skipped", "repeats an attribute")
	testkit.WantText(t, tool(t, 0, strings.Replace(clean, "entityID", `validUntil="x" entityID`, 1), "inspect"), "skipped: validUntil")
	testkit.WantText(t, tool(t, 2, banner+strings.ReplaceAll(body, "xmlns", "x"), "inspect"), "XML view may hide")
}

func TestInspectCapturedLogouts(t *testing.T) {
	for capture, metadata := range map[string]string{
		"logout-request.query": "idp-metadata-dev.xml", "logout-request-2024.query": "idp-metadata-fix.xml", "logout-response-2024.query": "idp-metadata-fix.xml",
	} {
		trust := testkit.WriteFile(t, t.TempDir()+"/idp.xml", testkit.Capture(t, metadata))
		testkit.WantText(t, tool(t, 0, string(testkit.Capture(t, capture)), "inspect", "--metadata", trust), "SAML logout re", "Signature      VERIFIED")
	}
	testkit.WantText(t, tool(t, 1, string(testkit.Capture(t, "logout-response-different-user.xml")), "inspect"), "with status Requester", "give the whole URL")
}
