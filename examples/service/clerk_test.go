package main

import (
	"net/url"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestClerkLogsIn(t *testing.T) {
	w := newTown(t)
	v := w.visitor()
	for _, wrong := range []url.Values{{"name": {"clerk"}, "password": {"wrong"}}, {"name": {"wrong"}, "password": {password}}} {
		v.land(v.Post(w.url+"/clerk/login", wrong).Want(t, 303, ""), "is wrong")
	}
	right := url.Values{"name": {"clerk"}, "password": {password}}
	v.Post(w.url+"/clerk/login", right, "Sec-Fetch-Site", "cross-site").Want(t, 403, middleware.CodeCrossOrigin)
	v.see("/", loggedOut)
	v.land(v.Post(w.url+"/clerk/login", right), asAClerk)
}

func TestOneLogoutEndsBothLogins(t *testing.T) {
	for _, origin := range [][]string{{"Sec-Fetch-Site", "same-origin"}, {"Sec-Fetch-Site", "same-site", "Origin", front}} {
		w := newTown(t)
		v := w.clerk().logIn(upvstest.Self())
		copied := visitor{v.Clone(w.url), w}
		v.see("/saml/logout", `id="logout"`)
		v.Post(w.url+"/saml/logout", nil, "Sec-Fetch-Site", "same-site").Want(t, 403, middleware.CodeCrossOrigin)
		copied.see("/", asAClerk, "You are Jana")

		v.land(v.Post(w.url+"/saml/logout", nil, origin...), loggedOut)
		copied.see("/", loggedOut)
	}
}

func TestClerkAloneLogsOut(t *testing.T) {
	w := newTown(t)
	v := w.clerk()
	v.land(v.Post(w.url+"/saml/logout", nil), loggedOut)
}

func TestExpiredClerkGetsTheClerksLogin(t *testing.T) {
	w := newTown(t)
	w.visitor().logIn(upvstest.Self())
	v, page := w.clerk(), clerksPageOf(upvstest.Self())
	v.see(page, "Jana")
	w.clock.Advance(clerkShift)
	v.see(page, `name="password"`)
	v.land(v.Post(w.url+page+"/logout", nil), `name="password"`)
}

func TestOnlyAClerkEndsAnAccountsSessions(t *testing.T) {
	w, page := newTown(t), clerksPageOf(upvstest.Self())
	jana, clerk := w.visitor().logIn(upvstest.Self()), w.clerk()
	jana.land(jana.Post(w.url+page+"/logout", nil), `name="password"`)
	clerk.Post(w.url+page+"/logout", nil, "Sec-Fetch-Site", "same-site").Want(t, 403, middleware.CodeCrossOrigin)
	jana.see("/", "You are Jana")
	testkit.WantNoText(t, clerk.see(page), "was logged out")

	clerk.land(clerk.Post(w.url+page+"/logout", nil).Want(t, 303, ""), "was logged out everywhere")
	jana.see("/", loggedOut)
	clerk.get(clerksPageOf(upvstest.OtherCitizen())).Want(t, 404, "")
}
