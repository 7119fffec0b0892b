package sessionmodel

import (
	"cmp"
	"context"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/cookie"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

var sessionCookie = cookie.Name(entityID)

// A profile is what the tabs of one browser share.
type profile struct {
	jar        jar
	atIdP      *idpLogin
	attempts   []*attempt
	releasedAt time.Time       // when the store last let go of one of its requests
	lastAnswer *saml2.Outgoing // that it has posted to the ACS
	lastPosted *attempt        // to which that answer belongs
}

// A jar keeps its cookies in the order in which they were first set, and so sends them (RFC 6265, 5.4).
type jar []*http.Cookie

func (j jar) with(cookies []*http.Cookie) jar {
	j = slices.DeleteFunc(slices.Clone(j), isExpired)
	for _, c := range cookies {
		if c.MaxAge != 0 {
			c.Expires = time.Now().Add(time.Duration(c.MaxAge) * time.Second)
		}
		if i := j.index(c.Name); i >= 0 {
			j[i] = c
		} else {
			j = append(j, c)
		}
		j = slices.DeleteFunc(j, isExpired)
	}
	return j
}

func isExpired(c *http.Cookie) bool { return !c.Expires.IsZero() && !time.Now().Before(c.Expires) }

func (j jar) index(name string) int {
	return slices.IndexFunc(j, func(c *http.Cookie) bool { return c.Name == name })
}

// session returns the value of the session's cookie, or "".
func (j jar) session() string {
	if i := j.index(sessionCookie); i >= 0 {
		return j[i].Value
	}
	return ""
}

func (j jar) addTo(r *http.Request) {
	crossSitePOST := r.Method == http.MethodPost && r.Header.Get("Sec-Fetch-Site") == "cross-site"
	for _, c := range j {
		if !isExpired(c) && (!crossSitePOST || c.SameSite == http.SameSiteNoneMode) {
			r.AddCookie(c)
		}
	}
}

// A tab carries out one step, a request at a time.
type tab struct {
	step
	*profile
	next     *saml2.Outgoing // nil at the end
	byScript bool
	fromIdP  bool
	attempt  *attempt
	logout   *logout

	// These describe the call that is under way.
	returned bool
	then     func()
	heldAt   time.Time
	release  chan struct{}
}

func (w *world) hold(t *tab) {
	release := make(chan struct{})
	w.mu.Lock()
	t.heldAt, t.release = time.Now(), release
	w.mu.Unlock()
	<-release
}

// start makes a call in the background, so that the store can hold it.
func (w *world) start(ctx context.Context, t *tab, call func(context.Context), then func()) {
	t.returned, t.then = false, then
	go func() {
		call(context.WithValue(ctx, tabKey{}, t))
		w.mu.Lock()
		defer w.mu.Unlock()
		t.returned = true
	}()
}

// send takes the cookies now, and stores the answer's when it comes.
func (w *world) send(t *tab) {
	r := testkit.Must(dev.Navigation(w.t.Context(), t.next.URL, t.next.Form))
	r.RequestURI = r.URL.RequestURI()
	site, mode, dest := "same-origin", "navigate", "document"
	if t.fromIdP {
		site = "cross-site"
	}
	if t.byScript {
		mode, dest = "cors", "empty"
	}
	r.Header.Set("Sec-Fetch-Site", site)
	r.Header.Set("Sec-Fetch-Mode", mode)
	r.Header.Set("Sec-Fetch-Dest", dest)
	t.jar.addTo(r)

	n, recorder, judge := t.instance(), httptest.NewRecorder(), w.watch(t, r)
	w.logf("  tab %d: %s %s on instance %d, with %s", t.tab, r.Method, r.URL.Path, n, cookieNames(r.Cookies()))
	w.start(r.Context(), t, func(ctx context.Context) { w.instances[n].ServeHTTP(recorder, r.WithContext(ctx)) }, func() {
		cookies := recorder.Result().Cookies()
		page := testkit.Page{Status: recorder.Code, Header: recorder.Header(), Cookies: cookies, Body: recorder.Body.String(), URL: r.URL}
		t.jar = t.jar.with(cookies)
		t.follow(r, page)
		w.logf("    tab %d gets %d %s, sets %s", t.tab, page.Status, page.Problem().Code, cookieNames(cookies))
		judge(page)
	})
}

func (t *tab) instance() uint {
	t.instances >>= 1
	return t.instances & 1
}

// follow ends a tab at the first page of the service's own.
func (t *tab) follow(r *http.Request, page testkit.Page) {
	switch t.next = page.Next(); {
	case t.next == nil:
		// The page that a script gets for its logout makes the whole tab go there.
		if t.action == scriptLogOut && t.byScript && r.Method == http.MethodGet {
			t.next, t.byScript = &saml2.Outgoing{URL: r.URL.String()}, false
		}
	case strings.HasPrefix(t.next.URL, testkit.IdPURL):
		if t.byScript { // which cannot follow to another site
			t.next = nil
		}
	case !strings.HasPrefix(t.next.URL, baseURL+"/saml/"):
		t.next = nil
	}
}

// cookieNames shortens the names for the trace, and marks a deletion with a minus.
func cookieNames(cookies []*http.Cookie) (names []string) {
	for _, c := range cookies {
		name := cmp.Or(strings.TrimPrefix(strings.TrimPrefix(c.Name, sessionCookie), "-"), "session")
		if c.MaxAge < 0 {
			name = "-" + name
		}
		names = append(names, name)
	}
	return names
}
