package upvstest_test

import (
	"crypto"
	"crypto/elliptic"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/internal/token/jose"
	"github.com/upvsauth/upvsauth/upvstest"
)

const (
	bridgeLogin    = "POST /login"
	bridgeFiling   = "POST /api/sktalk/receive_and_save_to_outbox"
	bridgeIdentity = "GET /api/upvs/identity"

	plainHeader  = `{"alg":"RS256"}`
	personHeader = `{"alg":"RS256","cty":"JWT"}`

	// bridgeAssertion is valid for the 20 minutes from testkit.Epoch.
	bridgeAssertion = `<saml:Assertion xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion" IssueInstant="2026-06-01T12:00:00Z">
<saml:Conditions NotBefore="2026-06-01T12:00:00.000Z" NotOnOrAfter="2026-06-01T12:20:00Z"/>
<saml:Attribute Name="SubjectID"><saml:AttributeValue>ico://sk/00000002</saml:AttributeValue></saml:Attribute></saml:Assertion>`

	skTalkMessage = `<?xml version="1.0" encoding="utf-8"?>
<SKTalkMessage xmlns="http://gov.sk/SKTalkMessage"><EnvelopeVersion>3.0</EnvelopeVersion><Header><MessageInfo>
<Class>EGOV_APPLICATION</Class><PospID>App.GeneralAgenda</PospID><PospVersion>1.9</PospVersion>
<MessageID>11111111-1111-4111-8111-111111111111</MessageID><CorrelationID>22222222-2222-4222-8222-222222222222</CorrelationID>
</MessageInfo></Header><Body><MessageContainer xmlns="http://schemas.gov.sk/core/MessageContainer/1.0">
<MessageId>11111111-1111-4111-8111-111111111111</MessageId><SenderId>ico://sk/00000002</SenderId>
<RecipientId>ico://sk/00000006</RecipientId><Object/></MessageContainer></Body></SKTalkMessage>
`
)

// bridgeCaller makes calls by hand, so that it can break each rule.
type bridgeCaller struct {
	*upvstest.Bridge
	t     *testing.T
	key   crypto.Signer
	clock *testkit.Clock
}

func newBridgeCaller(t *testing.T) bridgeCaller {
	c := bridgeCaller{t: t, key: testkit.RSAKey("a").Signer, clock: &testkit.Clock{}}
	c.Bridge = testkit.Must(upvstest.NewBridge(upvstest.BridgeConfig{PublicKey: c.key.Public(), Subject: "ico-1", Now: c.clock.Now}))
	return c
}

func (c bridgeCaller) claims(edits testkit.JSON) []byte {
	return testkit.JSON{"sub": `"ico-1"`, "jti": testkit.Quote(uuid.NewString()), "exp": testkit.Unix(c.clock.Now().Add(time.Minute))}.With(edits).Bytes()
}

func (c bridgeCaller) token(header string, edits testkit.JSON) string {
	return testkit.Must(jose.Sign("RS256", c.key, []byte(header), c.claims(edits)))
}

// call returns the status and the body. headers are names and values in turn.
func (c bridgeCaller) call(route, token, body string, headers ...string) string {
	method, path, _ := strings.Cut(route, " ")
	r := httptest.NewRequestWithContext(c.t.Context(), method, path, strings.NewReader(body))
	r.Header.Set("Authorization", "Bearer "+token)
	if method == http.MethodPost {
		r.Header.Set("Content-Type", "application/json")
	}
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	w := httptest.NewRecorder()
	c.ServeHTTP(w, r)
	return fmt.Sprint(w.Code, " ", w.Body)
}

func loginBody(assertion string) string {
	return `{"saml_assertion":"` + base64.StdEncoding.EncodeToString([]byte(assertion)) + `"}`
}

func filingBody(message string) string { return `{"message":` + testkit.Quote(message) + `}` }

func (c bridgeCaller) logIn() string {
	var answer struct{ Token string }
	body := strings.TrimPrefix(c.call(bridgeLogin, c.token(plainHeader, nil), loginBody(bridgeAssertion)), "200 ")
	testkit.Must(0, json.Unmarshal([]byte(body), &answer))
	return answer.Token
}

func TestBridgeChecksEachToken(t *testing.T) {
	t.Parallel()
	c := newBridgeCaller(t)
	person := c.logIn()
	obo := testkit.JSON{"sub": "null", "obo": testkit.Quote(person)}
	with := func(name, value string) string { return c.token(plainHeader, testkit.JSON{name: value}) }
	expIn := func(d time.Duration) string { return with("exp", testkit.Unix(c.clock.Now().Add(d))) }
	jtiOf := func(length int) string { return with("jti", testkit.Quote(strings.Repeat("_", length))) }
	once := c.token(plainHeader, nil)
	for _, step := range []struct{ token, want string }{
		{once, "200"},
		{once, "jti has been used"},
		{jtiOf(32), "200"},
		{jtiOf(256), "200"},
		{jtiOf(31), "jti is not"},
		{jtiOf(257), "jti is not"},
		{with("jti", testkit.Quote(uuid.NewString()+"\n")), "jti is not"},
		{with("jti", "null"), "jti is not"},
		{expIn(time.Second), "200"},
		{expIn(5 * time.Minute), "200"},
		{expIn(0), "exp has passed"},
		{expIn(5*time.Minute + time.Second), "more than five minutes"},
		{with("exp", "null"), "exp is missing"},
		{with("exp", testkit.Unix(c.clock.Now().Add(time.Minute))+".0"), "an integer"},
		{with("sub", "null"), "sub is missing"},
		{with("sub", `"ico-2"`), "not a technical account"},
		{with("obo", testkit.Quote(uuid.NewString())), "200"},
		{c.token(personHeader, obo), "200"},
		{c.token(plainHeader, obo), "needs cty"},
		{c.token(`{"alg":"RS256","cty":"jwt"}`, obo), "cty is not JWT"},
		{c.token(`{"alg":"RS256","cty":1}`, nil), "cty is not a string"},
		{c.token(personHeader, nil), "there is no obo"},
		{c.token(personHeader, obo.With(testkit.JSON{"sub": `"ico-2"`})), "not a technical account"},
		{c.token(personHeader, testkit.JSON{"obo": testkit.Quote(newBridgeCaller(t).logIn())}), "not from POST /login"},
		{person, "the signature"},
		{testkit.Must(jose.Sign("RS256", testkit.RSAKey("idp").Signer, []byte(plainHeader), c.claims(nil))), "the signature"},
		{testkit.Must(jose.Sign("PS256", c.key, []byte(`{"alg":"PS256"}`), c.claims(nil))), "alg is not RS256"},
		{"a", "three parts"},
	} {
		got := c.call(bridgeFiling, step.token, filingBody(skTalkMessage))
		if testkit.WantText(t, got, step.want); step.want != "200" {
			testkit.WantText(t, got, "401 ")
		}
	}
	if got := len(c.Filings()); got != 7 {
		t.Errorf("the 7 good tokens filed %d messages", got)
	}

	testkit.WantText(t, c.call(bridgeLogin, c.token(personHeader, obo), loginBody(bridgeAssertion)), "401 ", "service's own name")
	testkit.WantText(t, c.call(bridgeIdentity, c.token(plainHeader, nil), ""), "401 ", "a person's name")
	c.clock.Advance(20*time.Minute - time.Second)
	testkit.WantText(t, c.call(bridgeIdentity, c.token(personHeader, obo), ""), `200 {"uri":"ico://sk/00000002"}`)
	c.clock.Advance(time.Second)
	testkit.WantText(t, c.call(bridgeIdentity, c.token(personHeader, obo), ""), "401 ", "has expired")
}

func TestBridgeChecksEachRequest(t *testing.T) {
	t.Parallel()
	c := newBridgeCaller(t)
	obo := testkit.JSON{"obo": testkit.Quote(c.logIn())}
	assertion := func(from, to string) string { return loginBody(strings.ReplaceAll(bridgeAssertion, from, to)) }
	message := func(from, to string) string { return filingBody(strings.ReplaceAll(skTalkMessage, from, to)) }
	const refused = `200 {"receive_result":3100119,"receive_timeout":false,"save_to_outbox_result":null,"save_to_outbox_timeout":null}`
	for _, step := range []struct {
		route, body, want string
		headers           []string
	}{
		{bridgeLogin, loginBody(bridgeAssertion), `200 {"token":"ey`, nil},
		{bridgeLogin, `{}`, `400 {"message":"saml_assertion`, nil},
		{bridgeLogin, strings.Replace(loginBody(bridgeAssertion), "PHNh", `PHNh\n`, 1), `400 {"message":"saml_assertion`, nil},
		{bridgeLogin, assertion("12:20:00", "12:00:00"), `400 {"message":"the assertion has expired`, nil},
		{bridgeLogin, assertion("12:00:00.000", "12:00:01"), `400 {"message":"the assertion has expired`, nil},
		{bridgeLogin, assertion("12:00:00Z", "12:00:01Z"), `400 {"message":"the assertion has expired`, nil},
		{bridgeLogin, assertion("NotBefore", "From"), `500 {"message":"the assertion has no valid NotBefore`, nil},
		{bridgeLogin, assertion("saml", "saml2"), `500 {"message":"the assertion has no saml:Conditions`, nil},
		{bridgeLogin, assertion("xmlns:saml", "xmlns:other"), `500 {"message":"the assertion has no saml:Conditions`, nil},

		{bridgeFiling, filingBody(skTalkMessage), `200 {"receive_result":0,"receive_timeout":false,"save_to_outbox_result":0,"save_to_outbox_timeout":false}`, nil},
		{bridgeFiling, filingBody(skTalkMessage), "415 ", []string{"Content-Type", "text/xml"}},
		{bridgeFiling, filingBody(skTalkMessage), "406 ", []string{"Accept", "application/xml"}},
		{bridgeFiling, filingBody(skTalkMessage), `400 {"message":"there is no Bearer`, []string{"Authorization", ""}},
		{bridgeFiling, skTalkMessage, `400 {"message":"the body is not`, nil},
		{bridgeFiling, `{"Message":` + testkit.Quote(skTalkMessage) + `}`, `400 {"message":"message is missing`, nil},
		{bridgeFiling, filingBody("\uFEFF" + skTalkMessage), "does not begin with a tag", nil},
		{bridgeFiling, filingBody(skTalkMessage + "<a/>"), "something follows", nil},
		{bridgeFiling, message("<Object/>", "<Object>&</Object>"), `400 {"message":"message is missing or is not XML`, nil},
		{bridgeFiling, message("EGOV_APPLICATION", "EDESK_SAVE_APPLICATION_TO_DRAFTS"), "422 ", nil},
		{bridgeFiling, message("EGOV_APPLICATION", "EDESK_SAVE_APPLICATION_TO_OUTBOX"), "422 ", nil},
		{bridgeFiling, message("EGOV_APPLICATION", ""), refused, nil},
		{bridgeFiling, message("3.0", "2.0"), refused, nil},
		{bridgeFiling, message("1.9", ""), refused, nil},
		{bridgeFiling, message("gov.sk/SKTalkMessage", "gov.sk/Other"), refused, nil},
		{bridgeFiling, message("MessageContainer/1.0", "Other"), refused, nil},
		{bridgeFiling, message("<MessageId>1", "<MessageId>2"), refused, nil},
		{bridgeFiling, message("CorrelationID", "Other"), refused, nil},
		{bridgeFiling, message("SenderId", "Other"), refused, nil},
		{bridgeFiling, message("RecipientId", "Other"), refused, nil},
		{bridgeFiling, message("<Object/>", ""), refused, nil},

		{bridgeIdentity, "", "200 ", nil},
		{bridgeIdentity, "{}", `400 {"message":"a GET must have no body`, nil},
		{bridgeIdentity, "", `400 {"message":"a GET must have no Content-Type`, []string{"Content-Type", "application/json"}},
		{"GET /api/other", "", "404 ", nil},
	} {
		token := c.token(personHeader, obo)
		if step.route == bridgeLogin {
			token = c.token(plainHeader, nil)
		}
		testkit.WantText(t, c.call(step.route, token, step.body, step.headers...), step.want)
	}
	want := upvstest.Filing{OnBehalfOf: "ico://sk/00000002", MessageID: "11111111-1111-4111-8111-111111111111", Message: skTalkMessage}
	if got := c.Filings(); len(got) != 1 || got[0] != want {
		t.Errorf("the filings are %q", got)
	}
}

func TestBridgeGivesTheChosenAnswersInTurn(t *testing.T) {
	t.Parallel()
	c := newBridgeCaller(t)
	c.AnswerNext(upvstest.BridgeRefused)
	c.AnswerNext(upvstest.BridgeCopyRefused, upvstest.BridgeCopyTimedOut, upvstest.BridgeTimedOut, upvstest.BridgeUnavailable)
	for _, want := range []string{
		`200 {"receive_result":0,"receive_timeout":false,"save_to_outbox_result":3100119,"save_to_outbox_timeout":false}`,
		`408 {"receive_result":0,"receive_timeout":false,"save_to_outbox_result":null,"save_to_outbox_timeout":true}`,
		`408 {"receive_result":null,"receive_timeout":true,"save_to_outbox_result":null,"save_to_outbox_timeout":null}`,
		`503 {"message":"the stand-in was told to fail this message: <?xml`,
		`200 {"receive_result":0,"receive_timeout":false,"save_to_outbox_result":0,`,
	} {
		testkit.WantText(t, c.call(bridgeFiling, c.token(plainHeader, nil), filingBody(skTalkMessage)), want)
	}
	if got := len(c.Filings()); got != 5 {
		t.Errorf("one message that was sent 5 times is listed %d times", got)
	}
	defer func() { testkit.WantText(t, fmt.Sprint(recover()), `"other" is not a BridgeAnswer`) }()
	c.AnswerNext("other")
}

func TestNewBridgeNamesEachFault(t *testing.T) {
	t.Parallel()
	_, err := upvstest.NewBridge(upvstest.BridgeConfig{PublicKey: testkit.ECKey("", "ES256", elliptic.P256()).Signer.Public()})
	testkit.WantError(t, err, "PublicKey is not", "Subject is missing")
}
