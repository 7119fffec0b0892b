package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// firstRelease is read from git, so this test needs a clone with its history.
const firstRelease = "b95adbc"

// startRelease builds testdata/released against the release, and returns its URL.
func startRelease(t *testing.T, redis *proc.Redis) string {
	dir, port := t.TempDir(), proc.Port(t)
	shell{t, "../..", nil}.run("git", "archive", "-o", filepath.Join(dir, "release.tar"), firstRelease)
	there := shell{t, dir, nil}
	there.run("tar", "-xf", "release.tar")
	testkit.Must(0, os.CopyFS(filepath.Join(dir, "released"), os.DirFS("testdata/released")))
	there.run("go", "build", "-trimpath", "-o", "service", "./released")

	testkit.WritePair(t, dir, "sp-signing")
	testkit.WritePair(t, dir, "sp-encryption")
	write(t, dir, "idp.xml", testkit.IdPEntity("idp").Metadata(saml2.IdP))
	write(t, dir, "redis.key", key1)
	cmd := proc.Command(t, nil, filepath.Join(dir, "service"), port, redis.Addr)
	cmd.Dir = dir
	proc.Serve(t, cmd, port)
	return "http://127.0.0.1:" + port
}

// The two run side by side, as in a rolling deploy.
func TestSessionsPassBetweenTheReleaseAndThisCode(t *testing.T) {
	redis := proc.StartRedis(t, nil)
	oldURL, clock := startRelease(t, redis), &testkit.Clock{}
	clock.Advance(time.Since(testkit.Epoch))
	current := testkit.NewService(t, func(c *websso.Config) {
		c.Store, c.Now = newStore(redis.Client(), key1), clock.Now
		c.IdleTimeout, c.SessionLifetime, c.KeepAssertion = 10*time.Minute, 8*time.Hour, true
	})
	// Requests to this one's BaseURL reach the release.
	released := testkit.NewService(t, func(c *websso.Config) { c.BaseURL, c.Now = oldURL, time.Now })

	// agree compares everything that a handler can see, and returns the session's end.
	agree := func(t *testing.T, b *testkit.Browser) time.Time {
		t.Helper()
		r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, current.URL, nil)
		for _, cookie := range b.Cookies(current.URL) {
			r.AddCookie(cookie)
		}
		p, err := current.SSO.Authenticate(r)
		if err != nil {
			t.Fatal(err)
		}
		var want strings.Builder
		fmt.Fprintln(&want, p, "Peter Skúšobný", "ico://sk/00000002", testkit.IdPURL, p.AuthTime.Unix(), p.ExpiresAt.Unix(), p.Roles())
		for _, name := range p.AttributeNames() {
			fmt.Fprintf(&want, "%s=%q\n", name, testkit.Attributes(upvstest.Delegated())[name])
		}
		if got := b.Get(oldURL).Want(t, 200, "").Body; got != want.String() || len(p.AttributeNames()) < 35 {
			t.Errorf("the release sees\n%s\nand this code\n%s", got, &want)
		}
		return p.ExpiresAt
	}
	services := map[string]*testkit.Service{"the release": released, "this code": current}
	for storing, s := range services {
		for ending, other := range services {
			for _, byIdP := range []bool{false, true} {
				t.Run(fmt.Sprintf("stored by %s, ended by %s, for the IdP %v", storing, ending, byIdP), func(t *testing.T) {
					b, login := s.LogIn(upvstest.Delegated())
					b.Get(oldURL).Want(t, 200, "") // before this code has rewritten anything
					agree(t, b)
					copied := b.Clone(current.URL)
					if idp := other.IdP(testkit.Key("idp")); byIdP {
						testkit.NewBrowser(t).Send(testkit.Must(idp.LogoutRequest(idp.Peer.Logout[0], saml2.NewID(), login, "")))
					} else {
						b.Post(other.Config.BaseURL+"/saml/logout", nil).Want(t, 303, "")
					}
					for _, url := range []string{oldURL, current.URL} {
						copied.Get(url, "Accept", "").Want(t, 401, middleware.CodeUnauthenticated)
					}
				})
			}
		}
	}

	t.Run("the release sees an extension", func(t *testing.T) {
		b, _ := current.LogIn(upvstest.Delegated())
		first := agree(t, b)
		if clock.Advance(2 * time.Minute); agree(t, b).Sub(first) != 2*time.Minute {
			t.Error("the session was not extended")
		}
	})
}
