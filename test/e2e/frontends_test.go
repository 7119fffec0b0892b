package e2e

import (
	"html/template"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

// library is a script that sends a page's links and forms by fetch.
type library struct {
	name   string
	Script string
	Body   template.HTMLAttr
}

var libraries = []library{
	{"Turbo", "@hotwired/turbo/dist/turbo.es2017-umd.js", ""},
	{"htmx 2", "htmx2/dist/htmx.js", `hx-boost="true"`},
	{"htmx 4", "htmx.org/dist/htmx.js", `hx-boost:inherited="true"`},
}

// visit follows links, and fails unless the library does so within one document.
func (b tab) visit(pages ...string) {
	b.t.Helper()
	b.run("window.same = true")
	for _, page := range pages {
		b.press("#" + page).see("Page /" + page).until(settled)
	}
	if b.ask("window.same") != "true" {
		b.t.Fatal("the library has left the links to the browser")
	}
}

const settled = `!document.querySelector("[aria-busy], [data-turbo-preview], .htmx-request, .htmx-settling, .htmx-added")`

func logOutByAScript(w *town, b tab) {
	b.open(w.url + "/inbox").see(picker).click("[value=self]").see(herself).visit("form")
	w.wantAtIdP("self")

	b.press("#switch").see(picker)
	w.wantAtIdP()
	b.click("[value=statutory]").see("Page /form", herCompany).visit("inbox")

	b.press("#logout").see(nobodyHere)
	w.wantAtIdP()
	b.open(w.url+"/inbox").see(picker, "asks for a login")
}

func warnUnderAScript(w *town, b tab) {
	b.open(w.url+"/inbox").see(picker).click("[value=self]").see(herself).visit("form", "strong", "inbox")
	w.pass(25*time.Minute, b).see("no longer logged in")
	// Each copy of the script would ask by now, and the answers come in order.
	b.run(`fetch("/saml/session").then(() => { window.asked = true })`)
	if got := b.until("window.asked").ask(`document.querySelectorAll("dialog").length`); got != "1" {
		w.t.Errorf("the page has %s dialogs", got)
	}
	b.key(escape).until("!" + dialogOpen)
}

func logInByAScript(w *town, b tab) {
	b.press("#enter").see(picker).click("[value=self]").see("Page /inbox", herself).until(knowsSession)
	w.clock.Advance(25 * time.Minute)
	b.press("#form").see(picker).click("[value=self]").see("Page /form", herself)
}

// The libraries keep copies of pages for Back, in memory or in the browser's storage.
func goBackUnderAScript(w *town, b tab) {
	b.open(w.url + "/inbox").see(picker).click("[value=statutory]").see(herCompany).visit("form")
	b.fill("[name=address]", address).visit("inbox")
	b.newTab().logInAs(w, martin)
	b.see("This page has been emptied").click("dialog button").see("Martin")
	b.back()
	page := b.see("Page /form", "Martin").until(knowsSession).holds(nothingTyped).ask("document.body.innerText")
	testkit.WantNoText(w.t, page, "Jana")
}
