package websso_test

import (
	"bytes"
	"compress/flate"
	"encoding/base64"
	"fmt"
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

// beginLogout logs in, then out, and returns the ID of the verified request.
func beginLogout(t *testing.T, s *testkit.Service) (*testkit.Browser, string) {
	t.Helper()
	b, login := s.LogIn(upvstest.Self())
	copied := b.Clone(s.URL)
	m := testkit.Receive(t, b.Post(s.URL+"/saml/logout", url.Values{"return": {"/bye"}}).Next(), "LogoutRequest")
	if s.LoggedIn(copied) {
		t.Error("the session outlives the POST")
	}
	request := testkit.Must(s.IdP(testkit.Key("idp")).VerifyLogoutRequest(m, testkit.IdPURL+"/slo"))
	name := m.Root.SelectElement("NameID")
	got := saml2.Login{
		NameID: request.NameID, SessionIndex: strings.Join(request.SessionIndexes, ","),
		Format: saml2.Attr(name, "Format"), NameQualifier: saml2.Attr(name, "NameQualifier"), SPNameQualifier: saml2.Attr(name, "SPNameQualifier"),
	}
	if got != login || m.POST != s.Config.PreferPOST {
		t.Errorf("the request names %+v, want %+v", got, login)
	}
	return b, request.ID
}

func TestLogoutStartedHere(t *testing.T) {
	t.Parallel()
	bothBindings(t, func(t *testing.T, post bool) {
		s := testkit.NewService(t, preferPOST(post))
		answer := func(status saml2.Status) testkit.Page {
			b, id := beginLogout(t, s)
			idp := s.IdP(testkit.Key("idp"))
			response := testkit.Must(idp.LogoutResponse(idp.Peer.Logout.Pick(post), id, status, ""))
			page := b.Send(response)
			if cookies := loginCookies(b, s); (len(cookies) == 0) != (status.Top == saml2.Success.Top) {
				t.Errorf("after %v, %v is left", status, cookies)
			}
			b.Send(response).Want(t, 400, middleware.CodeLogoutInvalid)
			testkit.WantText(t, s.Log.Take(), "has no pending logout")
			return page
		}
		wantRedirect(t, answer(saml2.Success), s.URL+"/bye")
		answer(saml2.Status{Top: "Success", Second: "PartialLogout"}).Want(t, 200, middleware.CodeLogoutPartial)
		answer(saml2.Status{Top: "Responder", Second: "PartialLogout"}).Want(t, 200, middleware.CodeLogoutPartial)
		testkit.WantText(t, answer(saml2.Status{Top: "Requester"}).Want(t, 200, middleware.CodeLogoutUnconfirmed).Body, "may still be logged in", "Requester")
	})
}

func TestLogoutWithoutTheIdP(t *testing.T) {
	t.Parallel()
	entity := testkit.IdPEntity("idp")
	entity.Logout = nil
	s := testkit.NewService(t, func(c *websso.Config) { c.IdPMetadata = entity.Metadata(saml2.IdP) })
	b, _ := s.LogIn(upvstest.Self())
	copied := b.Clone(s.URL)
	b.Get(s.URL+"/saml/logout", "Accept", "").Want(t, 405, middleware.CodeMethodNotAllowed)
	b.Post(s.URL+"/saml/logout", nil).Want(t, 200, middleware.CodeLogoutUnconfirmed)
	testkit.WantText(t, s.Log.Take(), "no SingleLogoutService")
	if s.LoggedIn(copied) {
		t.Error("the session lives on")
	}
}

// sender builds a logout message for an endpoint.
type sender func(*saml2.Party, saml2.Endpoint) *saml2.Outgoing

// forgeries returns, by the cause that the log must name, what is wrong in
// either kind of logout message.
func forgeries(t *testing.T, s *testkit.Service, post bool, tag string, send sender) map[string]*saml2.Outgoing {
	with := func(edit func(*saml2.Party)) *saml2.Outgoing {
		idp := s.IdP(testkit.Key("idp"))
		edit(idp)
		return send(idp, idp.Peer.Logout.Pick(post))
	}
	good := with(func(*saml2.Party) {})
	target, _, _ := strings.Cut(good.URL, "?")
	elsewhere := send(s.IdP(testkit.Key("idp")), saml2.Endpoint{Location: "https://other.invalid", POST: post})
	elsewhere.URL = strings.Replace(elsewhere.URL, "https://other.invalid", target, 1)

	stranger := s.IdP(testkit.Key("stranger"))
	unsigned, sha1 := &saml2.Outgoing{URL: strings.Split(good.URL, "&SigAlg=")[0]}, &saml2.Outgoing{URL: strings.Replace(good.URL, "rsa-sha256", "rsa-sha1", 1)}
	untrusted := "does not verify with a valid certificate of the metadata"
	if post {
		untrusted = "a certificate that is not in the metadata"
		root := testkit.Receive(t, good, tag).Root
		set(".//DigestMethod", "Algorithm", "http://www.w3.org/2000/09/xmldsig#sha1")(root)
		sha1 = saml2.Post(root, target, "")
		remove("Signature")(root)
		unsigned = saml2.Post(root, target, "")
	}
	return map[string]*saml2.Outgoing{
		"is not signed":       unsigned,
		"AllowSHA1":           sha1,
		untrusted:             send(stranger, stranger.Peer.Logout.Pick(post)),
		"does not verify":     with(func(p *saml2.Party) { p.Key = stranger.Key }),
		"another Issuer":      with(func(p *saml2.Party) { p.EntityID = "https://other.invalid" }),
		"has expired":         with(func(p *saml2.Party) { p.Now = p.Now.Add(-271 * time.Second) }),
		"not yet valid":       with(func(p *saml2.Party) { p.Now = p.Now.Add(181 * time.Second) }),
		"another Destination": elsewhere,
		"is not a SAML": with(func(p *saml2.Party) { // the other logout URL
			p.Peer.Logout = saml2.BothBindings(p.Peer.Logout[0].ResponseLocation, p.Peer.Logout[0].Location)
		}),
	}
}

func TestRefusedLogoutResponses(t *testing.T) {
	t.Parallel()
	bothBindings(t, func(t *testing.T, post bool) {
		s := testkit.NewService(t, preferPOST(post))
		b, id := beginLogout(t, s)
		answering := func(id string, status saml2.Status) sender {
			return func(p *saml2.Party, to saml2.Endpoint) *saml2.Outgoing {
				return testkit.Must(p.LogoutResponse(to, id, status, ""))
			}
		}
		idp := s.IdP(testkit.Key("idp"))
		to := idp.Peer.Logout.Pick(post)
		_, othersID := beginLogout(t, s)
		for _, status := range []saml2.Status{saml2.Success, {Top: "Requester"}} {
			bad := forgeries(t, s, post, "LogoutResponse", answering(id, status))
			bad["unsolicited"] = answering("", status)(idp, to)
			bad["began in another browser"] = answering(othersID, status)(idp, to)
			bad["has no pending logout"] = answering(s.Begin(b, "/").RequestID, status)(idp, to)
			for cause, message := range bad {
				b.Send(message).Want(t, 400, middleware.CodeLogoutInvalid)
				testkit.WantText(t, s.Log.Take(), cause)
			}
		}
		wantRedirect(t, b.Send(answering(id, saml2.Success)(idp, to)), s.URL+"/bye")
	})
}

// idpLogout sends a request without any cookie, and returns the verified status.
func idpLogout(t *testing.T, s *testkit.Service, post bool, login saml2.Login) saml2.Status {
	t.Helper()
	const relay = `a b&"<ž>`
	idp, id := s.IdP(testkit.Key("idp")), saml2.NewID()
	page := testkit.NewBrowser(t).Send(testkit.Must(idp.LogoutRequest(idp.Peer.Logout.Pick(post), id, login, relay)))
	m := testkit.Receive(t, page.Next(), "LogoutResponse")
	if m.POST != post || m.RelayState() != relay || !strings.HasPrefix(page.Next().URL, testkit.IdPURL+"/slo-done") {
		t.Errorf("the answer goes to %+v", page.Next())
	}
	testkit.WantNoText(t, page.Body, "<ž>")
	return testkit.Must(idp.VerifyLogoutResponse(m, id, testkit.IdPURL+"/slo-done"))
}

func TestLogoutStartedByTheIdP(t *testing.T) {
	t.Parallel()
	bothBindings(t, func(t *testing.T, post bool) {
		for _, paths := range []websso.Paths{{}, {LogoutRequest: "/upvs/slo", LogoutResponse: "/upvs/slo"}} {
			s := testkit.NewService(t, func(c *websso.Config) { c.Paths = paths })
			session := func(name, index string) *testkit.Browser {
				b := testkit.NewBrowser(t)
				x := s.Begin(b, "/")
				x.Login.NameID, x.Login.SessionIndex = name, index
				x.Deliver(b, x.Success(upvstest.Self())).Want(t, 303, "")
				return b
			}
			a1, a2, a, b1 := session("a", "1"), session("a", "2"), session("a", ""), session("b", "1")
			for _, step := range []struct{ name, index, alive string }{
				{"c", "1", "true true true true"},
				{"a", "1", "false true true true"},
				{"a", "1", "false true true true"}, // already gone
				{"a", "", "false false false true"},
			} {
				status := idpLogout(t, s, post, saml2.Login{NameID: step.name, SessionIndex: step.index})
				if alive := fmt.Sprint(s.LoggedIn(a1), s.LoggedIn(a2), s.LoggedIn(a), s.LoggedIn(b1)); alive != step.alive || status != saml2.Success {
					t.Errorf("after %+v: %s, %v", step, alive, status)
				}
			}
		}
	})
}

func TestRefusedLogoutRequestsEndNothing(t *testing.T) {
	t.Parallel()
	bothBindings(t, func(t *testing.T, post bool) {
		s := testkit.NewService(t)
		b, login := s.LogIn(upvstest.Self())
		send := func(p *saml2.Party, to saml2.Endpoint) *saml2.Outgoing {
			return testkit.Must(p.LogoutRequest(to, saml2.NewID(), login, ""))
		}
		for cause, message := range forgeries(t, s, post, "LogoutRequest", send) {
			b.Send(message).Want(t, 400, middleware.CodeLogoutInvalid)
			log := s.Log.Take()
			testkit.WantText(t, log, cause)
			testkit.WantNoText(t, log, login.NameID)
			if !s.LoggedIn(b) {
				t.Fatalf("a request that %s ended the session", cause)
			}
		}
		idp := s.IdP(testkit.Key("idp"))
		good := send(idp, idp.Peer.Logout.Pick(post))
		if b.Send(good).Next() == nil || s.LoggedIn(b) {
			t.Fatal("the twin did not end the session")
		}
		b.Send(good).Want(t, 400, middleware.CodeLogoutInvalid)
		testkit.WantText(t, s.Log.Take(), "is replayed")
	})
}

func TestEverySessionIndexIsObeyed(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	var browsers []*testkit.Browser
	for _, index := range []string{"1", "2", "3"} {
		b := testkit.NewBrowser(t)
		x := s.Begin(b, "/")
		x.Login.NameID, x.Login.SessionIndex = "a", index
		x.Deliver(b, x.Success(upvstest.Self())).Want(t, 303, "")
		browsers = append(browsers, b)
	}
	one, status := logoutRequest(t, s, saml2.Login{NameID: "a", SessionIndex: "1"})
	request := testkit.Receive(t, one, "LogoutRequest").Root
	second := request.SelectElement("SessionIndex").Copy()
	second.SetText("3")
	request.AddChild(second)
	// The browser of the other login brings the request, and must keep its cookie.
	answer := status(browsers[1].Send(testkit.Must(s.IdP(testkit.Key("idp")).Send(request, s.URL+"/saml/slo", false, ""))))
	if alive := fmt.Sprint(s.LoggedIn(browsers[0]), s.LoggedIn(browsers[1]), s.LoggedIn(browsers[2])); alive != "false true false" || answer != saml2.Success {
		t.Errorf("alive: %s; the IdP is told %v", alive, answer)
	}
}

func TestLogoutClickedTwiceAsksTheIdP(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	for _, firstAnswerArrives := range []bool{false, true} {
		b, login := s.LogIn(upvstest.Self())
		first := b
		if !firstAnswerArrives {
			first = b.Clone(s.URL)
		}
		idp, forgotten := s.IdP(testkit.Key("idp")), saml2.Status{Top: "Requester", Second: "UnknownPrincipal"}
		click := func(b *testkit.Browser) testkit.Page {
			m := testkit.Receive(t, b.Post(s.URL+"/saml/logout", nil).Next(), "LogoutRequest")
			request := testkit.Must(idp.VerifyLogoutRequest(m, testkit.IdPURL+"/slo"))
			testkit.WantText(t, request.NameID+fmt.Sprint(request.SessionIndexes), login.NameID, login.SessionIndex)
			return b.Clone(s.URL).Send(testkit.Must(idp.LogoutResponse(idp.Peer.Logout.Pick(false), request.ID, forgotten, "")))
		}
		click(first).Want(t, 200, middleware.CodeLogoutUnconfirmed)
		wantRedirect(t, click(b), s.URL+"/")
		wantRedirect(t, click(b), s.URL+"/")
	}
}

// Assertions give whole seconds, so this one seems older than the logout.
func TestLoginInTheSecondOfALogout(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, login := s.LogIn(upvstest.Self())
	s.Clock.Advance(1500 * time.Millisecond)
	b.Post(s.URL+"/saml/logout", nil).Want(t, 303, "")
	x := s.Begin(b, "/")
	x.Login, x.Now = login, s.Clock.Now().Truncate(time.Second)
	x.Deliver(b, x.Success(upvstest.Self())).Want(t, 303, "")
}

func TestReplayedLogoutEndsNoLaterLogin(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, login := s.LogIn(upvstest.Self())
	request, _ := logoutRequest(t, s, login)
	b.Send(request).Want(t, 303, "")
	s.Clock.Advance(time.Minute)
	x := s.Begin(b, "/")
	x.Login = login
	x.Deliver(b, x.Success(upvstest.Self())).Want(t, 303, "")
	b.Send(request).Want(t, 400, middleware.CodeLogoutInvalid)
	if testkit.WantText(t, s.Log.Take(), "is replayed"); !s.LoggedIn(b) {
		t.Error("the replay ended the new session")
	}
}

// SAML Core, section 3.7.3.1.
func TestLogoutThatOvertakesItsLogin(t *testing.T) {
	t.Parallel()
	for name, logOut := range map[string]func(*testkit.Service, *testkit.Browser, saml2.Login){
		"by the IdP": func(s *testkit.Service, _ *testkit.Browser, login saml2.Login) {
			if status := idpLogout(t, s, false, saml2.Login{NameID: login.NameID}); status != saml2.Success {
				t.Errorf("the IdP is told %v", status)
			}
		},
		"from here": func(s *testkit.Service, b *testkit.Browser, _ saml2.Login) { b.Post(s.URL+"/saml/logout", nil) },
	} {
		// Three tabs share one login at the IdP.
		s, b := testkit.NewService(t), testkit.NewBrowser(t)
		first, second, late := s.Begin(b, "/"), s.Begin(b, "/"), s.Begin(b, "/")
		second.Login, late.Login = first.Login, first.Login
		first.Deliver(b, first.Success(upvstest.Self())).Want(t, 303, "")
		overwritten := b.Clone(s.URL)
		second.Deliver(b, second.Success(upvstest.Self())).Want(t, 303, "")

		s.Clock.Advance(time.Second)
		logOut(s, b, first.Login)
		late.Deliver(overwritten, late.Success(upvstest.Self())).Want(t, 400, middleware.CodeLoginExpired)
		testkit.WantText(t, s.Log.Take(), "already been logged out")
		if s.LoggedIn(b) || s.LoggedIn(overwritten) {
			t.Errorf("a session outlives a logout %s", name)
		}
		again := s.Begin(b, "/")
		again.Login = first.Login
		again.Deliver(b, again.Success(upvstest.Self())).Want(t, 303, "")
	}
}

func TestLogoutAbandonsOpenLogins(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.Self())
	open := s.Begin(b, "/saml/login")
	b.Post(s.URL+"/saml/logout", nil).Want(t, 303, "")
	open.Deliver(b, open.Success(upvstest.Self())).Want(t, 400, middleware.CodeLoginExpired)
	testkit.WantText(t, s.Log.Take(), "has no pending login")
}

// To the IdP, a step-up that we refuse is a login like any other.
func TestLogoutAfterAFailedStepUp(t *testing.T) {
	t.Parallel()
	for _, way := range []string{"the IdP names the old login", "the IdP names the new login", "from here"} {
		s := testkit.NewService(t)
		b, login := s.LogIn(upvstest.LowLevel())
		x, other := s.Begin(b, "/level3"), upvstest.Delegated()
		other.Level = 2
		crossSite(t, b, x, x.Success(other)).Want(t, 403, tooWeak)
		testkit.WantText(t, b.Get(s.URL).Body, fmt.Sprint(upvstest.LowLevel().Principal()))

		if way == "the IdP names the new login" {
			login = x.Login
		}
		if way == "from here" {
			request := testkit.Receive(t, b.Post(s.URL+"/saml/logout", nil).Next(), "LogoutRequest")
			testkit.WantText(t, request.Root.SelectElement("NameID").Text(), x.Login.NameID)
		} else if status := idpLogout(t, s, true, login); status != saml2.Success {
			t.Errorf("the IdP is told %v", status)
		}
		if s.LoggedIn(b) {
			t.Errorf("%s: the session lives on", way)
		}
	}
}

func TestLogoutNeedsNoMetadata(t *testing.T) {
	t.Parallel()
	down, store := httptest.NewServer(http.NotFoundHandler()), &websso.MemoryStore{}
	defer down.Close()
	one := testkit.NewService(t, func(c *websso.Config) { c.Store = store })
	two := testkit.NewService(t, func(c *websso.Config) { c.Store, c.IdPMetadata, c.IdPMetadataURL = store, nil, down.URL })
	b, _ := one.LogIn(upvstest.Self())
	copied := b.Clone(one.URL)
	b.Get(two.URL).Want(t, 503, middleware.CodeUnavailable)
	b.Post(two.URL+"/saml/logout", nil).Want(t, 200, middleware.CodeLogoutUnconfirmed)
	if one.LoggedIn(copied) {
		t.Error("the session lives on")
	}
}

func TestRedirectLimits(t *testing.T) {
	t.Parallel()
	s, b := testkit.NewService(t), testkit.NewBrowser(t)
	inflatingTo := func(size int) string {
		var out bytes.Buffer
		w := testkit.Must(flate.NewWriter(&out, flate.BestCompression))
		testkit.Must(w.Write(bytes.Repeat([]byte("x"), size)))
		_ = w.Close()
		return url.QueryEscape(base64.StdEncoding.EncodeToString(out.Bytes()))
	}
	for cause, c := range map[string]struct {
		query  string
		status int
		code   middleware.Code
	}{
		"inflated message is too large": {inflatingTo(10 << 20), 413, middleware.CodeTooLarge},
		"does not begin with a tag":     {inflatingTo(64 << 10), 400, middleware.CodeLogoutInvalid},
		"query is too large":            {strings.Repeat("A", 32<<10), 413, middleware.CodeTooLarge},
		"not DEFLATE":                   {"AAAA", 400, middleware.CodeLogoutInvalid},
		"not URL-encoded":               {"%zz", 400, middleware.CodeLogoutInvalid},
	} {
		b.Get(s.URL+"/saml/slo?SAMLRequest="+c.query).Want(t, c.status, c.code)
		testkit.WantText(t, s.Log.Take(), cause)
	}
}
