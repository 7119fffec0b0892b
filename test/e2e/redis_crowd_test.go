package e2e

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// crowd logs in, reads and logs out both ways, all at once, on two instances. It
// fails the test on any answer that contradicts an earlier one.
type crowd struct {
	t         *testing.T
	instances [2]*testkit.Service
	stop      func()

	mu     sync.Mutex
	people []*person
	counts map[string]int // by step, and by step and " failed"
	owed   map[string]int // how many people a logout step may take although too few are there
}

type person struct {
	browser, copied *testkit.Browser // the copy keeps its cookie
	login           saml2.Login
	leaving, left   bool // under crowd.mu
}

const (
	stepLogin     = "login"
	stepRead      = "read"
	stepLogout    = "logout"
	stepIdPLogout = "IdP's logout"

	// So many never log out, and so many more are kept for the logouts that a test waits
	// for while logins fail. Any other logout waits for a login, whichever is the faster.
	stayers, leavers = 5, 30
)

var allSteps = []string{stepLogin, stepRead, stepLogout, stepIdPLogout}

func failed(steps ...string) (names []string) {
	for _, step := range steps {
		names = append(names, step+" failed")
	}
	return names
}

func startCrowd(t *testing.T, store func() websso.Store) *crowd {
	c := &crowd{t: t, counts: map[string]int{}, owed: map[string]int{}}
	c.instances[0] = instance(t, store(), nil)
	c.instances[1] = instance(t, store(), c.instances[0])
	ctx, cancel := context.WithCancel(t.Context())
	var workers sync.WaitGroup
	c.stop = func() { cancel(); workers.Wait() }
	t.Cleanup(c.stop)
	repeat := func(step func(s *testkit.Service, round int)) {
		workers.Go(func() {
			for round, pace := 0, time.Tick(30*time.Millisecond); ctx.Err() == nil; round++ {
				step(c.instances[round%2], round)
				<-pace
			}
		})
	}
	for range 2 { // one for each way of logging out
		repeat(func(s *testkit.Service, _ int) { c.logIn(s) })
	}
	repeat(func(s *testkit.Service, round int) {
		// The latest changes are the likeliest to be lost.
		if people := c.everyone(); len(people) > 0 {
			c.read(s, people[len(people)-1-round/2%min(len(people), 2*leavers)])
		}
	})
	repeat(c.leave(stepLogout, func(s *testkit.Service, p *person) bool {
		page := p.browser.Post(s.URL+"/saml/logout", nil)
		if page.Status == 503 {
			return false
		}
		if page.Next() == nil {
			t.Errorf("a logout got %d %s, and did not reach the IdP", page.Status, page.Problem().Code)
		}
		return true
	}))
	repeat(c.leave(stepIdPLogout, func(s *testkit.Service, p *person) bool {
		idp := s.IdP(testkit.Key("idp")) // a request that failed comes again with its ID
		request := testkit.Must(idp.LogoutRequest(idp.Peer.Logout.Pick(true), "_out"+p.login.SessionIndex, p.login, ""))
		return obeyed(t, testkit.NewBrowser(t).Post(s.URL+"/saml/slo", request.Form))
	}))
	return c
}

// obeyed reports whether the page tells the IdP that its logout succeeded.
func obeyed(t *testing.T, page testkit.Page) bool {
	answer := testkit.Receive(t, page.Want(t, 200, "").Next(), "LogoutResponse")
	return strings.HasSuffix(answer.Root.FindElement("Status/StatusCode").SelectAttrValue("Value", ""), ":Success")
}

func (c *crowd) everyone() []*person {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.people)
}

func (c *crowd) count(step string, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !ok {
		step = failed(step)[0]
	}
	c.counts[step]++
}

func (c *crowd) logIn(s *testkit.Service) {
	b := testkit.NewBrowser(c.t)
	x := c.instances[0].Begin(b, "/saml/login")
	page := b.Send(saml2.Post(x.Success(upvstest.Self()), s.URL+"/saml/acs", ""))
	if c.count(stepLogin, page.Status == 303); page.Status != 303 {
		page.Want(c.t, 503, middleware.CodeUnavailable)
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.people = append(c.people, &person{browser: b, copied: b.Clone(s.URL), login: x.Login})
}

// read reports whether it got a verdict.
func (c *crowd) read(s *testkit.Service, p *person) bool {
	c.mu.Lock()
	left := p.left
	c.mu.Unlock()
	status := p.copied.Get(s.URL, "Accept", "").Status
	c.count(stepRead, status != 503)
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case status == 200 && left:
		c.t.Error("a confirmed logout came undone")
	case status == 401 && !p.leaving:
		c.t.Error("a live session got 401")
	case status != 200 && status != 401 && status != 503:
		c.t.Errorf("a read got %d", status)
	}
	return status != 503
}

// leave returns a step that logs the newest person out, trying until it is confirmed.
func (c *crowd) leave(step string, logOut func(*testkit.Service, *person) bool) func(*testkit.Service, int) {
	var p *person
	return func(s *testkit.Service, _ int) {
		if p == nil {
			p = c.take(step)
		}
		if p == nil {
			return
		}
		confirmed := logOut(s, p)
		if c.count(step, confirmed); confirmed {
			c.mu.Lock()
			defer c.mu.Unlock()
			p.left, p = true, nil
		}
	}
}

// take returns the newest person for a logout, or nil if none can be spared.
func (c *crowd) take(step string) *person {
	c.mu.Lock()
	defer c.mu.Unlock()
	present := c.present()
	if len(present) <= stayers || len(present) <= stayers+leavers && c.owed[step] <= 0 {
		return nil
	}
	c.owed[step]--
	p := present[len(present)-1]
	p.leaving = true
	return p
}

// present returns those whom no logout has taken. The caller holds c.mu.
func (c *crowd) present() []*person {
	return slices.DeleteFunc(slices.Clone(c.people), func(p *person) bool { return p.leaving })
}

// owe lets the steps behind names run n more times, and returns the tally so far.
func (c *crowd) owe(n int, names []string) map[string]int {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, name := range names {
		c.owed[strings.TrimSuffix(name, " failed")] = n
	}
	return maps.Clone(c.counts)
}

func (c *crowd) tally() map[string]int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.counts)
}

// await waits until each of names has been counted n more times.
func (c *crowd) await(n int, names ...string) {
	c.t.Helper()
	before := c.owe(n, names)
	for _, name := range names {
		proc.Eventually(c.t, "there are more of: "+name, func() bool { return c.tally()[name] >= before[name]+n })
	}
}

// awaitAnswers is await for steps that may succeed or fail.
func (c *crowd) awaitAnswers(n int, steps ...string) {
	c.t.Helper()
	before := c.owe(n, steps)
	for _, step := range steps {
		answers := func(counts map[string]int) int { return counts[step] + counts[failed(step)[0]] }
		proc.Eventually(c.t, "there are more answers to: "+step, func() bool { return answers(c.tally()) >= answers(before)+n })
	}
}

// settle waits until everything works, and enough people are there to log out.
func (c *crowd) settle() {
	c.t.Helper()
	c.await(5, allSteps...)
	proc.Eventually(c.t, "enough people are logged in", func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		return len(c.present()) >= stayers+leavers
	})
}

// finish stops the crowd, and reads every session that there has been.
func (c *crowd) finish() {
	c.await(5, allSteps...)
	c.stop()
	c.t.Log(c.tally())
	for i, p := range c.everyone() {
		proc.Eventually(c.t, "a read gets a verdict", func() bool { return c.read(c.instances[i%2], p) })
	}
}
