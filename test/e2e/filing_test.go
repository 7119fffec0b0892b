package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestFilingExampleInChromium(t *testing.T) {
	port := proc.Port(t)
	var out testkit.Log
	cmd := proc.Command(t, nil, built(t, "./examples/filing"), "-port", port)
	cmd.Stdout = &out
	testkit.Must(0, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	var standIn string
	proc.Eventually(t, "the example prints the stand-in's URL", func() bool {
		standIn = regexp.MustCompile(`http://localhost:\d+`).FindString(out.Take())
		return standIn != ""
	})

	const text = "Prosím o opravu <b>lavičky</b> & koša."
	b := newChromium(t)
	control := b.newTab().open(standIn).see("Filed messages: 0").click("[value=refused]").see("You chose refused")
	b.open("http://127.0.0.1:" + port).see("Write to the town office").click("#new").see(picker).click("[value=statutory]")
	b.see("acts for Príklad s.r.o.").fill("[name=title]", "Lavička").fill("[name=text]", text).onAPhone("filing-form")
	b.click("#file").see("was not filed").onAPhone("filing-not-filed")
	b.click("main a").see("was not filed") // the link that logs in again comes back to the text
	b.click("#file").see(filed, text).onAPhone("filing-filed")
	b.leave("location.reload()").see(filed, text)

	control.click("[value=connection-lost]").see("You chose connection-lost", "Filed messages: 1")
	b.click("#new").see("Your request").fill("[name=title]", "Kôš").fill("[name=text]", text)
	b.click("#file").see("We do not know", "outbox", text).until(`!document.querySelector("main form")`).onAPhone("filing-unconfirmed")
	b.click("#logout").see("Write to the town office")
	control.open(standIn).see("Filed messages: 2", "<subject>Kôš</subject>", "&lt;b&gt;lavičky")
}

// filingApp is a service around the manual's filing.py. Its field token lets the test present the
// Upvs-Token of an earlier session.
const filingApp = `
from urllib.parse import parse_qs
from flask import Flask, request
import filing

app = Flask(__name__)

@app.get("/")
def home():
    return request.headers["Upvs-Token"]

@app.post("/subjects/<subject>/filings/<id>")
def file(subject, id):
    sender = parse_qs(request.headers["Upvs-Attributes"])["SubjectID"][0]
    return filing.send(request.form.get("token") or request.headers["Upvs-Token"], request.form["message"].replace("SENDER", sender))
`

func TestFilingRecipeBehindTheGateway(t *testing.T) {
	key := testkit.RSAKey("idp").Signer
	bridge := testkit.Must(upvstest.NewBridge(upvstest.BridgeConfig{PublicKey: key.Public(), Subject: "ico-12345678"}))
	bridgeServer := httptest.NewServer(bridge)
	defer bridgeServer.Close()

	port := proc.Port(t)
	f := startBehind(t, "proxy", port, "\n"+strings.NewReplacer(
		"saml:\n", "saml:\n  entity_id: 'urn:test'\n  signing: {key: sp-signing.key, certificate: sp-signing.crt}\n",
		"keys/token.key", "a.key",
	).Replace(printed("filing.md", "yaml")))

	dir := t.TempDir()
	testkit.Must(0, os.Mkdir(filepath.Join(dir, "keys"), 0o700))
	write(t, dir, "keys/skapi.key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: testkit.Must(x509.MarshalPKCS8PrivateKey(key))}))
	local := strings.NewReplacer("http://127.0.0.1:9090", f.gateway.Internal, "https://skapi.example.sk", bridgeServer.URL)
	recipe := local.Replace(printed("filing.md", "python"))
	if !strings.Contains(recipe, `GATEWAY = "`+f.gateway.Internal) || !strings.Contains(recipe, `BRIDGE = "`+bridgeServer.URL) {
		t.Fatal("the recipe would not call this test's servers")
	}
	write(t, dir, "filing.py", []byte(recipe))
	write(t, dir, "app.py", []byte(filingApp))
	app := proc.Command(t, nil, "/usr/bin/python3", "-m", "flask", "run", "--port", port) // Debian's, which has the recipe's packages
	app.Dir = dir
	proc.Serve(t, app, port)

	b := testkit.NewBrowser(t)
	token := b.Follow(b.Pick(b.Follow(b.Get(f.url+"/")), "statutory")).Want(t, 200, "").Body
	company := upvstest.Statutory().Subject
	form := f.url + "/subjects/" + company.ID.String() + "/filings/1"
	message := regexp.MustCompile(`<SenderId>.*<`).ReplaceAllString(printed("filing.md", "xml"), "<SenderId>SENDER<")

	for want, answers := range map[string][]upvstest.BridgeAnswer{
		"filed":     {upvstest.BridgeFiled, upvstest.BridgeCopyRefused, upvstest.BridgeCopyTimedOut},
		"not filed": {upvstest.BridgeRefused, upvstest.BridgeBadRequest, upvstest.BridgeUnauthorized, upvstest.BridgeUnsupportedMediaType, upvstest.BridgeUnprocessable},
		"unknown":   {upvstest.BridgeTimedOut, upvstest.BridgeInternalError, upvstest.BridgeUnavailable, upvstest.BridgeConnectionLost, upvstest.BridgeUnreadable},
	} {
		for _, answer := range answers {
			bridge.AnswerNext(answer)
			if got := b.Post(form, url.Values{"message": {message}}).Want(t, 200, "").Body; got != want {
				t.Errorf("%s gives %q, want %q", answer, got, want)
			}
		}
	}
	b.Post(f.url+"/subjects/"+upvstest.Self().Subject.ID.String()+"/filings/1", url.Values{"message": {message}}).Want(t, 403, middleware.CodeSubjectMismatch)

	// After a logout the gateway has no assertion for the old session's token.
	b.Follow(b.Pick(b.Follow(b.Post(f.url+"/saml/switch", nil)), "statutory")).Want(t, 200, "")
	if got := b.Post(form, url.Values{"message": {message}, "token": {token}}).Body; got != "not filed" {
		t.Errorf("an ended session gives %q", got)
	}

	filings := bridge.Filings()
	if len(filings) != 8 {
		t.Fatalf("3 filed and 5 unknown answers made %d filings", len(filings))
	}
	if want := strings.Replace(message, "SENDER", company.Mailbox, 1); filings[0].Message != want || filings[0].OnBehalfOf != company.Mailbox {
		t.Errorf("the bridge got %q", filings[0])
	}
}
