package e2e

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// grants is examples/service. Jana and Peter act for the same company there, so only the
// actor tells them apart.
type grants struct{ url, idpURL, frontURL string }

const (
	grantPurpose  = "A new roof"
	grantEdit     = "An edit that is not saved"
	grantSaved    = "Your draft is saved"
	grantPassword = "a test's own"
)

func startGrants(t *testing.T) grants {
	program, port, idpPort, frontPort := filepath.Join(t.TempDir(), "service"), proc.Port(t), proc.Port(t), proc.Port(t)
	shell{t, "../../examples/service", nil}.run("go", "build", "-o", program, ".")
	env := []string{"CLERK_PASSWORD=" + grantPassword}
	proc.Serve(t, proc.Command(t, env, program, "-port", port, "-idp-port", idpPort, "-front-port", frontPort), port)
	return grants{"http://127.0.0.1:" + port, "http://localhost:" + idpPort, "http://127.0.0.1:" + frontPort}
}

func (g grants) logIn(b tab, persona string) tab {
	b.t.Helper()
	return b.open(g.url + "/saml/login?return=/draft").see("Pick a persona").click("[value=" + persona + "]").see("Your application")
}

// write replaces what the form holds, because a draft outlives the test that saved it.
func (g grants) write(b tab, purpose, amount string) tab {
	b.t.Helper()
	b.run(`for (const field of document.querySelectorAll("textarea, [name=amount]")) field.value = ""`)
	return b.fill("[name=purpose]", purpose).fill("[name=amount]", amount)
}

func (g grants) expire(b tab) {
	testkit.NewBrowser(b.t).Post(g.idpURL+"/skip", nil).Want(b.t, 200, "")
}

// editInFrontEnd logs Jana in, saves a draft, and types over it.
func (g grants) editInFrontEnd(b tab) tab {
	b.t.Helper()
	b.open(g.frontURL).see("You are not logged in").click("#login").see("Pick a persona").click("[value=self]").see(g.frontURL, "Application for: Jana")
	g.write(b, grantPurpose, "10").press("#save").see(grantSaved)
	return g.write(b, grantEdit, "10")
}

// grantFields is an expression for all that the page's fields hold, shown or not.
const grantFields = `[...document.querySelectorAll("input, textarea")].map(field => field.value).join()`

func TestExampleServiceInChromium(t *testing.T) {
	g, browser := startGrants(t), newChromium(t)
	run := func(name string, test func(b tab)) {
		t.Run(name, func(t *testing.T) {
			b := tab{t, browser.browser, browser.handle}
			g.expire(b) // so that the IdP lists no earlier login
			b.open(g.url + "/").see("Welcome").forgetCookies()
			test(b)
		})
	}

	run("Peter sees nothing of Jana's after a switch", func(b tab) {
		g.write(g.logIn(b, "statutory"), grantPurpose, "10").click("#save").see(grantSaved)
		b.click("#switch").see("Pick a persona").click("[value=delegated]").see("You are Peter").click("#write").see("You have no draft")
		testkit.WantNoText(b.t, b.ask(grantFields), grantPurpose)
	})

	run("a mistake is named on a phone, and the corrected form is filed once", func(b tab) {
		longWord := strings.Repeat("m", 60)
		g.write(g.logIn(b, "other-citizen"), longWord, "ten").click("#file").see("Give a whole number").onAPhone("grants-mistake")
		b.run(`document.querySelector("[name=amount]").value = ""`)
		b.fill("[name=amount]", "10").click("#file").see("Filed: " + longWord + ", €10.").onAPhone("grants-filed")
		b.back().see("This application has been filed")
	})

	run("Jana keeps her draft through a step-up", func(b tab) {
		g.write(g.logIn(b, "low-level"), grantPurpose, "5000").click("#file").see("eID card")
		b.tabFrom("#confirm").see("at level 4 or higher").click("[value=self]").closes()
		b.see(grantSaved).click("#file").see("Filed: " + grantPurpose + ", €5000")
	})

	run("Jana sends a refused form again", func(b tab) {
		g.write(g.logIn(b, "self"), grantPurpose, "100")
		g.expire(b)
		b.click("#file").see("Nothing was sent").tabFrom("#login").see("Pick a persona").click("[value=self]").closes()
		b.see(readyToGo).resend().see("Filed: " + grantPurpose + ", €100.")
	})

	run("one button logs out the clerk and the citizen", func(b tab) {
		g.logIn(b, "self").open(g.url+"/clerk").see("Password").fill("[name=name]", "clerk").fill("[name=password]", grantPassword)
		b.click("#login").see("Accounts").click("#logout").see("You are not logged in")
	})

	run("the front end keeps an edit through a new login", func(b tab) {
		g.editInFrontEnd(b)
		g.expire(b)
		b.press("#save").see("Nothing was saved").onAPhone("grants-front-expired")
		b.run(`document.dispatchEvent(new Event("visibilitychange"))`) // session.js cannot see that the clock has skipped
		b.until(`document.querySelector("#upvsauth-session[open]")`).tabFrom("#upvsauth-session button").see("Pick a persona").click("[value=self]")
		b.until(`!document.querySelector("#upvsauth-session[open]")`).press("#save").see(grantSaved)
		testkit.WantText(b.t, b.open(g.url+"/draft").see(grantSaved).ask(grantFields), grantEdit)
	})

	run("the front end is emptied by a logout in another tab", func(b tab) {
		other := g.editInFrontEnd(b).newTab()
		other.open(g.url + "/").see("You are Jana").click("#logout").see("You are not logged in").close()
		b.until(`!` + grantFields + `.includes("` + grantEdit + `")`)
	})

	run("Back shows nothing of the front end after a logout", func(b tab) {
		g.editInFrontEnd(b).click("#logout").see(g.url+"/saml/logout").click("#logout").see(g.frontURL, "You are not logged in")
		b.leave("history.go(-2)").see(g.frontURL, "You are not logged in")
		testkit.WantNoText(b.t, b.ask(grantFields), grantPurpose, grantEdit)
	})
}
