package sessionmodel

import (
	"cmp"
	"context"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

type rule string

// The rules, each in the words of its breach.
const (
	outlivesLogout    rule = "a session works after a logout in its browser"
	undoesLogout      rule = "a login that was on its way undoes a confirmed logout"
	outlivesIdPLogout rule = "a session works after the IdP was told that its browser is logged out"
	outlivesEnd       rule = "a session works after EndSessions"
	outlivesItsTime   rule = "a session works after its time"
	reusedAfterLogout rule = "after a logout, the next login is not forced, and the IdP still has the old one"
	missesIdP         rule = "a logout does not end the login at the IdP, although nothing has failed"
	endsByItself      rule = "a session has ended that nothing ended"
	refusesGoodLogin  rule = "a good login is refused, although nothing has failed"
	admitsBadLogin    rule = "a login that is too weak, or was posted before, gives a session"
)

// margin surrounds a session's end. It covers held calls, and the real time that a Redis counts.
const margin = 30 * time.Second

// An attempt is one login, from its first request to the end of its session.
type attempt struct {
	sent      time.Time
	begun     bool      // the browser has had the answer to its first request
	afterLeft *idpLogin // which the person had left by then

	login  *idpLogin // nil until the IdP has answered
	name   saml2.Login
	issued time.Time // by the IdP's clock
	strong bool      // it has the level that was asked for

	disordered bool // the service has finished an earlier answer after this one
	posted     bool
	judged     bool // the service has admitted it, or refused it for its level
	cookies    jar  // of the browser, when it was given the session
	firstEnd   time.Time
	liveUntil  time.Time
	deadFrom   time.Time
	limit      time.Time // which no activity moves

	mayEnd            bool
	mustEnd           rule
	mayEndAs, endedAs []uuid.UUID // by EndSessions, which may come before the person is known
}

func (a *attempt) isOneOf(ids []uuid.UUID) bool {
	return a.login != nil && (slices.Contains(ids, a.login.person.Actor.ID) || slices.Contains(ids, a.login.person.Subject.ID))
}

func (a *attempt) excused() bool { return a.mayEnd || a.isOneOf(a.mayEndAs) }

// A logout is one click, at the service or at the IdP.
type logout struct {
	named        *attempt // by the IdP's request
	given, begun []*attempt
}

func (w *world) breach(r rule, a *attempt) {
	if w.broken == "" {
		w.broken = r
		w.logf("BROKEN by %s", a.name.SessionIndex)
	}
}

func (b *profile) where(test func(*attempt) bool) []*attempt {
	return slices.DeleteFunc(slices.Clone(b.attempts), func(a *attempt) bool { return !test(a) })
}

func hasSession(a *attempt) bool { return a.cookies != nil }
func hasBegun(a *attempt) bool   { return a.begun }

func excuse(attempts []*attempt) {
	for _, a := range attempts {
		a.mayEnd = true
	}
}

func condemn(attempts []*attempt, r rule) {
	for _, a := range attempts {
		a.mustEnd = cmp.Or(a.mustEnd, r)
	}
}

// watch notes a request as it is sent, and returns what notes its answer.
func (w *world) watch(t *tab, r *http.Request) func(testkit.Page) {
	switch {
	case t.action == browse, t.action == extend:
		return w.watchActivity(t)
	case r.URL.Path == "/saml/login":
		return w.watchLoginStart(t)
	case r.URL.Path == "/saml/acs":
		return w.watchACS(t)
	case t.action == idpLogOut:
		return w.watchIdPLogout(t)
	}
	return w.watchLogout(t)
}

func (w *world) watchLoginStart(t *tab) func(testkit.Page) {
	a := &attempt{sent: time.Now()}
	// A browser that has logged in again meanwhile gains nothing from the IdP's login.
	if open := t.openLogin(); open != nil && open.left && !w.works(t.jar, 0) {
		a.afterLeft = open
	}
	t.attempt, t.attempts = a, append(t.attempts, a)
	return func(testkit.Page) { a.begun = true }
}

func (w *world) judgeReuse(a *attempt) {
	if a.login == a.afterLeft {
		w.breach(reusedAfterLogout, a)
	}
}

func (w *world) watchACS(t *tab) func(testkit.Page) {
	a, answer, sent := t.attempt, t.next, time.Now()
	if t.action == postAgain {
		a = t.lastPosted
	}
	for _, kept := range t.where(hasSession) { // a login that is refused may count as activity
		w.mayExtend(kept)
	}
	// A good login may end the older sessions even if the store then fails it. A refused one may not.
	others := func(other *attempt) bool { return other != a && other.posted }
	if a.posted = true; a.strong && !a.judged {
		excuse(t.where(others))
	}
	return func(page testkit.Page) {
		t.lastAnswer, t.lastPosted, a.login.told = answer, a, true
		if t.action != postAgain && t.atIdP != nil && t.atIdP.latest != a && t.atIdP.latest.judged {
			t.atIdP.latest.disordered = true
		}
		given := jar(page.Cookies).session() != ""
		switch {
		case given && (!a.strong || hasSession(a)):
			w.breach(admitsBadLogin, a)
		case given:
			excuse(t.where(others))
			w.admit(t, a, sent)
		case page.Status == http.StatusForbidden && t.action == stepUp && t.jar.session() != "":
			a.judged = true
			w.seen[refusedStepUp]++
		case page.Status == http.StatusForbidden:
			a.judged = true
			w.seen[refusedFirst]++
		}
		// Pending logins share a few cookie names, so the answer to a held request can cost one its cookie.
		calm := w.failedAt.Before(a.sent) && t.releasedAt.Before(a.sent)
		if a.strong && !hasSession(a) && !a.excused() && calm && time.Since(a.sent) < time.Minute {
			w.breach(refusesGoodLogin, a)
		}
	}
}

func (w *world) admit(t *tab, a *attempt, at time.Time) {
	if w.seen[admitted]++; t.action == stepUp {
		w.seen[steppedUp]++
	}
	a.judged, a.cookies, a.limit = true, t.jar, a.issued.Add(idpLifetime)
	if w.Lifetime != 0 {
		a.limit = at.Add(w.Lifetime)
	}
	if a.firstEnd = a.limit; w.Idle != 0 {
		a.firstEnd = at.Add(w.Idle)
	}
	a.liveUntil, a.deadFrom = a.firstEnd, a.firstEnd
}

func (w *world) mayExtend(a *attempt) {
	if w.Idle != 0 && time.Now().Before(a.deadFrom.Add(margin)) {
		a.deadFrom = time.Now().Add(w.Idle)
	}
}

// watchActivity allows for the minute between two writes. A request cannot count on its
// extension just after the store has failed one, or while another's is held and may yet fail.
func (w *world) watchActivity(t *tab) func(testkit.Page) {
	found := t.where(func(a *attempt) bool { return hasSession(a) && a.cookies.session() == t.jar.session() })
	if w.Idle == 0 || len(found) == 0 {
		return func(testkit.Page) {}
	}
	a, end := found[0], time.Now().Add(w.Idle)
	w.mayExtend(a)
	return func(page testkit.Page) {
		held := slices.ContainsFunc(w.tabs, func(t *tab) bool { return t.release != nil && (t.action == browse || t.action == extend) })
		if end = end.Add(-time.Minute); page.Status == http.StatusOK && !held && time.Since(w.failedAt) > margin && end.After(a.liveUntil) {
			a.liveUntil = end
		}
	}
}

// undoable returns the logins that a logout must keep from giving a session. There is one exception.
// Only a write can stop an answer that the service is storing, and a browser without any login is
// anonymous, so it must cause none. Its login then counts as one that came after the logout.
func (b *profile) undoable() []*attempt {
	known := slices.ContainsFunc(b.attempts, func(a *attempt) bool {
		return a.judged && !a.mayEnd && time.Since(a.sent) < idpLifetime-margin
	})
	return b.where(func(a *attempt) bool { return a.begun && (known || !a.posted || a.judged) })
}

// watchLogout sees each request of a logout or a switch that began at the service.
func (w *world) watchLogout(t *tab) func(testkit.Page) {
	open, click := t.openLogin(), t.logout == nil
	if click {
		t.logout = &logout{given: t.where(hasSession), begun: t.undoable()}
		// If the answers came out of order, a forced login is all that the rules ask for.
		if open != nil && open.latest.judged && !open.latest.disordered {
			t.logout.named = open.latest
		}
	}
	excuse(t.attempts)
	told := open != nil && open.told
	return func(page testkit.Page) {
		excuse(t.attempts)
		if click && told {
			open.left = true
		}
		if page.Status >= http.StatusBadRequest && click {
			return
		}
		condemn(t.logout.given, outlivesLogout)
		location := page.Header.Get("Location")
		if strings.HasSuffix(location, farewell) && !strings.Contains(location, "?") {
			w.seen[logoutConfirmed]++
			condemn(t.logout.begun, undoesLogout)
		}
		over := t.next == nil && !t.byScript || location == baseURL+farewell || strings.HasPrefix(location, baseURL+"/saml/login")
		if a := t.logout.named; over && a != nil && open != nil && open.latest == a && !t.idpFails && w.failedAt.IsZero() {
			w.breach(missesIdP, a)
		}
	}
}

// watchIdPLogout asks for the end of the other sessions only if the service has judged
// the login that the IdP names. Otherwise the request may be another browser's.
func (w *world) watchIdPLogout(t *tab) func(testkit.Page) {
	excuse(t.attempts)
	named := t.logout.named
	known := slices.ContainsFunc(t.attempts, func(a *attempt) bool { return a.name == named.name && a.judged })
	ended := t.where(func(a *attempt) bool {
		return a.name == named.name || known && hasSession(a) && !a.issued.After(named.issued)
	})
	return func(page testkit.Page) {
		excuse(t.attempts)
		if page.Next() != nil && saml2.StatusOf(testkit.Receive(w.t, page.Next(), "LogoutResponse").Root) == saml2.Success {
			w.seen[logoutObeyed]++
			condemn(ended, outlivesIdPLogout)
		}
	}
}

func (w *world) watchEndSessions(id uuid.UUID) func(error) {
	begun := w.everywhere(hasBegun)
	expose := func() {
		for _, a := range w.everywhere(func(*attempt) bool { return true }) {
			a.mayEndAs = append(a.mayEndAs, id)
		}
	}
	expose()
	return func(err error) {
		if expose(); err == nil {
			for _, a := range begun {
				a.endedAs = append(a.endedAs, id)
			}
		}
	}
}

func (w *world) everywhere(test func(*attempt) bool) (found []*attempt) {
	for i := range w.browsers {
		found = append(found, w.browsers[i].where(test)...)
	}
	return found
}

// checkSessions tries every session that any browser was ever given.
func (w *world) checkSessions() {
	for _, t := range w.tabs { // what is under way may take effect at any moment
		if t.release != nil && t.action == endSessions {
			w.watchEndSessions(people[t.person].Subject.ID)
		} else if t.release != nil && t.logout != nil && t.attempt == nil {
			excuse(t.attempts)
		}
	}
	for i, a := range w.everywhere(hasSession) {
		before := func(end time.Time) bool { return time.Now().Add(margin).Before(end) }
		after := func(end time.Time) bool { return time.Now().Add(-margin).After(end) }
		switch works := w.works(a.cookies, i+len(w.tabs)); {
		case works && a.mustEnd != "":
			w.breach(a.mustEnd, a)
		case works && a.isOneOf(a.endedAs):
			w.breach(outlivesEnd, a)
		case works && (after(a.deadFrom) || after(a.limit)):
			w.breach(outlivesItsTime, a)
		case works && after(a.firstEnd):
			w.seen[outlived]++
		case works, a.excused():
		case before(a.liveUntil) && before(a.limit):
			w.breach(endsByItself, a)
		default:
			w.seen[expired]++
		}
	}
}

// works asks in a way that is no activity, and that meets no fault.
func (w *world) works(cookies jar, turn int) bool {
	r := httptest.NewRequestWithContext(context.WithValue(w.t.Context(), probeKey{}, true), http.MethodGet, baseURL+"/saml/session", nil)
	cookies.addTo(r)
	answer := httptest.NewRecorder()
	w.instances[turn%len(w.instances)].ServeHTTP(answer, r)
	return answer.Code == http.StatusOK
}
