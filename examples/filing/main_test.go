package main

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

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

func TestFiling(t *testing.T) {
	for token, want := range map[string]middleware.Code{"api-token": "", "another": middleware.CodeUnavailable} {
		clock := &testkit.Clock{}
		idp := upvstest.Start(t, upvstest.Config{Key: testkit.Key("idp"), Now: clock.Now})
		mock, server := httptest.NewServer(mockAPI(idp, clock)), httptest.NewUnstartedServer(nil)
		t.Cleanup(mock.Close)
		t.Cleanup(server.Close)
		base := "http://" + server.Listener.Addr().String()
		config := websso.Config{BaseURL: base, EntityID: base, IdPMetadata: idp.Metadata(), SigningKey: testkit.Key("sp-signing"), Now: clock.Now}
		server.Config.Handler = testkit.Must(newHandler(config, api{mock.URL, token}))
		server.Start()
		testkit.Must(0, idp.Register(testkit.Must(websso.Metadata(config))))

		b := testkit.NewBrowser(t)
		b.LogInAt(idp, base, upvstest.Delegated())
		if page := b.Post(base+"/file", nil); page.Problem().Code != want || want == "" && page.Status != http.StatusOK {
			t.Errorf("with %s: %d %s", token, page.Status, page.Body)
		}
		clock.Advance(16 * time.Minute)
		b.Post(base+"/file", nil).Want(t, http.StatusUnauthorized, middleware.CodeInsufficientAuthentication)
	}
}
