package websso_test

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestEdgesOfTheConfig(t *testing.T) {
	t.Parallel()
	good := testkit.NewService(t).Config
	for cause, edits := range map[string][]func(*websso.Config){
		"BaseURL must have no query": {
			func(c *websso.Config) { c.BaseURL += "/?a=b" },
			func(c *websso.Config) { c.BaseURL += "/a/../b" },
		},
		"EntityID holds": {
			func(c *websso.Config) { c.EntityID += "\u200b" },
			func(c *websso.Config) { c.EntityID = strings.Repeat("x", 1025) },
		},
		"is the same as Paths.ACS":        {func(c *websso.Config) { c.Paths.LogoutResponse = "/saml/acs" }},
		"Paths.Login is not a plain path": {func(c *websso.Config) { c.Paths.Login = "/a b" }},
	} {
		for _, edit := range edits {
			config := good
			edit(&config)
			_, err := websso.Metadata(config)
			testkit.WantError(t, err, cause)
		}
	}
	testkit.NewService(t, func(c *websso.Config) { c.EntityID, c.SessionLifetime = strings.Repeat("x", 1024), time.Minute }).LogIn(upvstest.Self())
}

// brokenSigner is a hardware module that has stopped answering.
type brokenSigner struct{ *rsa.PrivateKey }

func (brokenSigner) Sign(io.Reader, []byte, crypto.SignerOpts) ([]byte, error) { return nil, errDown }

func TestSignerThatFails(t *testing.T) {
	t.Parallel()
	one, store := newFaultyStore(t)
	two := testkit.NewService(t, func(c *websso.Config) {
		key, _ := c.SigningKey.PrivateKey.(*rsa.PrivateKey)
		c.Store, c.SigningKey.PrivateKey = store, brokenSigner{key}
	})
	b, _ := one.LogIn(upvstest.Self())
	copied := b.Clone(one.URL)
	b.Get(two.URL+"/saml/login").Want(t, 503, middleware.CodeUnavailable)
	b.Post(two.URL+"/saml/logout", nil).Want(t, 200, middleware.CodeLogoutUnconfirmed)
	if testkit.WantText(t, two.Log.Take(), "signing the AuthnRequest", "signing the LogoutRequest"); one.LoggedIn(copied) {
		t.Error("the session lives on")
	}
}

func TestMessagesWaitForTheMetadata(t *testing.T) {
	t.Parallel()
	down := httptest.NewServer(http.NotFoundHandler())
	defer down.Close()
	one := testkit.NewService(t)
	two := testkit.NewService(t, func(c *websso.Config) { c.IdPMetadata, c.IdPMetadataURL = nil, down.URL })
	response := saml2.Serialize(one.Answering("_id").Success(upvstest.Self()))
	_, err := two.SSO.VerifyResponse(t.Context(), response, "_id")
	testkit.WantError(t, err, "unavailable", "metadata")
	_, err = one.SSO.VerifyResponse(t.Context(), response[1:], "_id")
	testkit.WantError(t, err, "login_invalid", "does not begin with a tag")
	testkit.Must(one.SSO.VerifyResponse(t.Context(), response, "_id"))
}

func TestStepUpDuringAnOutage(t *testing.T) {
	t.Parallel()
	for _, method := range []string{"Get", "Update"} {
		s, store := newFaultyStore(t)
		b, _ := s.LogIn(upvstest.LowLevel())
		x := s.Begin(b, "/level3")
		store.fail(method)
		if method == "Get" {
			b.Get(s.URL+"/saml/login?level=3").Want(t, 503, middleware.CodeUnavailable)
		}
		x.Deliver(b, x.Success(upvstest.LowLevel())).Want(t, 503, middleware.CodeUnavailable)
		testkit.WantText(t, s.Log.Take(), "switched off")
	}
}

func TestOnlyTwoForcedLoginsInARowAreALoop(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.Self())
	for _, path := range []string{"/saml/login?max_age=60", "/saml/login", "/saml/login?max_age=60"} {
		x := s.Begin(b, path)
		x.Deliver(b, x.Success(upvstest.Self())).Want(t, 303, "")
	}
	b.Get(s.URL+"/saml/login?max_age=60").Want(t, 403, tooWeak)
	testkit.WantText(t, s.Log.Take(), "a forced login has just ended")
	s.Clock.Advance(10 * time.Second)
	s.Begin(b, "/saml/login?max_age=60")
}

func TestLogoutTellsOneIdPNothingOfAnother(t *testing.T) {
	t.Parallel()
	one, store := newFaultyStore(t)
	two := testkit.NewService(t, func(c *websso.Config) {
		c.Store, c.IdPMetadata = store, bytes.Replace(c.IdPMetadata, []byte(testkit.IdPURL), []byte("https://production.invalid"), 1)
	})
	b, _ := one.LogIn(upvstest.Self())
	b.Post(two.URL+"/saml/logout", nil).Want(t, 200, middleware.CodeLogoutUnconfirmed)
	testkit.WantText(t, two.Log.Take(), "another IdP")
}

func TestSecondClickStillHearsOfAFailure(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := beginLogout(t, s) // its answer never comes
	s.Clock.Advance(time.Second)
	x := s.Begin(b, "/")
	x.Deliver(b, x.Success(upvstest.Self())).Want(t, 303, "")
	b.Post(s.URL+"/saml/logout", nil)
	m := testkit.Receive(t, b.Post(s.URL+"/saml/logout", nil).Next(), "LogoutRequest")
	testkit.WantText(t, m.Root.SelectElement("NameID").Text(), x.Login.NameID)
	idp := s.IdP(testkit.Key("idp"))
	failed := testkit.Must(idp.LogoutResponse(idp.Peer.Logout.Pick(false), saml2.Attr(m.Root, "ID"), saml2.Status{Top: "Responder"}, ""))
	testkit.WantText(t, b.Send(failed).Want(t, 200, middleware.CodeLogoutUnconfirmed).Body, "Responder")
}

func TestSecondClickDuringAnOutage(t *testing.T) {
	t.Parallel()
	s, store := newFaultyStore(t)
	b, _ := beginLogout(t, s)
	store.fail("Hit")
	b.Post(s.URL+"/saml/logout", nil).Want(t, 503, middleware.CodeUnavailable)
	testkit.WantText(t, s.Log.Take(), "switched off")
}

func TestOrdinaryLoginMayStepDown(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.Self())
	x := s.Begin(b, "/saml/login")
	x.Deliver(b, x.Success(upvstest.LowLevel())).Want(t, 303, "")
}

func TestLogoutRequestThatCannotBeRecordedIsCarriedOut(t *testing.T) {
	t.Parallel()
	s, store := newFaultyStore(t)
	b, login := s.LogIn(upvstest.Self())
	request, status := logoutRequest(t, s, login)
	store.fail("Put")
	if got := status(testkit.NewBrowser(t).Send(request)); got != saml2.Success || s.LoggedIn(b) {
		t.Errorf("the IdP is told %v, or the session lives on", got)
	}
	testkit.WantText(t, s.Log.Take(), "cannot be marked as used")
}

func TestIdPLogoutThatCannotBeAnswered(t *testing.T) {
	t.Parallel()
	entity := testkit.IdPEntity("idp")
	entity.Logout = nil
	s := testkit.NewService(t, func(c *websso.Config) { c.IdPMetadata = entity.Metadata(saml2.IdP) })
	b, login := s.LogIn(upvstest.Self())
	request, _ := logoutRequest(t, s, login)
	testkit.NewBrowser(t).Send(request).Want(t, 200, middleware.CodeLogoutUnconfirmed)
	if testkit.WantText(t, s.Log.Take(), "no answer can be sent"); s.LoggedIn(b) {
		t.Error("the session lives on")
	}
}

func TestNotesSurviveTheirRecordAndTakeNoSessionsRoom(t *testing.T) {
	t.Parallel()
	store := &recordStore{}
	s := testkit.NewService(t, func(c *websso.Config) { c.Store, store.Now, store.MaxSessions = store, c.Now, 1 })
	b, _ := beginLogout(t, s)
	testkit.Receive(t, b.Post(s.URL+"/saml/logout", nil).Next(), "LogoutRequest")
	s.Clock.Advance(time.Hour)
	s.LogIn(upvstest.Self())
	x := s.Begin(b, "/")
	x.Deliver(b, x.Success(upvstest.Self())).Want(t, 503, middleware.CodeUnavailable)
	testkit.WantText(t, s.Log.Take(), "raise MaxSessions")
}

func TestMemoryStoreBetweenSweeps(t *testing.T) {
	t.Parallel()
	clock := &testkit.Clock{}
	store, entry := &websso.MemoryStore{MaxSessions: 1, Now: clock.Now}, websso.Entry{Session: &websso.Session{}, TTL: time.Millisecond}
	testkit.Must(0, store.Put(t.Context(), websso.Key{1}, entry))
	clock.Advance(time.Millisecond)
	testkit.WantError(t, store.Update(t.Context(), websso.Key{1}, entry), "no such session")
	clock.Advance(time.Second)
	testkit.Must(0, store.Put(t.Context(), websso.Key{2}, entry))
}

func TestDamagedRecordsDoNotOpen(t *testing.T) {
	t.Parallel()
	record := recordV1(t)
	testkit.WantError(t, new(websso.Session).UnmarshalBinary(record[:len(record)-1]), "malformed")
	testkit.WantError(t, new(websso.Session).UnmarshalBinary(bytes.Replace(record, []byte(`"DelegationType"`), []byte(`"X"`), 1)), "DelegationType")
}

func TestOddReturnTargets(t *testing.T) {
	t.Parallel()
	s, longest := testkit.NewService(t), "/"+strings.Repeat("x", 2047)
	for target, want := range map[string]string{"//user@/a": "/", "/a/./b": "/", longest: longest, "/a;b,c~t~": "/a;b,c~t~"} {
		b := testkit.NewBrowser(t)
		x := s.Begin(b, "/saml/login?return="+url.QueryEscape(target))
		wantRedirect(t, x.Deliver(b, x.Success(upvstest.Self())), s.URL+want)
	}
}

func TestFailedLoginKeepsTheSessionThatItWouldReplace(t *testing.T) {
	t.Parallel()
	s, store := newFaultyStore(t)
	b, _ := s.LogIn(upvstest.Self())
	x := s.Begin(b, "/saml/login")
	store.fail("Put")
	x.Deliver(b, x.Success(upvstest.Self())).Want(t, 503, middleware.CodeUnavailable)
	if testkit.WantText(t, s.Log.Take(), "switched off"); !s.LoggedIn(b) {
		t.Error("the session is lost")
	}
}

func TestFullMemoryStoreUpdatesAndKeepsTheLatestLogout(t *testing.T) {
	t.Parallel()
	clock, ctx := &testkit.Clock{}, t.Context()
	store, id := &websso.MemoryStore{MaxSessions: 1, Now: clock.Now}, websso.Key{1}
	entry := websso.Entry{Session: &websso.Session{}, LogoutKeys: []websso.Key{{2}}, Issued: clock.Now(), TTL: time.Hour}
	testkit.Must(0, store.Put(ctx, id, entry))
	testkit.Must(0, store.Update(ctx, id, entry))
	for _, at := range []time.Duration{-time.Second, time.Second, -time.Second} {
		testkit.Must(0, store.Logout(ctx, websso.Key{2}, clock.Now().Add(at), time.Millisecond))
	}
	testkit.WantError(t, store.Put(ctx, id, entry), "already been logged out")
	clock.Advance(time.Millisecond)
	testkit.Must(0, store.Put(ctx, id, entry))
}

func TestOtherBrowsersCostNoTabItsPlace(t *testing.T) {
	t.Parallel()
	s, b := testkit.NewService(t), testkit.NewBrowser(t)
	var tabs []*testkit.Exchange
	for range 8 {
		tabs = append(tabs, s.Begin(b, "/"))
		s.Begin(testkit.NewBrowser(t), "/")
	}
	for _, x := range tabs {
		x.Deliver(b, x.Success(upvstest.Self())).Want(t, 303, "")
	}
}

func TestSecondClickLeavesTheFirstItsAnswer(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, id := beginLogout(t, s)
	b.Post(s.URL+"/saml/logout", nil)
	idp := s.IdP(testkit.Key("idp"))
	wantRedirect(t, b.Send(testkit.Must(idp.LogoutResponse(idp.Peer.Logout.Pick(false), id, saml2.Success, ""))), s.URL+"/bye")
}
