package websso_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// These tests read answers from a recorder: no host of a capture is contacted.

const (
	successAt      = "2018-11-28T20:26:20Z"
	successRequest = "_a03c5cf5-83fa-4a2c-bc68-413c71024faa"
)

func captureConfig(t *testing.T, at string) websso.Config {
	now := testkit.Must(time.Parse(time.RFC3339, at))
	return websso.Config{
		BaseURL: "http://localhost:3000", EntityID: "http://dev.podaas.slovensko.digital",
		Paths:       websso.Paths{ACS: "/auth/saml/callback", LogoutRequest: "/logout"},
		IdPMetadata: testkit.Capture(t, "idp-metadata-dev.xml"), SigningKey: testkit.Key("sp-signing"),
		AllowSHA1: true, Now: func() time.Time { return now }, Logger: new(testkit.Log).Logger(),
	}
}

func decoded(t *testing.T, name string) []byte {
	return testkit.Must(base64.StdEncoding.DecodeString(string(testkit.Capture(t, name))))
}

func TestCapturedSuccess(t *testing.T) {
	t.Parallel()
	config, xml := captureConfig(t, successAt), decoded(t, "response-success.base64")
	sso := testkit.Must(websso.New(config))
	_, err := sso.VerifyResponse(t.Context(), xml, "_other")
	testkit.WantError(t, err, "answers another request")

	p := testkit.Must(sso.VerifyResponse(t.Context(), xml, successRequest))
	const id = "a9c233b5-6bd7-4d71-87ba-0dad05aa78b0"
	want := "actor=" + id + " subject=" + id + " delegation=self level=1 [R_MDURZ_READER R_MDURZ_WRITER] 2018-11-28 20:46:16 +0000 UTC\n"
	if got := fmt.Sprintln(p, p.Roles(), p.ExpiresAt); got != want {
		t.Errorf("got %s", got)
	}
	_, err = sso.VerifyResponse(t.Context(), xml, successRequest)
	testkit.WantError(t, err, "replayed")

	config.AllowSHA1 = false
	_, err = testkit.Must(websso.New(config)).VerifyResponse(t.Context(), xml, successRequest)
	testkit.WantError(t, err, "AllowSHA1")
}

// With UPVS_EVERY_BYTE set, as in CI, it changes each byte; otherwise every 41st.
func TestCapturedSuccessFailsOnceAByteChanges(t *testing.T) {
	t.Parallel()
	sso, xml := testkit.Must(websso.New(captureConfig(t, successAt))), decoded(t, "response-success.base64")
	// XML signatures leave out unused namespace declarations and their own KeyInfo.
	unsigned := append(regexp.MustCompile(`xmlns:(enc|x500|xs)="[^"]*"`).FindAllIndex(xml, -1),
		regexp.MustCompile(`<dsig:KeyInfo>.*?</dsig:KeyInfo>`).FindIndex(bytes.ReplaceAll(xml, []byte("\n"), []byte(" "))))
	step := 41
	if os.Getenv("UPVS_EVERY_BYTE") != "" {
		step = 1
	}
	for i := 0; i < len(xml); i += step {
		if slices.ContainsFunc(unsigned, func(span []int) bool { return span[0] <= i && i < span[1] }) {
			continue
		}
		changed := bytes.Clone(xml)
		changed[i] ^= 4 // the two lowest bits can be base64's spare ones
		if _, err := sso.VerifyResponse(t.Context(), changed, successRequest); err == nil {
			t.Fatalf("it passes with byte %d changed: %s", i, changed[max(0, i-30):i+1])
		}
	}
	testkit.Must(sso.VerifyResponse(t.Context(), xml, successRequest))
}

func TestCapturedRefusal(t *testing.T) {
	t.Parallel()
	sso := testkit.Must(websso.New(captureConfig(t, "2018-11-06T10:11:30Z")))
	_, err := sso.VerifyResponse(t.Context(), decoded(t, "response-no-authn-context.base64"), "_dbe09605-0e1b-4c67-a7fb-b2362eb970a9")
	testkit.WantError(t, err, "login_refused", "Requester/NoAuthnContext")
}

func TestCapturedLogoutRequest(t *testing.T) {
	t.Parallel()
	config, log := captureConfig(t, "2018-12-19T13:35:00Z"), new(testkit.Log)
	config.Logger = log.Logger()
	query := strings.TrimSpace(string(testkit.Capture(t, "logout-request.query")))
	get := func(query string) *httptest.ResponseRecorder {
		w := httptest.NewRecorder()
		testkit.Must(websso.New(config)).ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/logout"+query, nil))
		return w
	}
	answer := testkit.Receive(t, &saml2.Outgoing{URL: get(query).Header().Get("Location")}, "LogoutResponse")
	idp := saml2.Party{Peer: testkit.Must(saml2.ReadMetadata(testkit.Must(websso.Metadata(config)), saml2.SP)), Now: config.Now()}
	endpoint := testkit.Must(saml2.ReadMetadata(config.IdPMetadata, saml2.IdP)).Logout[0].Location
	if status, err := idp.VerifyLogoutResponse(answer, "id-iDdHaBM4LARWILZMQAD-fKvBTb2SISH9EfUef2Xk", endpoint); err != nil || status != saml2.Success {
		t.Errorf("the answer is %v, %v", status, err)
	}
	testkit.WantText(t, get(query+"&RelayState=x").Body.String(), "logout_invalid")
	testkit.WantText(t, log.Take(), "has a signature that does not verify")
}

// fixConfig is the service that the messages of 2024 went to.
func fixConfig(t *testing.T, at string, log *testkit.Log) websso.Config {
	config := captureConfig(t, at)
	config.BaseURL, config.EntityID = "https://localhost.dev:3001", "https://localhost.dev2"
	config.Paths = websso.Paths{ACS: "/auth/saml/callback", LogoutRequest: "/upvs/logout", LogoutResponse: "/auth/saml/logout"}
	config.IdPMetadata, config.AllowSHA1, config.Logger = testkit.Capture(t, "idp-metadata-fix.xml"), false, log.Logger()
	return config
}

// capturedPeer is a service that trusts a captured IdP.
func capturedPeer(t *testing.T, metadata, at string) *saml2.Party {
	return &saml2.Party{Peer: testkit.Must(saml2.ReadMetadata(testkit.Capture(t, metadata), saml2.IdP)), Now: testkit.Must(time.Parse(time.RFC3339, at))}
}

func TestCapturedEncryptedResponse(t *testing.T) {
	t.Parallel()
	const request = "_0c8908ca02cd05a59416bfab9a9e71839d63b0d3"
	sso, xml := testkit.Must(websso.New(fixConfig(t, "2024-11-21T17:46:35Z", new(testkit.Log)))), decoded(t, "response-2024-encrypted.base64")
	_, err := sso.VerifyResponse(t.Context(), xml, request)
	testkit.WantError(t, err, "the assertion cannot be decrypted with any configured key")
	_, err = sso.VerifyResponse(t.Context(), bytes.Replace(xml, []byte("17:46:32Z"), []byte("17:46:33Z"), 1), request)
	testkit.WantError(t, err, "signature does not verify")
}

func TestCapturedLogoutRequestHoldsForTwentyMinutes(t *testing.T) {
	t.Parallel()
	query := strings.TrimSpace(string(testkit.Capture(t, "logout-request-2024.query")))
	for at, cause := range map[string]string{"08:22:38": "not yet valid", "08:25:39": "", "08:45:38": "", "08:48:39": "has expired"} {
		log := new(testkit.Log)
		sso := testkit.Must(websso.New(fixConfig(t, "2024-11-22T"+at+"Z", log)))
		w := httptest.NewRecorder()
		sso.ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/upvs/logout?"+query, nil))
		if cause != "" {
			testkit.WantText(t, log.Take(), cause)
			continue
		}
		answer := testkit.Receive(t, &saml2.Outgoing{URL: w.Header().Get("Location")}, "LogoutResponse")
		if saml2.StatusOf(answer.Root) != saml2.Success || answer.InResponseTo() != "id-p9OkZzlh5rFkpImHQPB1m4cIZuBAL0NKpPenEnno" {
			t.Errorf("at %s the answer is %s", at, saml2.Serialize(answer.Root))
		}
	}
}

func TestCapturedLogoutResponse(t *testing.T) {
	t.Parallel()
	const endpoint, request = "https://localhost.dev:3001/auth/saml/logout", "_4e46217245030109c3ec88e5e21dc161607c459b"
	query := strings.TrimSpace(string(testkit.Capture(t, "logout-response-2024.query")))
	us := capturedPeer(t, "idp-metadata-fix.xml", "2024-11-22T11:46:12Z")
	status, err := us.VerifyLogoutResponse(testkit.Receive(t, &saml2.Outgoing{URL: "/?" + query}, "LogoutResponse"), request, endpoint)
	if err != nil || status != saml2.Success {
		t.Errorf("got %v, %v", status, err)
	}
	_, err = us.VerifyLogoutResponse(testkit.Receive(t, &saml2.Outgoing{URL: "/?RelayState=x&" + query}, "LogoutResponse"), request, endpoint)
	testkit.WantError(t, err, "does not verify")
}

func TestCapturedAssertionsVerify(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ file, metadata, at string }{
		{"assertion-2022-websso-intact.xml", "idp-metadata-2022-assembled.xml", "2022-04-22T10:05:47Z"},
		{"assertion-2018-as-kept-for-obo.xml", "idp-metadata-dev.xml", successAt},
	} {
		us, root := capturedPeer(t, c.metadata, c.at), testkit.Must(saml2.Parse(testkit.Capture(t, c.file)))
		us.AllowSHA1 = c.at == successAt
		assertion := testkit.Must(saml2.ReadAssertion(testkit.Must(us.Verify(root))))
		testkit.WantText(t, fmt.Sprint(testkit.Must(assertion.Principal(nil))), "delegation=self level=1")
		if found := dev.Examine(us, &saml2.Message{Root: root, POST: true}); found.Signature != nil || found.Faults != nil {
			t.Errorf("%s: %v, %v", c.file, found.Signature, found.Faults)
		}
		if !us.AllowSHA1 && len(assertion.Attributes) != 37 {
			t.Errorf("%s has %d attributes", c.file, len(assertion.Attributes))
		}
		setText(".//Attribute[@Name='QAALevel']/AttributeValue", "4")(root)
		_, err := us.Verify(root)
		testkit.WantError(t, err, "does not verify")
	}
}

// These are no logins, and show only that the mapping takes them.
func TestCapturedTokensOfTheSTS(t *testing.T) {
	t.Parallel()
	for file, want := range map[string]string{
		"assertion-2017-sts-obo-authority.xml": "subject=de240e27-ce92-40d3-805b-1b9432021e7e delegation=statutory",
		"assertion-2026-sts-tech.xml":          "subject=d665be4f-10b3-4e2f-a1e3-9675479e8ce2 delegation=delegated(1)",
	} {
		assertion := testkit.Must(saml2.ReadAssertion(testkit.Must(saml2.Parse(testkit.Capture(t, file)))))
		testkit.WantText(t, fmt.Sprint(testkit.Must(assertion.Principal(nil))), want)
	}
}

func TestCapturedProductionMetadata(t *testing.T) {
	t.Parallel()
	metadata := testkit.Capture(t, "idp-metadata-prod-2025.xml")
	s := testkit.NewService(t, func(c *websso.Config) { c.IdPMetadata = metadata })
	wantVerdict(t, s.SSO.Ready(t.Context()), "")
	if idp := testkit.Must(saml2.ReadMetadata(metadata, saml2.IdP)); !idp.RSA15 || idp.ValidUntil.Format(time.DateOnly) != "2027-09-09" {
		t.Errorf("rsa-1_5 is %v, and it is valid until %v", idp.RSA15, idp.ValidUntil)
	}
}

func TestCapturedLogoutFailure(t *testing.T) {
	t.Parallel()
	response := testkit.Must(saml2.Parse(testkit.Capture(t, "logout-response-different-user.xml")))
	s := testkit.NewService(t)
	b, id := beginLogout(t, s)
	destination := s.URL + "/saml/slo/response"
	for name, value := range map[string]string{"InResponseTo": id, "Destination": destination, "IssueInstant": testkit.Epoch.Format(time.RFC3339)} {
		response.CreateAttr(name, value)
	}
	setText("Issuer", testkit.IdPURL)(response)
	b.Send(testkit.Must(s.IdP(testkit.Key("idp")).Send(response, destination, false, ""))).Want(t, 200, "logout_unconfirmed")
}

func TestCapturedMetadataLoadsWithAWarning(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, func(c *websso.Config) { c.IdPMetadata = testkit.Capture(t, "idp-metadata-fix.xml") })
	testkit.WantText(t, s.Log.Take(), `level=WARN msg="upvsauth: the IdP's metadata has expired" date=2026-01-24`)
	testkit.WantError(t, s.SSO.Ready(t.Context()), "no signing certificate")
	if !testkit.Must(saml2.ReadMetadata(s.Config.IdPMetadata, saml2.IdP)).RSA15 {
		t.Error("rsa-1_5 is not enabled")
	}
}

func TestMetadataTakesTheRegisteredShape(t *testing.T) {
	t.Parallel()
	var outline func(el *etree.Element) string
	outline = func(el *etree.Element) string {
		// We take neither an artifact nor a redirected Response, so we do not offer to.
		if el.Tag == "AssertionConsumerService" && saml2.Attr(el, "index") != "0" {
			return ""
		}
		el.SortAttrs()
		text := el.FullTag()
		for _, a := range el.Attr {
			text += " " + a.FullKey() + "=" + a.Value
		}
		for _, child := range el.ChildElements() {
			text += outline(child)
		}
		return "\n" + text
	}
	registered := testkit.Must(saml2.Parse(testkit.Capture(t, "sp-metadata-registered.xml")))
	ours := testkit.Must(saml2.Parse(testkit.Must(websso.Metadata(websso.Config{
		BaseURL: "https://127.0.0.1:3001", EntityID: saml2.Attr(registered, "entityID"),
		Paths:      websso.Paths{ACS: "/auth/saml/callback", LogoutRequest: "/upvs/logout", LogoutResponse: "/auth/saml/logout"},
		SigningKey: testkit.Key("sp-signing"), EncryptionKey: testkit.Key("sp-encryption"),
	}))))
	if outline(ours) != outline(registered) {
		t.Errorf("ours:%s\n\nregistered:%s", outline(ours), outline(registered))
	}
}
