package e2e

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/test/internal/webdriver"
)

// These tests check the rule that a page, and all that was typed into it, belongs to the actor and
// the subject for whom it was opened.

const (
	reason = "The bins are full"

	// typed lists what the form holds, whether or not it can be seen.
	typed = `(form => form ? [form.address.value, form.reason.value, form.bins.value, form.urgent.checked, form.scan.files.length].join("|") : "no form")(document.forms.fee)`
	// covered is true if the page's body cannot be seen.
	covered = `(style => style.visibility == "hidden" && style.opacity == "0")(getComputedStyle(document.body))`

	allTyped     = address + "|" + reason + "|two|true|1"
	nothingTyped = "||one|false|0"

	filedForCompany = address + " for Príklad s.r.o. with 1000 bytes"
	peter           = "delegated" // who acts for the same company as Jana
	martin          = "other-citizen"
)

// typeAll fills in a text field, a text area, two choices and a file.
func (b tab) typeAll() tab {
	b.t.Helper()
	b.fill("[name=address]", address).fill("[name=reason]", reason).fill("[name=scan]", scan(b.t, 1000))
	return b.press("[name=bins] option + option").press("[name=urgent]").holds(allTyped)
}

// holds waits until the page can be seen, and its form has the values.
func (b tab) holds(values string) tab {
	b.t.Helper()
	return b.until(`!window.left && !` + covered + " && " + typed + " == " + strconv.Quote(values))
}

// wantEmptied also tries to close the notice. Browsers let a second Escape close any dialog.
func (b tab) wantEmptied() {
	b.t.Helper()
	b.see("This page has been emptied").key(escape).key(escape).until(dialogOpen)
	testkit.WantNoText(b.t, b.ask("document.documentElement.outerHTML"), "Jana", "Príklad", "<form", "Town")
}

// logInAs logs in over whoever is logged in. The IdP asks again, because the login is forced.
func (b tab) logInAs(w *town, persona string) tab {
	b.t.Helper()
	w.clock.Advance(time.Minute) // or a second forced login would count as a loop
	return b.open(w.url + "/saml/login?max_age=600&return=/plain").see(picker).click("[value=" + persona + "]").see("Page /plain")
}

func TestAPageBelongsToItsOwner(t *testing.T) {
	t.Parallel()
	rows := []struct {
		name string
		test func(w *town, form, other tab)
	}{
		{"the same actor keeps everything", keepThroughNewLogins},
		{"a switch covers the page", coverDuringASwitch},
		{"a logout or another actor empties it", emptyAtALogout},
		{"the history shows nothing to another", showNothingFromHistory},
	}
	for _, engine := range []webdriver.Engine{webdriver.Chromium, webdriver.Firefox, webdriver.WebKit} {
		for noPageCache, name := range map[bool]string{false: " with its page cache", true: " without it"} {
			t.Run(engine.Name+name, func(t *testing.T) {
				t.Parallel()
				engine := engine
				engine.NoPageCache = noPageCache
				first := firstTab(t, engine)
				for _, row := range rows {
					t.Run(row.name, func(t *testing.T) {
						w := startTown(t, library{}, 0)
						// Under our default, no-store, only Chromium restores anything, and it does so
						// into a page that it has fetched anew.
						if engine.Name != webdriver.Chromium.Name || !engine.NoPageCache {
							w.cacheControl = "private, max-age=0"
						}
						_, form := arrive(first, w)
						form.logIn("#form", "statutory").until(knowsSession)
						row.test(w, form, form.newTab())
					})
				}
			})
		}
	}
}

func keepThroughNewLogins(w *town, form, other tab) {
	form.typeAll()
	w.pass(25*time.Minute, form).see("no longer logged in").holds(allTyped)
	form.tabFrom("dialog button").see(picker).click("[value=statutory]").closes()
	form.until("!" + dialogOpen).holds(allTyped)

	w.store.lose(w.t.Context())
	w.pass(0, form).see("no longer logged in").holds(allTyped)
	other.logInAs(w, "statutory") // in a page without the script, which tells no other tab
	form.until("!" + dialogOpen).holds(allTyped)

	w.clock.Advance(6 * time.Minute)
	other.open(w.url + "/recent").see("a fresh login").click("[value=statutory]").see("Page /recent")
	form.holds(allTyped).click("#file").see("Page /filed")
	w.wantFilings(filedForCompany)
}

func coverDuringASwitch(w *town, form, other tab) {
	form.typeAll()
	other.open(w.url + "/plain").see(herCompany).click("#switch").see(picker)
	form.see("This page is covered").key(escape).key(escape).until(dialogOpen + " && " + covered).onAPhone("covered")

	other.click("[value=self]").see(herself)
	form.see("opened for: Príklad s.r.o.", "You now act for: Jana Vzorová").key(escape).key(escape).until(dialogOpen).holds(allTyped)
	form.run(`document.forms.fee.requestSubmit(); document.querySelector("#file").click()`)

	form.tabFrom("dialog button").see(picker).click("[value=statutory]").closes()
	form.until("!" + dialogOpen).holds(allTyped).click("#file").see("Page /filed")
	if w.wantFilings(filedForCompany); w.posts.Load() != 1 {
		w.t.Errorf("the form was sent %d times", w.posts.Load())
	}
}

func emptyAtALogout(w *town, form, other tab) {
	atTheIdP := func(binding string) {
		other.open(w.idpURL).see("Log out by").click("[value=" + binding + "]").see("answered with status Success")
	}
	for i, end := range []struct {
		name string
		do   func()
	}{
		{"our logout", func() { other.click("#logout").see(nobodyHere) }},
		{"the IdP's logout by POST", func() { atTheIdP("POST") }},
		{"the IdP's logout of a session that the store has lost", func() { w.store.lose(w.t.Context()); atTheIdP("Redirect") }},
		{"another actor for the same subject", func() { other.logInAs(w, peter) }},
		{"another actor after a switch", func() { other.click("#switch").see(picker).click("[value=" + martin + "]").see("Page /plain") }},
	} {
		w.t.Log(end.name)
		if i > 0 {
			other.logInAs(w, "statutory")
			form.click("dialog button").see("Page /\n").click("#form").see("Page /form").until(knowsSession).holds(nothingTyped)
		}
		form.typeAll()
		other.open(w.url + "/plain").see(herCompany)
		form.holds(allTyped)
		end.do()
		form.wantEmptied()
	}
	form.onAPhone("emptied")
}

func showNothingFromHistory(w *town, form, other tab) {
	// The new page has loaded afresh, so the browser has had its chance to restore the fields.
	showsNothing := func(who string) {
		w.t.Helper()
		form.see("Page /form", who).until(knowsSession).holds(nothingTyped)
		testkit.WantNoText(w.t, form.ask("JSON.stringify([history.state, {...sessionStorage}, {...localStorage}, document.cookie])"), "Jana", "11111111", "22222222")
	}
	// Jana opens a new form for the company, types, and goes on to a page without the script.
	typeAndLeave := func() {
		other.logInAs(w, "statutory")
		form.open(w.url + "/form?" + strconv.Itoa(int(w.clock.Now().Unix()))).see(herCompany).until(knowsSession).typeAll()
		form.click("#plain").see("Page /plain")
	}

	w.t.Log("her own text survives Back, also after a new login")
	form.typeAll().run(`window.cached = true`)
	form.click("#plain").see("Page /plain")
	other.logInAs(w, "statutory")
	if cached := form.back().holds(allTyped).ask("window.cached") == "true"; cached == form.NoPageCache {
		w.t.Errorf("the page came from the cache: %t", cached)
	}

	w.t.Log("Back after a switch in the same tab")
	before, _ := strconv.Atoi(form.click("#plain").see("Page /plain").ask("history.length"))
	after, _ := strconv.Atoi(form.click("#switch").see(picker).click("[value=self]").see(herself).ask("history.length"))
	form.leave("history.go(" + strconv.Itoa(before-after-1) + ")")
	showsNothing(herself)

	w.t.Log("her own text survives Back in a tab that has had two owners")
	typeAndLeave()
	form.back().holds(allTyped).click("#plain").see("Page /plain")

	w.t.Log("Back after a logout and another's login")
	other.click("#logout").see(nobodyHere).logInAs(w, martin)
	form.back()
	showsNothing("Martin")

	w.t.Log("Forward, for herself and then for another actor of the same subject")
	typeAndLeave()
	form.click("#form").see("Page /form").until(knowsSession).typeAll().back().see("Page /plain")
	form.leave("history.forward()").holds(allTyped).back().see("Page /plain")
	other.logInAs(w, peter)
	form.leave("history.forward()")
	showsNothing("Peter")

	w.t.Log("a reload under another subject")
	other.logInAs(w, "statutory")
	form.open(w.url + "/form?last").see(herCompany).until(knowsSession).typeAll()
	if form.Name == webdriver.Firefox.Name { // the only one that keeps the fields through a reload
		form.leave("location.reload()").holds(allTyped)
	}
	other.logInAs(w, "self")
	form.leave("location.reload()")
	showsNothing(herself)
}

func TestARestoredTabBelongsToItsOwner(t *testing.T) {
	t.Parallel()
	for _, engine := range []webdriver.Engine{webdriver.Chromium, webdriver.Firefox} {
		t.Run(engine.Name, func(t *testing.T) {
			engine.RestoresTabs = true
			w, form := startTown(t, library{}, 0), firstTab(t, engine)
			w.cacheControl = "private, no-cache" // Firefox saves nothing of a page under no-store
			restart := func() {
				form.run(`history.replaceState(history.state, "")`) // makes Chromium save the fields now, and not seconds later
				form.must(form.Restart())
				proc.Eventually(t, "the form's tab is restored", func() bool {
					for _, form.handle = range form.tabs() {
						form.front = ""
						if path, _ := form.evaluate("return location.pathname"); strings.HasSuffix(path, "/form") {
							return true
						}
					}
					return false
				})
			}
			form.open(w.url+"/").see(nobodyHere).logIn("#form", "statutory").until(knowsSession).typeAll()
			restart()
			form.see(herCompany).until(knowsSession + " && !" + covered + " && " + typed + ".startsWith(" + strconv.Quote(address+"|"+reason+"|two|true") + ")")

			// The tab sleeps through the next login, as one that the browser has discarded does.
			form.run(`for (let timer = 0; timer < 1000; timer++) clearInterval(timer)
				for (const type of ["focus", "visibilitychange"]) addEventListener(type, event => event.stopImmediatePropagation(), true)`)
			form.newTab().logInAs(w, martin)
			if form.ask(typed) == "no form" {
				t.Fatal("the tab has not slept")
			}
			restart()
			form.see("Page /form", "Martin").until(knowsSession).holds(nothingTyped)
		})
	}
}

// A page on another host cannot read the page-owner cookie, and asks the server instead.
func TestAFrontEndOnAnotherHostFollowsItsOwner(t *testing.T) {
	w, form := startTownAt(t, "api.town.localhost", library{}, 0), newChromium(t)
	other := form.newTab().logInAs(w, "statutory")
	form.open(w.frontEndURL + "/front-end").see("Front end").until(knowsSession).typeAll()
	if cookies := form.ask("document.cookie"); cookies != "" {
		t.Fatalf("the page can read %s", cookies)
	}
	w.pass(25*time.Minute, form).see("no longer logged in").tabFrom("dialog button").see(picker).click("[value=statutory]").closes()
	w.pass(0, form).until("!" + dialogOpen).click("#plain").see("Page /plain").back().holds(allTyped)

	other.click("#switch").see(picker).click("[value=self]").see(herself)
	w.pass(0, form).see("You now act for: Jana Vzorová").tabFrom("dialog button").see(picker).click("[value=statutory]").closes()
	w.pass(0, form).until("!" + dialogOpen).holds(allTyped).click("#plain").see("Page /plain")

	other.logInAs(w, peter)
	form.back().see("Front end").until(knowsSession).holds(nothingTyped).typeAll()
	other.click("#logout").see(nobodyHere)
	w.pass(0, form).wantEmptied()
}
