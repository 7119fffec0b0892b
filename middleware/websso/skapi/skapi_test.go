package skapi_test

import (
	"crypto"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso/skapi"
	"github.com/upvsauth/upvsauth/upvstest"
)

const (
	account = "ico-12345678"
	mailbox = "rc://sk/0000000001_vzorova_jana"
	secret  = "SECRET" // stands in every message and every made-up answer, and must reach no error
)

func key(name string) crypto.Signer {
	signer, _ := testkit.Key(name).PrivateKey.(crypto.Signer)
	return signer
}

// assertion is valid for the 20 minutes from testkit.Epoch.
func assertion(subject string) []byte {
	return fmt.Appendf(nil, `<saml:Assertion xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion" IssueInstant="%[1]s">
<saml:Conditions NotBefore="%[1]s" NotOnOrAfter="%[2]s"/><saml:AttributeStatement><saml:Attribute Name="SubjectID">
<saml:AttributeValue>%[3]s</saml:AttributeValue></saml:Attribute></saml:AttributeStatement></saml:Assertion>`,
		testkit.Epoch.Format(time.RFC3339), testkit.Epoch.Add(20*time.Minute).Format(time.RFC3339), subject)
}

func message(id string) []byte {
	return fmt.Appendf(nil, `<SKTalkMessage xmlns="http://gov.sk/SKTalkMessage"><EnvelopeVersion>3.0</EnvelopeVersion>
<Header><MessageInfo><Class>EGOV_APPLICATION</Class><PospID>App.GeneralAgenda</PospID><PospVersion>1.9</PospVersion>
<MessageID>%[1]s</MessageID><CorrelationID>%[1]s</CorrelationID></MessageInfo></Header>
<Body><MessageContainer xmlns="http://schemas.gov.sk/core/MessageContainer/1.0"><MessageId>%[1]s</MessageId>
<SenderId>%[2]s</SenderId><RecipientId>ico://sk/00000006</RecipientId><Object>Žltá &amp; "%[3]s"</Object></MessageContainer></Body></SKTalkMessage>`,
		id, mailbox, secret)
}

func newMessage() []byte { return message(uuid.NewString()) }

// rig is a stand-in bridge with a clock of its own, and the config of a client for it.
type rig struct {
	*upvstest.Bridge
	t                  *testing.T
	mux                *http.ServeMux // what it does not route goes to the bridge
	config             skapi.Config
	clock, bridgeClock *testkit.Clock
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, mux: http.NewServeMux(), clock: &testkit.Clock{}, bridgeClock: &testkit.Clock{}}
	r.Bridge = testkit.Must(upvstest.NewBridge(upvstest.BridgeConfig{PublicKey: key("a").Public(), Subject: account, Now: r.bridgeClock.Now}))
	r.mux.Handle("/", r.Bridge)
	r.config = skapi.Config{URL: serve(t, r.mux.ServeHTTP), Key: key("a"), Subject: account, Now: r.clock.Now}
	return r
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func (r *rig) service() *skapi.Client { return testkit.Must(skapi.New(r.config)) }

func (r *rig) person() *skapi.Client {
	return testkit.Must(r.service().OnBehalfOf(r.t.Context(), assertion(mailbox)))
}

type outcome string

const (
	filed    outcome = "filed"
	notFiled outcome = "not filed"
	unknown  outcome = "unknown"
)

// want checks an outcome, that its error names the cause, and that it leaks nothing.
func want(t *testing.T, err error, expected outcome, cause string) {
	t.Helper()
	got := notFiled
	if err == nil {
		got = filed
	} else if errors.Is(err, skapi.ErrUnconfirmed) {
		got = unknown
	}
	if got != expected {
		t.Fatalf("the outcome is %s, want %s: %v", got, expected, err)
	}
	if err != nil {
		testkit.WantError(t, err, cause)
		testkit.WantNoText(t, fmt.Sprintf("%+v %#v", err, err), secret, "eyJ", "PHNhbWw", mailbox)
	}
}
