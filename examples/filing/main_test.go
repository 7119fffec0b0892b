package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// mockAPI is slovensko-sk-api's POST /login, whose reader looks for the prefix saml:.
func mockAPI(idp *upvstest.IdP, clock *testkit.Clock) http.HandlerFunc {
	party := saml2.Party{Peer: testkit.Must(saml2.ReadMetadata(idp.Metadata(), saml2.IdP)), Now: clock.Now()}
	return func(w http.ResponseWriter, r *http.Request) {
		var body struct {
			Assertion []byte `json:"saml_assertion"`
		}
		_ = json.NewDecoder(r.Body).Decode(&body)
		root, err := saml2.Parse(body.Assertion)
		if err == nil {
			_, err = party.Verify(root)
		}
		if err != nil || r.URL.Path != "/login" || r.Header.Get("Authorization") != "Bearer api-token" || !bytes.HasPrefix(body.Assertion, []byte("<saml:Assertion")) {
			http.Error(w, `{"message":"Bad credentials"}`, http.StatusUnauthorized)
			return
		}
		_, _ = w.Write([]byte(`{"token":"on-behalf-of"}`))
	}
}

// visit is a person who has the form open.
type visit struct {
	*testkit.Browser
	base  string
	idp   *upvstest.IdP
	clock *testkit.Clock
	form  url.Values
}

func newVisit(t *testing.T, apiToken string, submit submitter) visit {
	v := visit{Browser: testkit.NewBrowser(t), clock: &testkit.Clock{}}
	v.idp = upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp"), Now: v.clock.Now})
	mock, server := httptest.NewServer(mockAPI(v.idp, v.clock)), httptest.NewUnstartedServer(nil)
	t.Cleanup(mock.Close)
	t.Cleanup(server.Close)
	v.base = "http://" + server.Listener.Addr().String()
	config := websso.Config{BaseURL: v.base, EntityID: v.base, IdPMetadata: v.idp.Metadata(), SigningKey: testkit.Key("sp-signing"), Now: v.clock.Now}
	server.Config.Handler = testkit.Must(newHandler(config, api{mock.URL, apiToken}, submit))
	server.Start()
	testkit.Must(0, v.idp.Register(testkit.Must(websso.Metadata(config))))
	v.LogInAt(v.idp, v.base, upvstest.Delegated())
	v.open()
	return v
}

func (v *visit) open() { _, v.form = dev.ReadForm([]byte(v.Get(v.base).Body)) }

func (v *visit) send() testkit.Page { return v.Post(v.base+"/file", v.form) }

func TestAFormIsFiledOnceHoweverTheCallEnds(t *testing.T) {
	const filed, check = "Your form is filed", "Check before you file again"
	for name, c := range map[string]struct {
		status     int // zero for no answer
		body, want string
	}{
		"confirmed":         {200, `{"filed":true}`, filed},
		"not confirmed":     {200, `{}`, check},
		"cut short":         {200, `{"filed":tr`, check},
		"a proxy's timeout": {504, `{"filed":true}`, check},
		"our timeout":       {0, "", check},
	} {
		t.Run(name, func(t *testing.T) {
			var arrived testkit.Log
			giveUp := make(chan context.CancelFunc, 3)
			backEnd := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				_, _ = fmt.Fprintf(&arrived, "%s %s", r.Header.Get("Authorization"), testkit.Must(io.ReadAll(r.Body)))
				if timeOut := <-giveUp; c.status == 0 {
					timeOut()
					<-r.Context().Done()
					return
				}
				w.WriteHeader(c.status)
				_, _ = io.WriteString(w, c.body)
			}))
			t.Cleanup(backEnd.Close)
			v := newVisit(t, "api-token", func(ctx context.Context, token string, id uuid.UUID) error {
				ctx, cancel := context.WithCancel(ctx)
				defer cancel()
				giveUp <- cancel
				return submitTo(backEnd.URL)(ctx, token, id)
			})
			for range 2 { // a new form is a new filing
				for range 2 {
					page := v.Follow(v.send()).Want(t, 200, "")
					testkit.WantText(t, page.Body, c.want)
					testkit.WantNoText(t, page.Body, "<form", "<button")
				}
				if got := arrived.Take(); got != `Bearer on-behalf-of {"filing":"`+v.form.Get("filing")+`"}` {
					t.Errorf("the back end got %q", got)
				}
				v.open()
			}
		})
	}
}

func TestWhatIsRefusedIsNotFiled(t *testing.T) {
	submit := func(context.Context, string, uuid.UUID) error {
		t.Error("it is filed")
		return nil
	}
	v := newVisit(t, "another", submit)
	v.send().Want(t, 503, middleware.CodeUnavailable)

	v = newVisit(t, "api-token", submit)
	v.form.Del("filing")
	testkit.WantText(t, v.send().Want(t, 400, "").Body, "no filing ID")
	v.open()
	v.form.Set("subject", uuid.NewString())
	v.send().Want(t, 403, middleware.CodeSubjectMismatch)
	v.open()
	v.clock.Advance(16 * time.Minute)
	v.send().Want(t, 401, middleware.CodeInsufficientAuthentication)
}
