package e2e

import (
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// draftsSite is a PHP application with a session of its own, behind the gateway. Its IdP is on
// another site, and asks for a persona at every login.
type draftsSite struct {
	url, idpURL string
	expire      func() // removes the gateway's sessions, as Redis does when their time is up
}

func startDraftsSite(t *testing.T, sessionScript, setting string) draftsSite {
	dir, port, redis := t.TempDir(), proc.Port(t), proc.StartRedis(t, nil)
	env := []string{"SESSION_SCRIPT=" + write(t, dir, "session.php", []byte(sessionScript))}
	proc.Serve(t, proc.Command(t, env, "php", "-d", "session.save_path="+dir, "-S", "127.0.0.1:"+port, "php/drafts/index.php"), port)

	peter, pages := upvstest.Self(), http.NewServeMux()
	peter.Name, peter.Actor = "peter", upvstest.Delegated().Actor
	peter.Subject = peter.Actor
	server := httptest.NewServer(pages)
	t.Cleanup(server.Close)
	idpURL := strings.Replace(server.URL, "127.0.0.1", "localhost", 1)
	idp := testkit.Must(upvstest.NewIdP(upvstest.Config{
		URL: idpURL, Key: testkit.Key("idp"), Personas: []upvstest.Persona{upvstest.Self(), upvstest.LowLevel(), upvstest.Statutory(), peter},
	}))
	pages.Handle("/", idp)

	f := startGateway(t, "proxy", port, `
saml:
  entity_id: urn:test
  idp_metadata: `+write(t, dir, "idp.xml", idp.Metadata())+`
  signing: {key: sp-signing.key, certificate: sp-signing.crt}
  `+setting+`
redis: {addresses: ['`+redis.Addr+`']}
routes:
  - {match: /strong, delegation: any, min_level: 3}
  - {match: /, delegation: any}`)
	testkit.Must(0, idp.Register([]byte(testkit.NewBrowser(t).Get(f.url+"/saml/metadata").Body)))
	return draftsSite{f.url, idpURL, func() { testkit.Must(redis.Client().FlushAll(t.Context()).Result()) }}
}

func TestPeterNeverSeesJanasDraftInPHP(t *testing.T) {
	comparing := string(testkit.Must(os.ReadFile("../../examples/php/session.php")))
	for name, c := range map[string]struct{ script, setting string }{
		"comparing the headers": {comparing, ""},
		"clear_cookies alone":   {"<?php session_start(['cookie_samesite' => 'Lax']);", "clear_cookies: [PHPSESSID]"},
	} {
		t.Run(name, func(t *testing.T) {
			const jana, noDraft = "[Jana Vzorová] for [Jana Vzorová]", "Draft: []"
			s, b := startDraftsSite(t, c.script, c.setting), newChromium(t)
			pick := func(b tab, persona string) tab { return b.see(picker).click("[value=" + persona + "]") }
			save := func(text string) tab { return b.fill("[name=draft]", text).click("#save") }
			logInAgain := func() { b.open(s.url + "/saml/login") }

			pick(b.open(s.url), "low-level").see(jana, "level [1]", noDraft)
			save("first").see("Draft: [first]")
			pick(b.open(s.url+"/strong"), "self").see(jana, "level [4]", "Draft: [first]")

			s.expire()
			save("second").see("Nothing was sent")
			pick(b.tabFrom("#login"), "self").closes()
			b.see(readyToGo).resend().see(jana, "Draft: [second]")

			// The IdP's page has a button for each login that it has not seen end.
			atTheIdP := func(binding string) {
				for b.open(s.idpURL).see(s.idpURL).ask(`document.querySelector("[value=POST]")`) != "null" {
					b.click("[value=" + binding + "]").see("answered with status Success")
				}
				if c.setting != "" {
					testkit.WantNoText(t, b.open(s.url+"/saml/session").see(s.url).ask("document.cookie"), "PHPSESSID")
				}
				b.open(s.url)
			}
			for _, end := range []struct {
				name, next string
				do         func()
			}{
				{"our logout", "peter", func() { b.click("#logout") }},
				{"a switch", "peter", func() { b.click("#switch") }},
				{"a switch to her company", "statutory", func() { b.click("#switch") }},
				{"the IdP's logout by Redirect", "peter", func() { atTheIdP("Redirect") }},
				{"the IdP's logout by POST", "peter", func() { atTheIdP("POST") }},
				{"an expiry", "peter", func() { s.expire(); b.open(s.url) }},
				{"a login over hers", "peter", logInAgain},
			} {
				t.Log(end.name)
				save("private").see(jana, "Draft: [private]")
				end.do()
				testkit.WantNoText(t, pick(b, end.next).see(noDraft).ask("document.body.innerText"), jana)
				logInAgain()
				pick(b, "self").see(jana, noDraft)
			}
		})
	}
}
