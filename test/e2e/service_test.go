package e2e

import (
	"path/filepath"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// grants is examples/service. Jana and Peter act for the same company there, so only the
// actor tells them apart.
type grants struct{ url, idpURL, frontURL string }

const (
	grantPurpose  = "A new roof"
	grantPassword = "a test's own"
)

func startGrants(t *testing.T) grants {
	program, port, idpPort, frontPort := filepath.Join(t.TempDir(), "service"), proc.Port(t), proc.Port(t), proc.Port(t)
	shell{t, "../../examples/service", nil}.run("go", "build", "-o", program, ".")
	env := []string{"CLERK_PASSWORD=" + grantPassword, "TMPDIR=" + t.TempDir()}
	proc.Serve(t, proc.Command(t, env, program, "-port", port, "-idp-port", idpPort, "-front-port", frontPort), port)
	return grants{"http://127.0.0.1:" + port, "http://localhost:" + idpPort, "http://127.0.0.1:" + frontPort}
}

func (g grants) logIn(b tab, persona string) tab {
	b.t.Helper()
	return b.open(g.url + "/saml/login?return=/draft").see("Pick a persona").click("[value=" + persona + "]").see("Your application")
}

func (g grants) write(b tab, amount string) tab {
	b.t.Helper()
	return b.see("You have no draft").fill("[name=text]", grantPurpose).fill("[name=amount]", amount).click("#save").see("Saved: " + grantPurpose)
}

func (g grants) expire(b tab) {
	testkit.NewBrowser(b.t).Post(g.idpURL+"/skip", nil).Want(b.t, 200, "")
}

func TestExampleServiceInChromium(t *testing.T) {
	g, browser, clerksBrowser := startGrants(t), newChromium(t), newChromium(t)
	run := func(name string, test func(b tab)) {
		t.Run(name, func(t *testing.T) {
			b := tab{t, browser.browser, browser.handle}
			g.expire(b) // so that the IdP lists no earlier login
			b.open(g.url + "/").see("Welcome").forgetCookies()
			test(b)
		})
	}
	loggedOut := func(b tab) { b.open(g.url + "/").see("You are not logged in") }

	for name, end := range map[string]func(b tab){
		"the logout link": func(b tab) {
			b.open(g.url + "/").see("You are Jana").click("#logout").see(g.url + "/saml/logout")
			b.open(g.url + "/").see("You are Jana").click("#logout").see(g.url + "/saml/logout").click("#logout").see("You are not logged in")
		},
		"a switch": func(b tab) {
			b.open(g.url + "/").see("You are Jana").click("#switch").see("Pick a persona").click("[value=delegated]").see("You are Peter")
			b.open(g.url + "/draft").see("You have no draft")
		},
		"the IdP's logout": func(b tab) {
			b.open(g.idpURL).see("statutory").click("[value=Redirect]").see(g.idpURL)
			loggedOut(b)
		},
		"EndSessions": func(b tab) {
			clerk := tab{b.t, clerksBrowser.browser, clerksBrowser.handle}
			clerk.open(g.url+"/clerk/login").see("Password").fill("[name=name]", "clerk").fill("[name=password]", grantPassword).click("button")
			clerk.see("Príklad s.r.o.").click("li a").see("Nothing has been filed").click("#end").see("is logged out everywhere")
			loggedOut(b)
		},
		"expiry":                  func(b tab) { g.expire(b); loggedOut(b) },
		"Peter's login over hers": func(tab) {},
	} {
		run("Peter sees no draft after "+name, func(b tab) {
			end(g.write(g.logIn(b, "statutory"), "10"))
			testkit.WantNoText(b.t, g.logIn(b, "delegated").see("You have no draft").ask("document.documentElement.outerHTML"), grantPurpose)
		})
	}

	run("Jana keeps her draft through a step-up", func(b tab) {
		g.write(g.logIn(b, "low-level"), "5000").onAPhone("grants-draft").click("#confirm").see("at level 4 or higher").click("[value=self]")
		b.see("Saved: " + grantPurpose).click("#file").see("Filed: " + grantPurpose + ", €5000")
	})

	run("Jana sends a refused form again", func(b tab) {
		g.write(g.logIn(b, "self"), "10").run(`document.querySelector("[name=amount]").value = 100`)
		g.expire(b)
		b.click("#save").see("Nothing was sent").tabFrom("#login").see("Pick a persona").click("[value=self]")
		b.see(readyToGo).resend().see("Saved: " + grantPurpose + ", €100.")
	})

	run("the front end logs in, saves and logs out", func(b tab) {
		b.open(g.frontURL).see("You are not logged in").click("#login").see("Pick a persona").click("[value=self]")
		b.see(g.frontURL, "You have no draft").fill("[name=text]", grantPurpose).fill("[name=amount]", "10").press("button").see("Saved: " + grantPurpose)
		b.click("#logout").see(g.url+"/saml/logout").click("#logout").see(g.frontURL, "You are not logged in")
	})
}
