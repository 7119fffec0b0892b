package e2e

import (
	"slices"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/test/internal/webdriver"
)

const (
	picker     = "Pick a persona"
	nobodyHere = "Nobody is here"
	herself    = "Logged in for Jana Vzorová"
	herCompany = "Logged in for Príklad s.r.o."
	readyToGo  = "Send the form only if you filled it in for this person"
)

// Each part of the visit has a town of its own, and they share one start of the browser.
func TestVisit(t *testing.T) {
	t.Parallel() // a browser spends much of its time waiting
	parts := []struct {
		name        string
		idleTimeout time.Duration
		visit       func(*town, tab)
	}{
		{"login, step-up and switch", 0, logInStepUpAndSwitch},
		{"both logouts and Back", 0, logOutAndGoBack},
		{"Back after a login", 0, goBackAfterALogin},
		{"staying", 20 * time.Minute, stayAtTheWarning},
		{"the warning's login", 0, logInAtTheWarning},
		{"a late form", 0, sendALateForm},
		{"a form for another", 0, sendAFormForAnother},
		{"too large an upload", 0, sendTooMuch},
		{"a refused form follows the login", 0, refusedFormFollowsTheLogin},
		{"a filed form is reloaded", 0, reloadAFiledForm},
		{"a slow resend", 0, resendOnASlowServer},
		{"a refusal follows a logout", 0, refusalFollowsALogout},
		{"a page without a language", 0, speakOneLanguage},
	}
	for _, engine := range []webdriver.Engine{webdriver.Chromium, webdriver.Firefox, webdriver.WebKit} {
		t.Run(engine.Name, func(t *testing.T) {
			t.Parallel()
			first := firstTab(t, engine)
			if engine.Name == webdriver.WebKit.Name { // whose proxy comes from the environment
				first.open("http://elsewhere.invalid/").see("only loopback")
			}
			for _, part := range parts {
				t.Run(part.name, func(t *testing.T) { part.visit(arrive(first, startTown(t, library{}, part.idleTimeout))) })
			}
			for _, l := range libraries {
				t.Run(l.name, func(t *testing.T) {
					t.Run("logout and switch", func(t *testing.T) { logOutByAScript(arrive(first, startTown(t, l, 0))) })
					t.Run("one dialog", func(t *testing.T) { warnUnderAScript(arrive(first, startTown(t, l, 0))) })
					t.Run("Back for the next person", func(t *testing.T) { goBackUnderAScript(arrive(first, startTown(t, l, 0))) })
					t.Run("login and expiry", func(t *testing.T) { logInByAScript(arrive(first, startTown(t, l, 0))) })
				})
			}
		})
	}
}

// arrive opens the town in a new tab, as the browser's first visit there.
func arrive(first tab, w *town) (*town, tab) {
	first.t = w.t
	b := first.newTab().narrow()
	w.t.Cleanup(func() {
		for _, handle := range first.tabs() {
			if handle != first.handle {
				tab{w.t, first.browser, handle}.close()
			}
		}
	})
	// Cookies ignore the port, so those of the last town would come along.
	b.open(w.url + "/").see(nobodyHere).forgetCookies()
	return w, b
}

// logIn goes from the home page to a private one.
func (b tab) logIn(link, persona string) tab {
	b.t.Helper()
	return b.click(link).see(picker).click("[value=" + persona + "]").see("Logged in for")
}

// closes waits for the tab to close itself.
func (b tab) closes() {
	b.t.Helper()
	proc.Eventually(b.t, "the login's tab closes", func() bool { return !slices.Contains(b.tabs(), b.handle) })
}

func logInStepUpAndSwitch(w *town, b tab) {
	b.click("#inbox").see(picker).onAPhone("picker").click("[value=low-level]").see(w.url+"/inbox", herself, "level 1")

	b.click("#strong").see("at level 3 or higher").click("[value=low-level]").see("insufficient_user_authentication", "level 3 or higher", "had level 1").onAPhone("too-weak")
	b.click("#login").see("at level 3 or higher").click("[value=NoAuthnContext]").see("did not complete the login", "NoAuthnContext").onAPhone("login-refused")
	b.open(w.url + "/inbox").see("level 1")
	b.open(w.url+"/strong?a=1").see("at level 3 or higher").click("[value=self]").see(w.url+"/strong?a=1", herself, "level 4")

	w.clock.Advance(6 * time.Minute)
	b.open(w.url + "/recent").see("a fresh login at level 4").click("[value=self]").see("Page /recent").until(knowsSession)

	other := b.newTab().open(w.url + "/inbox").see(herself)
	other.click("#switch").see(picker).click("[value=statutory]").see(w.url+"/inbox", herCompany)
	b.see("opened for someone else", "Príklad s.r.o.").onAPhone("changed").click("dialog button + button").see("Page /\n", herCompany)
}

// The page has no session.js, which would take it away by itself.
func logOutAndGoBack(w *town, b tab) {
	b.logIn("#inbox", "self").click("#plain").see("Page /plain")
	w.wantAtIdP("self")
	b.click("#logout").see(nobodyHere)
	w.wantAtIdP()
	b.back().see(picker).click("[value=statutory]").see("Page /plain", herCompany)

	for _, binding := range []string{"Redirect", "POST"} {
		b.open(w.idpURL).see("Log out by").click("[value=" + binding + "]").see("answered with status Success")
		b.open(w.url+"/").see(nobodyHere).logIn("#inbox", "self")
	}
}

func goBackAfterALogin(w *town, b tab) {
	b.logIn("#inbox", "self")
	// One browser shows the IdP's form as it was, and another asks for it again, which the IdP answers at once.
	if b.back().until(`!window.left && document.querySelector("[value=self], .button")`).ask("location.origin") == w.idpURL {
		b.see(picker).click("[value=self]")
	}
	b.see(w.url+"/saml/acs", "You are already logged in").onAPhone("logged-in-already").click(".button").see(herself)
}

func stayAtTheWarning(w *town, b tab) {
	b.logIn("#form", "self").fill("[name=address]", address)
	w.pass(18*time.Minute+time.Second, b).see("about to end", "inactive").onAPhone("warning")
	b.key(enter).until("!" + dialogOpen).until(`document.activeElement.name == "address"`)
	w.clock.Advance(15 * time.Minute)
	b.click("#file").see("Page /filed")
	w.wantFilings(address + " for Jana Vzorová with 0 bytes")
}

// The IdP would still reuse its login, which ends when the session does.
func logInAtTheWarning(w *town, b tab) {
	b.logIn("#form", "self").fill("[name=address]", address)
	w.pass(18*time.Minute+time.Second, b).see("about to end", "cannot be extended").onAPhone("last-warning")
	b.tabFrom("dialog button").see("asks for a fresh login").click("[value=self]").closes()
	b.until("!" + dialogOpen)
	w.clock.Advance(15 * time.Minute)
	b.click("#file").see("Page /filed")
	w.wantFilings(address + " for Jana Vzorová with 0 bytes")
}

func sendALateForm(w *town, b tab) {
	b.logIn("#form", "statutory").fill("[name=address]", address).fill("[name=scan]", scan(w.t, 3_000_000))
	w.pass(25*time.Minute, b).see("no longer logged in").onAPhone("ended").key(escape).until("!" + dialogOpen)
	b.click("#file").see("Nothing was sent", "unauthenticated").onAPhone("not-sent")
	b.tabFrom("#login").see(picker).click("[value=statutory]").closes()
	b.see(readyToGo).onAPhone("ready-to-send")
	w.wantFilings()
	b.resend().see("Page /filed")
	w.wantFilings(address + " for Príklad s.r.o. with 3000000 bytes")
}

func sendAFormForAnother(w *town, b tab) {
	b.logIn("#form", "self").fill("[name=address]", address).until(knowsSession)
	w.clock.Advance(25 * time.Minute)
	b.click("#file").see("Nothing was sent")
	b.tabFrom("#login").see(picker).click("[value=statutory]").closes()
	b.see("You now act for: Príklad s.r.o.", "You filled the form in for someone else").onAPhone("ready-for-another").until(cannotResend)

	// The browser's own reload still sends it, and the guard refuses it.
	b.reload().see("filled in for someone else", "Príklad s.r.o.", "subject_mismatch").onAPhone("stale")
	w.wantFilings()
	b.tabFrom("#switch").see(picker).click("[value=statutory]").closes()
	b.see("You filled the form in for someone else").onAPhone("still-another").until(cannotResend)
	b.tabFrom("#switch").see(picker).click("[value=self]").closes()
	b.see("You now act for: Jana Vzorová", readyToGo).resend().see("Page /filed")
	w.wantFilings(address + " for Jana Vzorová with 0 bytes")
}

func sendTooMuch(w *town, b tab) {
	b.logIn("#form", "self").fill("[name=address]", address).fill("[name=scan]", scan(w.t, 40<<20))
	b.click("#file").see("What you sent is too large", "10\u00a0MB").onAPhone("too-large")
	w.wantFilings()
	b.back().see("Page /form").fill("[name=scan]", scan(w.t, 9<<20)).click("#file").see("Page /filed")
}

// resend does as the page says. No script can send a form again in WebKit, so the
// page has no button there, and names the browser's own reload. Firefox asks first.
func (b tab) resend() tab {
	b.t.Helper()
	if b.Name == webdriver.WebKit.Name {
		return b.see("Ctrl+R").until(`document.querySelector("#resend").offsetHeight == 0`).reload()
	}
	return b.click("#resend").confirmResend()
}

// reload is the browser's own, of a page that answers a form.
func (b tab) reload() tab {
	b.t.Helper()
	b.run(markLeft)
	b.must(b.Do("/refresh", webdriver.Object{}))
	return b.confirmResend()
}

func (b tab) confirmResend() tab {
	b.t.Helper()
	if b.Name == webdriver.Firefox.Name {
		proc.Eventually(b.t, "Firefox asks", func() bool { return b.Do("/alert/accept", webdriver.Object{}) == nil })
	}
	return b
}
