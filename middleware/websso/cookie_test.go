package websso_test

import (
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestSessionCookieIsFoundAmongOthers(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t)
	b, _ := s.LogIn(upvstest.Self())
	ours := b.Cookies(s.URL)[0]
	send := func(header string) testkit.Page {
		return testkit.NewBrowser(t).Get(s.URL, "Accept", "", "Cookie", strings.NewReplacer("NAME", ours.Name, "VALUE", ours.Value).Replace(header))
	}
	for _, header := range []string{"NAME=VALUE", `NAME="VALUE"`, `a={"b":"ž"};;c; NAME-login=x;NAME=VALUE ;d=`, "NAME =VALUE; NAME=x"} {
		send(header).Want(t, 200, "")
	}
	for _, header := range []string{"xNAME=VALUE", "NAMEx=VALUE", "a=NAME=VALUE", "a=b, NAME=VALUE", `NAME="VALUE`, "NAME=VALUEx", "NAME", "\u00a0NAME=VALUE"} {
		send(header).Want(t, 401, middleware.CodeUnauthenticated)
	}
}

// net/http reads no cookie of a request that has so many.
func TestAssertionAmongThousandsOfCookies(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, keeping)
	b, _ := s.LogIn(upvstest.Self())
	r := withCookies(t, s, b)
	r.Header.Set("Cookie", r.Header.Get("Cookie")+strings.Repeat(";a=b", 3001))
	testkit.WantText(t, string(testkit.Must(s.SSO.Assertion(r))), "Vzorová")
}
