package main

import (
	"context"
	"crypto"
	"encoding/xml"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/middleware/websso/skapi"
	"github.com/upvsauth/upvsauth/upvstest"
)

const (
	filedPage       = "has been filed"
	notFiledPage    = "was not filed"
	unconfirmedPage = "We do not know"
	sendButton      = `id="file"`
)

// visit is a person who has a new form open.
type visit struct {
	*testkit.Browser
	t          *testing.T
	base, form string
	idp        *upvstest.IdP
	bridge     *upvstest.Bridge
	bridgeMux  *http.ServeMux // what it does not route goes to the bridge
	clock      *testkit.Clock
	log        *testkit.Log
}

func newVisit(t *testing.T, persona upvstest.Persona) visit {
	v := visit{t: t, bridgeMux: http.NewServeMux(), clock: &testkit.Clock{}, log: &testkit.Log{}}
	key, _ := testkit.Key("a").PrivateKey.(crypto.Signer)
	v.idp = upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp"), Now: v.clock.Now})
	v.bridge = testkit.Must(upvstest.NewBridge(upvstest.BridgeConfig{PublicKey: key.Public(), Subject: "ico-1", Now: v.clock.Now}))
	v.bridgeMux.Handle("/", v.bridge)
	bridge := httptest.NewServer(v.bridgeMux)
	t.Cleanup(bridge.Close)
	server := httptest.NewUnstartedServer(nil)
	t.Cleanup(server.Close)
	v.base = "http://" + server.Listener.Addr().String()
	config := websso.Config{BaseURL: v.base, EntityID: v.base, IdPMetadata: v.idp.Metadata(), SigningKey: testkit.Key("sp-signing"), Now: v.clock.Now}
	api := testkit.Must(skapi.New(skapi.Config{URL: bridge.URL, Key: key, Subject: "ico-1", Now: v.clock.Now}))
	server.Config.Handler = testkit.Must(newService(config, api, v.log.Logger()))
	server.Start()
	testkit.Must(0, v.idp.Register(testkit.Must(websso.Metadata(config))))
	v.Browser = testkit.NewBrowser(t)
	v.form = v.LogInAt(v.idp, v.base+"/new", persona).URL.String()
	return v
}

// as returns another browser on the same form.
func (v visit) as(persona upvstest.Persona) visit {
	v.Browser = testkit.NewBrowser(v.t)
	v.LogInAt(v.idp, v.base+"/new", persona)
	return v
}

func fields(title, text string) url.Values { return url.Values{"title": {title}, "text": {text}} }

// send posts the form, and returns the page to which that leads.
func (v visit) send(text string) string {
	v.t.Helper()
	return v.Follow(v.Post(v.form, fields("Lavička", text)).Want(v.t, 303, "")).Want(v.t, 200, "").Body
}

func (v visit) wantFilings(n int) {
	v.t.Helper()
	if got := len(v.bridge.Filings()); got != n {
		v.t.Fatalf("ÚPVS has %d messages, want %d", got, n)
	}
}

func TestTheMessageIsAGeneralAgendaWithTheTypedText(t *testing.T) {
	t.Parallel()
	v := newVisit(t, upvstest.Statutory())
	const text = "</text><script>]]> & \"Žltá\"\n\tdruhý riadok"
	page := v.send(strings.ReplaceAll(text, "\n", "\r\n"))
	v.wantFilings(1)
	got := v.bridge.Filings()[0]
	testkit.WantText(t, page, filedPage, got.MessageID, "&lt;/text&gt;&lt;script&gt;")
	company := upvstest.Statutory().Subject.Mailbox
	testkit.WantText(t, got.Message,
		`<SKTalkMessage xmlns="http://gov.sk/SKTalkMessage">`, "<Class>EGOV_APPLICATION<", "<PospID>App.GeneralAgenda<", "<PospVersion>1.9<",
		"<CorrelationID>"+path.Base(v.form)+"<", "<SenderId>"+company+"<", "<RecipientId>ico://sk/00000006<",
		`Class="FORM" IsSigned="false" MimeType="application/x-eform-xml" Encoding="XML"`,
		`<GeneralAgenda xmlns="http://schemas.gov.sk/form/App.GeneralAgenda/1.9">`, "<subject>Lavička<")
	var message struct {
		Text string `xml:"Body>MessageContainer>Object>GeneralAgenda>text"`
	}
	if testkit.Must(0, xml.Unmarshal([]byte(got.Message), &message)); message.Text != text || got.OnBehalfOf != company {
		t.Errorf("ÚPVS got %q in the name of %q", message.Text, got.OnBehalfOf)
	}
}

func TestOnlyAFormThatWasNotFiledCanBeSentAgain(t *testing.T) {
	t.Parallel()
	for answer, want := range map[upvstest.BridgeAnswer]struct{ page, log string }{
		upvstest.BridgeCopyTimedOut:   {filedPage, ""},
		upvstest.BridgeRefused:        {notFiledPage, "3100119"},
		upvstest.BridgeUnavailable:    {unconfirmedPage, "status 503"},
		upvstest.BridgeConnectionLost: {unconfirmedPage, "may have been filed"},
	} {
		t.Run(string(answer), func(t *testing.T) {
			t.Parallel()
			v := newVisit(t, upvstest.Self())
			v.bridge.AnswerNext(answer)
			page, log := v.send("first text"), v.log.Take()
			testkit.WantText(t, page, want.page, "first text")
			testkit.WantText(t, log, want.log)
			testkit.WantNoText(t, log, "first text", upvstest.Self().Subject.Mailbox)
			if want.page == notFiledPage {
				testkit.WantText(t, page, sendButton)
				testkit.WantText(t, v.send("second text"), filedPage, "second text")
			} else {
				testkit.WantNoText(t, page, sendButton)
				testkit.WantText(t, v.send("second text"), want.page, "first text")
			}
			v.wantFilings(1)
		})
	}
}

func TestASecondClickLetsTheFirstFinish(t *testing.T) {
	t.Parallel()
	v := newVisit(t, upvstest.Self())
	arrived, release := make(chan struct{}), make(chan struct{})
	letGo := sync.OnceFunc(func() { close(release) })
	defer letGo()
	var calls atomic.Int32
	v.bridgeMux.HandleFunc("/api/", func(w http.ResponseWriter, r *http.Request) {
		if calls.Add(1) == 1 {
			close(arrived)
			<-release
		}
		v.bridge.ServeHTTP(w, r)
	})
	ctx, hangUp := context.WithCancel(t.Context())
	go func() {
		<-arrived
		hangUp()
	}()
	if response, err := v.Client.Do(testkit.Must(dev.Navigation(ctx, v.form, fields("Lavička", "text")))); err == nil {
		_ = response.Body.Close()
		t.Fatal("the first click got an answer")
	}
	testkit.WantText(t, v.send("text"), "is being sent")
	v.clock.Advance(sendLimit + time.Second)
	testkit.WantText(t, v.Get(v.form).Body, unconfirmedPage) // as after a crash
	v.clock.Advance(-sendLimit)
	letGo()
	testkit.Poll(t, 5*time.Millisecond, time.Minute, "the page says that it is filed", func() bool { return strings.Contains(v.Get(v.form).Body, filedPage) })
	v.wantFilings(1)
}

func TestConcurrentPostsOfOneFormFileItOnce(t *testing.T) {
	t.Parallel()
	v := newVisit(t, upvstest.Self())
	var posts sync.WaitGroup
	for range 20 {
		posts.Go(func() { v.Post(v.form, fields("Lavička", "text")) })
	}
	posts.Wait()
	v.wantFilings(1)
}

func TestTextThatWasNotFiledIsShownOnlyToItsAuthor(t *testing.T) {
	t.Parallel()
	v := newVisit(t, upvstest.Statutory())
	secondDirector := upvstest.Statutory()
	secondDirector.Actor = upvstest.OtherCitizen().Actor
	other := v.as(secondDirector)
	v.bridge.AnswerNext(upvstest.BridgeRefused)
	testkit.WantText(t, v.send("private text"), "private text")
	testkit.WantNoText(t, other.Get(v.form).Want(t, 200, "").Body, "private text")
	v.send("private text")
	testkit.WantText(t, other.Get(v.form).Body, filedPage, "private text")
}

func TestWhatIsRefusedIsNotFiled(t *testing.T) {
	t.Parallel()
	v := newVisit(t, upvstest.Self())
	testkit.WantText(t, v.Post(v.form, fields(" ", "kept")).Want(t, 422, "").Body, "Enter both", "kept")
	testkit.WantText(t, v.Post(v.form, fields(strings.Repeat("ž", maxTitle+1), "kept")).Want(t, 422, "").Body, "Shorten", "kept")
	testkit.WantText(t, v.Post(v.form, fields("Lavička", "a\vb\xffc")).Want(t, 422, "").Body, "cannot be sent", "a\uFFFDb\uFFFDc")
	v.Post(v.form, fields("Lavička", strings.Repeat("a", maxForm))).Want(t, 413, middleware.CodeTooLarge)
	testkit.WantText(t, v.Post(v.form+"0", fields("Lavička", "text")).Want(t, 404, "").Body, "no such form")
	v.as(upvstest.Statutory()).Post(v.form, fields("Lavička", "text")).Want(t, 403, middleware.CodeSubjectMismatch)
	v.as(upvstest.Delegated()).Post(v.form, fields("Lavička", "text")).Want(t, 403, middleware.CodeDelegationNotAllowed)
	v.clock.Advance(16 * time.Minute)
	v.Post(v.form, fields("Lavička", "text")).Want(t, 401, middleware.CodeInsufficientAuthentication)
	v.wantFilings(0)

	v.as(upvstest.Self()).Post(v.form, fields(strings.Repeat("ž", maxTitle), "a\uFFFDb")).Want(t, 303, "")
	v.wantFilings(1)
}
