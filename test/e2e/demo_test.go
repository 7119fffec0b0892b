package e2e

import (
	"fmt"
	"net/url"
	"strconv"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// demo is the waste-fee service. Its pages have a strict Content-Security-Policy.
type demo struct {
	t   *testing.T
	url string
}

func startDemo(t *testing.T) (demo, tab) {
	port := proc.Port(t)
	proc.Serve(t, proc.Command(t, nil, built(t, "./examples/demo"), "-port", port, "-idp-port", "0"), port)
	return demo{t, "http://127.0.0.1:" + port}, newChromium(t)
}

// pass moves the clocks of the service, of the IdP and of the tabs.
func (d demo) pass(minutes int, tabs ...tab) {
	testkit.NewBrowser(d.t).Post(d.url+"/clock", url.Values{"minutes": {strconv.Itoa(minutes)}}).Want(d.t, 303, "")
	for _, b := range tabs {
		b.run(fmt.Sprintf("{ const now = Date.now; Date.now = () => now() + %d * 60000 }", minutes))
	}
}

const (
	address    = "Žltá 7, Vzorovce"
	filed      = "has been filed"
	dialogOpen = `document.querySelector("dialog[role=alertdialog]")?.open`
	answered   = `performance.getEntriesByType("resource").some(r => r.name.endsWith("/saml/session"))`
)

// fillIn also waits for the script's first answer, so that the clock can move.
func (b tab) fillIn() tab {
	b.t.Helper()
	b.see("Declaration for the fee").until(answered)
	return b.fill("[name=address]", address)
}

func TestFormOf25MinutesIsFiled(t *testing.T) {
	d, b := startDemo(t)
	b.open(d.url + "/").see("You are not logged in").onAPhone("home").click("#declare")
	b.see("Pick a persona").click("[value=self]").fillIn().onAPhone("form")
	other := b.newTab().open(d.url + "/guards").see("admitted").onAPhone("guards")
	if broken := other.ask(`[...document.querySelectorAll("code")].some(c => c.offsetHeight > 30)`); broken != "false" {
		t.Error("a guard's name breaks on a phone")
	}

	d.pass(17, b, other)
	b.run(`performance.clearResourceTimings(); document.dispatchEvent(new Event("visibilitychange"))`)
	if b.until(answered).ask(dialogOpen) == "true" {
		t.Error("the warning comes early")
	}
	d.pass(1, b, other)
	other.see("about to end")
	b.see("about to end", "Stay logged in").onAPhone("demo-warning")
	if got := b.ask(`[document.activeElement.textContent, document.querySelector("dialog").matches(":modal"),
		document.getElementById(document.querySelector("dialog").getAttribute("aria-labelledby")).textContent]`); got != "Stay logged in,true,Your session is about to end" {
		t.Errorf("focus, modality and name are %s", got)
	}
	b.key(enter)
	b.until("!" + dialogOpen).until(`document.activeElement.name == "address"`)
	other.until("!" + dialogOpen)

	d.pass(7, b, other)
	b.click("#file").see(filed, address).onAPhone("filed")
}

func TestDialogAfterTheEndKeepsTheForm(t *testing.T) {
	d, b := startDemo(t)
	b.open(d.url + "/language/sk").see("Nikto nie je prihlásený").click("#declare").see("Pick a persona").click("[value=self]")
	b.see("Oznámenie k poplatku").until(answered)
	b.fill("[name=address]", address)
	d.pass(25, b)
	b.see("Vaše prihlásenie sa skončilo").onAPhone("ended-sk").tabFrom("dialog button").see(picker).click("[value=self]").closes()
	b.until("!"+dialogOpen).click("#file").see("Oznámenie bolo podané", address).onAPhone("filed-sk")
}

func TestRepresentativeIsRefusedSwitchesAndArrives(t *testing.T) {
	d, b := startDemo(t)
	b.open(d.url + "/contracts?year=2027").see("Pick a persona").click("[value=delegated]")
	b.see("You cannot do this in another's name").onAPhone("delegation")
	// A login alone would bring the same subject again.
	b.open(d.url + "/saml/login?return=/contracts%3Fyear=2027").see("You cannot do this in another's name").click("#switch")
	b.see("Pick a persona").click("[value=statutory]").see(d.url+"/contracts?year=2027", "Sign a contract", "acts for Príklad s.r.o.")

	// A switch on the form leads to a new form. Back does not bring the company's text into it.
	b.open(d.url+"/fee").fillIn().click("#switch").see(picker).click("[value=self]").see("Declaration for the fee", "acts in their own name")
	b.leave("history.go(-2)").see("subject_mismatch").until(`!document.querySelector("[name=address]")`)

	b.open(d.url + "/").see("acts in their own name")
	d.pass(30)
	b.click("#logout").see("Municipal waste fee", "You are not logged in")
}
