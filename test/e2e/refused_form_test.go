package e2e

import (
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/test/internal/webdriver"
)

// These are parts of TestVisit, about our own pages.

const cannotResend = `!document.querySelector("#again")?.offsetHeight`

// refuseForm leaves Jana's form for the company on our page, after her session has expired.
func refuseForm(w *town, b tab) tab {
	w.t.Helper()
	b.see("Page /form").fill("[name=address]", address).until(knowsSession)
	w.clock.Advance(25 * time.Minute)
	return b.click("#file").see("Nothing was sent this time")
}

// reloadSendsNothing shows that the form has left the history. Peter's session would pass the guard.
func reloadSendsNothing(w *town, b tab) {
	w.t.Helper()
	posts := w.posts.Load()
	b.run(markLeft)
	b.must(b.Do("/refresh", webdriver.Object{}))
	b.see("This form cannot be sent again", "Logged in:")
	if w.wantFilings(); w.posts.Load() != posts {
		w.t.Error("a reload has sent the form again")
	}
}

func refusedFormFollowsTheLogin(w *town, b tab) {
	refuseForm(w, b.logIn("#form", "statutory")).tabFrom("#login").see(picker).click("[value=statutory]").closes()
	b.see("You are logged in", "Logged in: Jana Vzorová", readyToGo)

	other := b.newTab().open(w.url + "/plain").see(herCompany).click("#switch").see(picker)
	b.see("Your login has changed or ended").until(cannotResend)
	testkit.WantNoText(w.t, b.ask("document.body.innerText"), "Jana", "You are logged in")
	other.click("[value=statutory]").see(herCompany)
	b.until("!" + cannotResend)

	other.click("#logout").see(nobodyHere)
	b.see("This form cannot be sent again").onAPhone("form-after-logout")
	testkit.WantNoText(w.t, b.ask("document.querySelector('main').innerHTML"), "Jana", "resend")
	other.logInAs(w, peter)
	reloadSendsNothing(w, b)

	other.logInAs(w, "statutory")
	refuseForm(w, b.open(w.url+"/form?again")).tabFrom("#login").see(picker).click("[value=" + peter + "]").closes()
	b.see("This form cannot be sent again")
	reloadSendsNothing(w, b)

	// The page's own ways out leave no form in the history.
	other.logInAs(w, "statutory")
	entries := refuseForm(w, b.open(w.url+"/form?third")).ask("history.length")
	if b.click("#back").see(nobodyHere).ask("history.length") != entries {
		w.t.Error("the form's entry is still in the history")
	}
	other.logInAs(w, "statutory")
	refuseForm(w, b.open(w.url+"/form?last")).tabFrom("#login").see(picker).click("[value=statutory]").closes()
	b.see(readyToGo).tabFrom("#logout").see(nobodyHere)
	b.see("This form cannot be sent again")
}

// The page /once has no script, and its form is answered with a page.
func reloadAFiledForm(w *town, b tab) {
	b.logIn("#plain", "statutory")
	other := b.newTab()
	changes := []func(){
		func() { other.open(w.url + "/plain").see(herCompany).click("#logout").see(nobodyHere) },
		func() { other.logInAs(w, martin) },
	}
	if b.Name == webdriver.WebKit.Name { // which does not tell a page that its form was sent by a reload
		changes = changes[:1]
	}
	for _, change := range changes {
		b.open(w.url+"/once").see("Page /once").fill("[name=address]", address).click("#file").see("Page /once")
		change()
		b.reload().see("This form cannot be sent again", "it may have arrived already").onAPhone("reloaded")
		other.logInAs(w, "statutory")
		reloadSendsNothing(w, b)
	}
}

func resendOnASlowServer(w *town, b tab) {
	if b.Name == webdriver.WebKit.Name {
		return // which has no button; see resend
	}
	refuseForm(w, b.logIn("#form", "statutory")).tabFrom("#login").see(picker).click("[value=statutory]").closes()
	b.see(readyToGo)
	if b.Name == webdriver.Firefox.Name {
		b.press("#resend")
		proc.Eventually(w.t, "Firefox asks", func() bool { return b.Do("/alert/dismiss", webdriver.Object{}) == nil })
		b.see("If you have cancelled it, reload this page").reload().see("Page /filed")
		return
	}
	// A driver waits while a page loads, so the page itself clicks again, and reports to another tab.
	// Its timers run at once, so that the test need not wait for any that would turn the button on.
	other := b.newTab().open(w.url + "/plain").see(herCompany)
	other.run(`new BroadcastChannel("test").onmessage = event => { window.report = event.data }`)
	w.postGate.Lock()
	b.leave(`const later = setTimeout, button = document.querySelector("#resend")
		window.setTimeout = work => later(work)
		button.click()
		later(() => { new BroadcastChannel("test").postMessage("off: " + button.disabled); button.click() }, 20)`)
	report := other.until("window.report").ask("window.report")
	w.postGate.Unlock()
	if b.see("Page /filed"); report != "off: true" {
		w.t.Errorf("while the request is out, the button is %s", report)
	}
	w.wantFilings(address + " for Príklad s.r.o. with 0 bytes")
}

func refusalFollowsALogout(w *town, b tab) {
	b.logIn("#plain", "low-level").open(w.url + "/strong").see(picker).click("[value=low-level]")
	b.see("A stronger login is needed", "Logged in: Jana Vzorová")
	second := b.newTab().open(w.url+"/saml/login?level=9").see("The levels are 1 to 4", "Logged in: Jana Vzorová").onAPhone("bad-link")
	second.click("#logout").see(nobodyHere)
	testkit.WantNoText(w.t, b.see("This page is out of date").ask("document.querySelector('main').innerHTML"), "Jana")
	b.click(".button").see(nobodyHere)

	b.logIn("#inbox", "self").click("#switch").see(picker).click("[value=AuthnFailed]")
	b.see("You are logged out").onAPhone("switch-cancelled").click("#login").see(picker)
}

func speakOneLanguage(w *town, b tab) {
	w.noLang = true
	b.logIn("#form", "self")
	w.pass(25*time.Minute, b).see("You are no longer logged in").key(escape).until("!" + dialogOpen)
	b.click("#file").see("You need to log in")
}
