// Package websso logs browsers in and out through ÚPVS with SAML 2.0, and
// authenticates their sessions.
//
// An [SSO] is both an authenticator for [middleware.New] and the http.Handler of
// the SAML endpoints. Mount it outside Required, so that anyone can reach it.
//
// In SAML's terms, ÚPVS is the identity provider (IdP): the site where a person logs in.
// It posts its answer to one of our endpoints, the assertion consumer service (ACS). The
// signed part of that answer which describes the person is the assertion. A service
// registers its [Metadata] with NASES, the state agency that runs ÚPVS.
//
// # Logging in, out and switching
//
// A link to /saml/login may have return=/path, level=3 and max_age=300, which is in seconds and
// forces a fresh login.
//
// A POST to /saml/logout ends every session that this browser was given, and then the login at
// ÚPVS. That works after a login that we refused too, and when Turbo or htmx sends the form. A
// script of your own gets logout_url, and must take the whole page there. If ÚPVS does not confirm
// the logout, this browser's next login is forced, so that the next person is asked who they are.
// That rests on ÚPVS honouring ForceAuthn, which is unconfirmed. A GET shows a page with one
// button, and changes nothing. Let return name a page that needs no login.
//
// The person picks the subject at ÚPVS, which reuses that choice for 20 minutes or until a logout.
// A POST to /saml/switch therefore logs out here and there, and starts a new login. It takes the
// parameters of a login. If ÚPVS does not confirm the logout, or cannot be asked, the new login is
// forced.
//
// # Reading the session from a page
//
// GET /saml/session describes the session, and is not activity. POST extends it, and gives the same
// answer, or 503 if the store cannot write. Without a session both give 401 with a login_url.
//
//	{"actor": {"id": "11111111-aaaa-4aaa-8aaa-111111111111", "name": "Jana Vzorová"},
//	 "subject": {"id": "22222222-bbbb-4bbb-8bbb-222222222222", "name": "Príklad s.r.o."},
//	 "delegation": "statutory", "delegation_code": 0, "level": 4,
//	 "expires_at": "2026-06-01T12:20:00Z", "expires_in": 1200, "warn_in": 1080,
//	 "ends_at": "2026-06-01T20:00:00Z", "extendable": true,
//	 "login_url": "https://app.example.sk/saml/login"}
//
// The session ends at expires_at if nothing more happens, and at ends_at at the latest. Both
// expires_in and warn_in are in seconds.
//
// # The warning before the end
//
// Two minutes before the end, /saml/session.js opens a dialog that offers to stay. Typing is not
// activity, because the server does not see it. If the session cannot be extended or has ended, the
// dialog offers a login in a new tab, which leaves the page as it is. Near the end that login is
// forced, because one that ÚPVS reused would gain no time. Tabs tell each other of changes,
// and ask the server before they warn. While a session can be extended, the warning waits until half
// of [Config.IdleTimeout] has passed. So to see it, set that to two minutes and wait for one.
//
// The script also empties a page at a logout or another actor's login, and stops its use during a
// switch. docs/reference/session-script.md has that rule.
//
// Under Turbo and htmx the script runs once. Of a Content-Security-Policy, it needs only
// script-src 'self' and connect-src 'self'. It speaks Slovak if the page's lang is Slovak or Czech,
// and English for any other. A page without a lang gets the language of our own pages. Style the
// dialog as #upvsauth-session.
//
// # Changing certificates
//
// When ÚPVS announces a new certificate, load its new metadata as [Config.RolloverIdPMetadata].
// docs/runbooks has the steps for that, and for a change of your own keys.
//
// # Limits
//
//   - A full store gives new logins 503. Logouts still work, and [MemoryStore] evicts no session.
//   - A pending login lasts 30 minutes, and takes nothing on the server. A browser has eight
//     cookies for them, of under 4 KB in all, and a long return target takes several. The oldest
//     makes room, and its tab is offered another try.
//   - A SAML message has two minutes to arrive, and is checked against the time at which it is whole.
//   - A return target over 2,048 bytes is dropped, and the login ends at the home page.
//   - A reply's headers stay under 4 KB, which is what nginx reads by default. A longer request
//     goes to the IdP in a form; failing that, the login ends at the home page.
//   - On each instance, 10,000 of our logouts and 10,000 of the IdP's may wait five minutes for a
//     store that is down, and 10,000 for OnLogout. Beyond that an error is logged.
package websso
