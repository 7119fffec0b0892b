package e2e

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// The releases are read from git, so this test needs a clone with its history.
const firstRelease, secondRelease, thirdRelease = "b95adbc", "1943753", "c5609f6"

// A backend is the address of one instance. As a browser's transport, it plays the
// balancer that sends every request there.
type backend string

func (b backend) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.URL.Host = string(b)
	return http.DefaultTransport.RoundTrip(r)
}

// serves sends the browser's next requests to this instance.
func (b backend) serves(browser *testkit.Browser) *testkit.Browser {
	browser.Client.Transport = b
	return browser
}

// startRelease builds testdata/released against the release, and starts it.
func startRelease(t *testing.T, commit string, redis *proc.Redis, baseURL string) backend {
	dir, port := t.TempDir(), proc.Port(t)
	shell{t, "../..", nil}.run("git", "archive", "-o", filepath.Join(dir, "release.tar"), commit)
	there := shell{t, dir, nil}
	there.run("tar", "-xf", "release.tar")
	testkit.Must(0, os.CopyFS(filepath.Join(dir, "released"), os.DirFS("testdata/released")))
	there.run("go", "build", "-trimpath", "-tags="+map[string]string{secondRelease: "second", thirdRelease: "second"}[commit], "-o", "service", "./released")

	testkit.WritePair(t, dir, "sp-signing")
	testkit.WritePair(t, dir, "sp-encryption")
	write(t, dir, "idp.xml", testkit.IdPEntity("idp").Metadata(saml2.IdP))
	write(t, dir, "redis.key", key1)
	cmd := proc.Command(t, nil, filepath.Join(dir, "service"), port, redis.Addr, baseURL)
	cmd.Dir = dir
	proc.Serve(t, cmd, port)
	return backend("127.0.0.1:" + port)
}

// A rollout is a release and this code behind one BaseURL, as in a rolling deploy.
type rollout struct {
	*testkit.Service
	commit            string
	released, current backend
}

func TestSessionsPassBetweenTheReleasesAndThisCode(t *testing.T) {
	for _, commit := range []string{firstRelease, secondRelease, thirdRelease} {
		t.Run(commit, func(t *testing.T) {
			redis, ahead := proc.StartRedis(t, nil), &testkit.Clock{}
			s := testkit.NewService(t, func(c *websso.Config) {
				c.Store = newStore(redis.Client(), key1)
				c.Now = func() time.Time { return time.Now().Add(ahead.Now().Sub(testkit.Epoch)) }
				c.IdleTimeout, c.SessionLifetime, c.KeepAssertion = 10*time.Minute, 8*time.Hour, true
			})
			r := rollout{s, commit, startRelease(t, commit, redis, s.URL), backend(strings.TrimPrefix(s.URL, "http://"))}
			t.Run("from the release to this code", func(t *testing.T) { r.handOver(t, r.released, r.current) })
			t.Run("from this code to the release", func(t *testing.T) { r.handOver(t, r.current, r.released) })
			t.Run("OnLogout hears the ID on the instance that did not make the session", func(t *testing.T) { r.hearLogouts(t, redis) })
			t.Run("the release sees an extension", func(t *testing.T) {
				b, _ := r.logIn(t, r.current, upvstest.Delegated())
				first := r.agree(t, b)
				if ahead.Advance(2 * time.Minute); r.agree(t, b).Sub(first) < 2*time.Minute {
					t.Error("the session was not extended")
				}
			})
		})
	}
}

// handOver begins everything on one instance, and goes on with it on the other.
func (r rollout) handOver(t *testing.T, one, other backend) {
	for name, ending := range map[string]backend{"the same": one, "the other": other} {
		t.Run("a session opens on both, and a logout on "+name+" ends it", func(t *testing.T) {
			b, login := r.logIn(t, one, upvstest.Delegated())
			r.agree(t, b)
			r.logOut(t, b, ending, ending, login)
		})
		t.Run("the IdP's logout on "+name+" ends it", func(t *testing.T) {
			b, login := r.logIn(t, one, upvstest.Delegated())
			r.agree(t, b)
			r.obey(t, ending, login)
			r.wantEnded(t, b)
		})
	}
	t.Run("a logout is the other's first sight of a session", func(t *testing.T) {
		b, login := r.logIn(t, one, upvstest.Delegated())
		r.logOut(t, b, other, other, login)
	})

	for name, stepping := range map[string]backend{"the same": one, "the other": other} {
		ending := map[backend]backend{one: other, other: one}[stepping]
		t.Run("a step-up is refused on "+name, func(t *testing.T) {
			b, _ := r.logIn(t, one, upvstest.Delegated())
			r.logOut(t, b, ending, ending, r.refuseStepUp(t, b, stepping))

			b, _ = r.logIn(t, one, upvstest.Delegated())
			r.obey(t, ending, r.refuseStepUp(t, b, stepping))
			r.wantEnded(t, b)
		})
	}
	t.Run("a step-up on the other replaces the session", func(t *testing.T) {
		b, _ := r.logIn(t, one, upvstest.Delegated())
		before := b.Clone(r.URL)
		x := r.Begin(other.serves(b), "/saml/login?level=4")
		x.Deliver(b, x.Success(upvstest.Self())).Want(t, 303, "")
		r.wantEnded(t, before)
		r.logOut(t, b, one, one, x.Login)
	})

	// The first release cannot read the cookies in which later ones keep an exchange.
	if r.commit != firstRelease || other == r.current {
		t.Run("a login and a logout end on the other", func(t *testing.T) {
			b := one.serves(testkit.NewBrowser(t))
			x := r.Begin(b, "/forms?page=2")
			page := x.Deliver(other.serves(b), x.Success(upvstest.Delegated())).Want(t, 303, "")
			testkit.WantText(t, page.Header.Get("Location"), "/forms?page=2")
			r.agree(t, b)
			r.logOut(t, b, one, other, x.Login)
		})
		t.Run("EndSessions on the other ends a session", func(t *testing.T) {
			persona := upvstest.Delegated()
			persona.Actor.ID = uuid.New()
			b, _ := r.logIn(t, one, persona)
			bystander, _ := r.logIn(t, one, upvstest.Delegated())
			if r.commit == firstRelease { // whose sessions can be found only once this code has seen them
				r.current.serves(b).Get(r.URL).Want(t, 200, "")
			}
			if other == r.current {
				testkit.Must(0, r.SSO.EndSessions(t.Context(), persona.Actor.ID))
			} else {
				other.serves(testkit.NewBrowser(t)).Post(r.URL+"/end/"+persona.Actor.ID.String(), nil).Want(t, 200, "")
			}
			r.wantEnded(t, b)
			r.agree(t, bystander)
		})
	}
	if r.commit == thirdRelease { // the first that tracks logins in cookies
		r.handOverCookies(t, one, other)
	}
	if r.commit != firstRelease {
		t.Run("a kept assertion opens on both, until a logout", func(t *testing.T) {
			b, login := r.logIn(t, one, upvstest.Delegated())
			request := r.requestOf(t, b)
			ours := string(testkit.Must(r.SSO.Assertion(request)))
			testkit.WantText(t, ours, login.NameID, "SignatureValue")
			if theirs := r.released.serves(b).Get(r.URL+"/assertion").Want(t, 200, "").Body; theirs != ours {
				t.Errorf("the release has\n%s\nand this code\n%s", theirs, ours)
			}
			r.logOut(t, b, other, other, login)
			if _, err := r.SSO.Assertion(request); !errors.Is(err, websso.ErrNoAssertion) {
				t.Errorf("after the logout, Assertion returns %v", err)
			}
		})
	}
}

// handOverCookies has each release read what the other has put into the browser.
func (r rollout) handOverCookies(t *testing.T, one, other backend) {
	idp := r.IdP(testkit.Key("idp"))
	confirm := func(b *testkit.Browser, asked testkit.Page) testkit.Page {
		request := testkit.Must(idp.VerifyLogoutRequest(testkit.Receive(t, asked.Next(), "LogoutRequest"), testkit.IdPURL+"/slo"))
		return b.Send(testkit.Must(idp.LogoutResponse(idp.Peer.Logout[0], request.ID, saml2.Success, "")))
	}
	t.Run("the other forces a login until the IdP confirms the logout", func(t *testing.T) {
		b, _ := r.logIn(t, one, upvstest.Delegated())
		asked := b.Post(r.URL+"/saml/logout", nil)
		if !r.Begin(other.serves(b.Clone(r.URL)), "/").Request.Force {
			t.Error("the login is not forced")
		}
		if confirm(other.serves(b), asked).Want(t, 303, ""); r.Begin(one.serves(b), "/").Request.Force {
			t.Error("the login is still forced")
		}
	})
	t.Run("a script's switch goes on on the other", func(t *testing.T) {
		b, _ := r.logIn(t, one, upvstest.Delegated())
		onward := b.Post(r.URL+"/saml/switch?level=3&return=/page", nil, "HX-Request", "true").Next()
		asked := other.serves(b).Send(onward)
		testkit.WantText(t, confirm(one.serves(b), asked).Next().URL, "/saml/login?level=3&return=%2Fpage")
	})
	t.Run("the other ends the sessions of two tabs that logged in at once", func(t *testing.T) {
		first, _ := r.logIn(t, one, upvstest.Delegated())
		second, _ := r.logIn(t, other, upvstest.Delegated())
		b := first.Clone(r.URL)
		b.Client.Jar.SetCookies(testkit.Must(url.Parse(r.URL)), second.Cookies(r.URL))
		testkit.Receive(t, other.serves(b).Post(r.URL+"/saml/logout", nil).Next(), "LogoutRequest")
		r.wantEnded(t, first)
		r.wantEnded(t, second)
	})
	t.Run("a LogoutRequest that one has carried out is a replay on the other", func(t *testing.T) {
		_, login := r.logIn(t, one, upvstest.Delegated())
		request := testkit.Must(idp.LogoutRequest(idp.Peer.Logout[0], saml2.NewID(), login, ""))
		one.serves(testkit.NewBrowser(t)).Send(request).Want(t, 303, "")
		other.serves(testkit.NewBrowser(t)).Send(request).Want(t, 400, middleware.CodeLogoutInvalid)
	})
}

func (r rollout) hearLogouts(t *testing.T, redis *proc.Redis) {
	var heard testkit.Log
	second := testkit.NewService(t, func(c *websso.Config) {
		*c = r.Config
		c.Store, c.OnLogout = newStore(redis.Client(), key1), func(_ context.Context, id string) error {
			_, err := heard.Write([]byte(id))
			return err
		}
	})
	for _, maker := range []backend{r.current, r.released} {
		b, login := r.logIn(t, maker, upvstest.Delegated())
		id := testkit.Must(r.SSO.Authenticate(r.requestOf(t, b))).SessionID()
		r.obey(t, backend(strings.TrimPrefix(second.URL, "http://")), login)
		if got := heard.Take(); got != id || id == "" {
			t.Errorf("OnLogout hears %q, and the session was %q", got, id)
		}
		r.wantEnded(t, b)
	}
}

func (r rollout) logIn(t *testing.T, on backend, persona upvstest.Persona) (*testkit.Browser, saml2.Login) {
	t.Helper()
	b := on.serves(testkit.NewBrowser(t))
	x := r.Begin(b, "/")
	x.Deliver(b, x.Success(persona)).Want(t, 303, "")
	b.Get(r.URL).Want(t, 200, "")
	return b, x.Login
}

// refuseStepUp returns the login by which the IdP now knows the service.
func (r rollout) refuseStepUp(t *testing.T, b *testkit.Browser, on backend) saml2.Login {
	t.Helper()
	x := r.Begin(on.serves(b), "/saml/login?level=4")
	x.Deliver(b, x.Success(upvstest.Delegated())).Want(t, 403, middleware.CodeInsufficientAuthentication)
	r.agree(t, b)
	return x.Login
}

// logOut wants the IdP to be asked for the end of login, and the session to end.
func (r rollout) logOut(t *testing.T, b *testkit.Browser, begins, ends backend, login saml2.Login) {
	t.Helper()
	before, idp := b.Clone(r.URL), r.IdP(testkit.Key("idp"))
	page := begins.serves(b).Post(r.URL+"/saml/logout", nil).Want(t, 303, "")
	request := testkit.Must(idp.VerifyLogoutRequest(testkit.Receive(t, page.Next(), "LogoutRequest"), testkit.IdPURL+"/slo"))
	if request.NameID != login.NameID || !slices.Equal(request.SessionIndexes, []string{login.SessionIndex}) {
		t.Errorf("the logout names %s %s, want %s %s", request.NameID, request.SessionIndexes, login.NameID, login.SessionIndex)
	}
	r.wantEnded(t, before)
	ends.serves(b).Send(testkit.Must(idp.LogoutResponse(idp.Peer.Logout[0], request.ID, saml2.Success, ""))).Want(t, 303, "")
}

// obey sends the IdP's logout without any cookie.
func (r rollout) obey(t *testing.T, on backend, login saml2.Login) {
	t.Helper()
	idp := r.IdP(testkit.Key("idp"))
	page := on.serves(testkit.NewBrowser(t)).Send(testkit.Must(idp.LogoutRequest(idp.Peer.Logout[0], saml2.NewID(), login, "")))
	if status := saml2.StatusOf(testkit.Receive(t, page.Next(), "LogoutResponse").Root); status != saml2.Success {
		t.Error(status)
	}
}

func (r rollout) wantEnded(t *testing.T, b *testkit.Browser) {
	t.Helper()
	for _, on := range []backend{r.released, r.current} {
		on.serves(b.Clone(r.URL)).Get(r.URL, "Accept", "").Want(t, 401, middleware.CodeUnauthenticated)
	}
}

func (r rollout) requestOf(t *testing.T, b *testkit.Browser) *http.Request {
	request := httptest.NewRequestWithContext(t.Context(), http.MethodGet, r.URL, nil)
	for _, cookie := range b.Cookies(r.URL) {
		request.AddCookie(cookie)
	}
	return request
}

// agree compares everything that a handler can see, and returns the session's end.
func (r rollout) agree(t *testing.T, b *testkit.Browser) time.Time {
	t.Helper()
	onRelease := r.released.serves(b.Clone(r.URL))
	onRelease.Get(r.URL).Want(t, 200, "") // before this code has rewritten anything
	p, err := r.SSO.Authenticate(r.requestOf(t, b))
	if err != nil {
		t.Fatal(err)
	}
	var want strings.Builder
	fmt.Fprintln(&want, p, "Peter Skúšobný", "ico://sk/00000002", testkit.IdPURL, p.AuthTime.Unix(), p.ExpiresAt.Unix(), p.Roles())
	for _, name := range p.AttributeNames() {
		fmt.Fprintf(&want, "%s=%q\n", name, testkit.Attributes(upvstest.Delegated())[name])
	}
	if got := onRelease.Get(r.URL).Want(t, 200, "").Body; got != want.String() || len(p.AttributeNames()) < 35 {
		t.Errorf("the release sees\n%s\nand this code\n%s", got, &want)
	}
	return p.ExpiresAt
}
