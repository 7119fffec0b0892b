package main

import (
	"net/http/httptest"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestAccountsAreMadeAtLogin(t *testing.T) {
	w := newTown(t)
	w.visitor().logIn(upvstest.Self()).see("/", "account is A-1")
	w.visitor().logIn(upvstest.Statutory()).see("/", "account is A-2")
	w.visitor().logIn(upvstest.Delegated()).see("/", "Peter", "account is A-2")

	v := w.visitor()
	refused := v.Follow(v.Pick(v.Follow(v.get("/saml/login")), "authority")).Want(t, 403, middleware.CodeForbidden)
	testkit.WantText(t, refused.Body, "Public authorities cannot apply", "/saml/switch")
	v.see("/", loggedOut)
	testkit.WantNoText(t, w.clerk().see("/clerk", "A-1", "A-2"), "A-3")
}

func TestAnAccountOpensForItsSubjectOnly(t *testing.T) {
	w, page := newTown(t), accountOf(upvstest.Self())
	testkit.WantNoText(t, w.visitor().logIn(upvstest.Self()).see(page, "Jana"), `id="end"`)
	w.visitor().logIn(upvstest.Delegated()).get(page).Want(t, 403, middleware.CodeSubjectMismatch)
}

func TestCitizensPagesSpeakBothLanguagesAndLoadTheScript(t *testing.T) {
	w := newTown(t)
	v := w.visitor().logIn(upvstest.Self())
	filed := v.fill("10")
	v.file(filed)
	for _, path := range []string{"/", filed.path, v.fill("").path, accountOf(upvstest.Self()), "/clerk/login", "/unknown"} {
		for language, logOut := range map[string]string{"en": "Log out", "sk": "Odhlásiť sa"} {
			page := v.Get(w.url+path, "Accept-Language", language)
			testkit.WantText(t, page.Body, `<html lang="`+language+`">`, logOut, `<script src="/saml/session.js" defer>`)
		}
	}

	site := httptest.NewServer(frontEnd(w.url))
	defer site.Close()
	testkit.WantText(t, v.Get(site.URL, "Accept-Language", "sk").Body, "Uložiť koncept", `<script src="`+w.url+`/saml/session.js" defer>`)
}

func TestFrontEndOnASecondOrigin(t *testing.T) {
	w := newTown(t)
	v, api := w.visitor(), w.url+"/api"+accountOf(upvstest.Self())+"/draft"
	asScript := func(origin string) []string {
		return []string{"Origin", origin, "Accept", "*/*", "Sec-Fetch-Site", "same-site", "Sec-Fetch-Mode", "cors", "Sec-Fetch-Dest", "empty"}
	}
	wantReadable := func(page testkit.Page, by string) {
		t.Helper()
		if got := page.Header.Get("Access-Control-Allow-Origin"); got != by {
			t.Errorf("the answer is readable by %q, want %q", got, by)
		}
	}
	wantReadable(v.Get(api, asScript(front)...).Want(t, 401, middleware.CodeUnauthenticated), front)

	// The login is taken a step at a time, because nothing serves the front end here.
	page := v.Pick(v.Follow(v.get("/saml/login?return="+front+"/step")), "self")
	for page.Next() != nil && page.Next().URL != front+"/step" {
		page = v.Send(page.Next())
	}
	if page.Next() == nil {
		t.Fatalf("the login ends at %s", page.URL)
	}

	f := v.fill("20")
	v.Post(w.url+"/api"+f.path, f.fields, asScript("https://other.invalid")...).Want(t, 403, middleware.CodeCrossOrigin)
	wantReadable(v.Get(api, asScript("https://other.invalid")...), "")
	wantReadable(v.Post(w.url+"/api"+f.path, f.fields, asScript(front)...).Want(t, 303, ""), front)
	saved := v.Get(api, asScript(front)...).Want(t, 200, "")
	wantReadable(saved, front)
	testkit.WantText(t, saved.Body, `"amount":"20"`)
}
