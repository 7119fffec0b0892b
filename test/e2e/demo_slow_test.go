package e2e

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// slowProxy stands in front of the demo, and can keep one form waiting as a busy server would.
type slowProxy struct {
	demo http.Handler

	mu   sync.Mutex
	hold *heldForm
}

// heldForm has a channel for each step of the form that is kept waiting.
type heldForm struct {
	first                      sync.Once
	arrived, released, handled chan struct{}
}

func newSlowProxy(port string) *slowProxy {
	demo := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: "127.0.0.1:" + port})
	demo.ModifyResponse = func(answer *http.Response) error { // so that whileHeld can fetch from a refusal's page
		const name = "Content-Security-Policy"
		if policy := answer.Header.Get(name); policy != "" && !strings.Contains(policy, "connect-src") {
			answer.Header.Set(name, policy+"; connect-src 'self'")
		}
		return nil
	}
	return &slowProxy{demo: demo}
}

// holdNextForm keeps the next form from the demo. The function that it returns hands the form over,
// even if the browser has stopped waiting, and returns when the demo has answered.
func (p *slowProxy) holdNextForm(t *testing.T) (release func()) {
	hold := &heldForm{arrived: make(chan struct{}), released: make(chan struct{}), handled: make(chan struct{})}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.hold = hold
	let := sync.OnceFunc(func() { close(hold.released) })
	t.Cleanup(let)
	return func() {
		let()
		<-hold.handled
	}
}

func (p *slowProxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	hold := p.hold
	p.mu.Unlock()
	if r.URL.Path == "/form-is-held" {
		select {
		case <-hold.arrived:
		case <-r.Context().Done():
		}
		return
	}
	first := false
	if hold != nil && r.Method == http.MethodPost && strings.Contains(r.URL.Path, "/fee") {
		hold.first.Do(func() { first = true })
	}
	if first {
		defer close(hold.handled)
		r.Body = io.NopCloser(bytes.NewReader(testkit.Must(io.ReadAll(r.Body))))
		close(hold.arrived)
		<-hold.released
		// ReverseProxy watches the connection itself unless the context can be cancelled.
		ctx, cancel := context.WithCancel(context.WithoutCancel(r.Context()))
		defer cancel()
		r = r.WithContext(ctx)
	}
	p.demo.ServeHTTP(w, r)
}

// whileHeld clicks, and runs a script once the proxy holds the form. The page has to do both,
// because the driver takes no command while a navigation waits.
func (b tab) whileHeld(selector, script string) tab {
	b.t.Helper()
	return b.leave(`const button = document.querySelector("` + selector + `");
		button.click();
		fetch("/form-is-held").then(() => {` + script + `})`)
}

func TestSlowDemoFilesEachFormOnce(t *testing.T) {
	port := proc.Port(t)
	proxy := newSlowProxy(port)
	front := httptest.NewServer(proxy)
	t.Cleanup(front.Close)
	proc.Serve(t, proc.Command(t, nil, built(t, "./examples/demo"), "-port", port, "-idp-port", "0", "-proxy-url", front.URL), port)
	d, b := demo{t, front.URL}, newChromium(t)
	b.open(d.url + "/fee").see(picker).click("[value=self]").see("Declaration for the fee")

	// Each case files a new form with the same text, so the list must grow by exactly one.
	filings := 0
	try := func(name string, send func(t *testing.T, b tab)) {
		t.Run(name, func(t *testing.T) {
			b := tab{t, b.browser, b.handle}
			send(t, b.open(d.url+"/fee").fillIn())
			before := filings
			filings = strings.Count(b.open(d.url+"/").see("Filed declarations").ask("document.body.innerText"), address)
			if filings != before+1 {
				t.Errorf("the form is filed %d times", filings-before)
			}
		})
	}
	try("a double click", func(t *testing.T, b tab) {
		release := proxy.holdNextForm(t)
		b.whileHeld("#file", "button.click()").see(filed, address)
		release()
	})
	try("Back and File while the first request waits", func(t *testing.T, b tab) {
		release := proxy.holdNextForm(t)
		b.whileHeld("#file", `location.assign("/guards")`).see("admitted")
		b.back().see("Declaration for the fee").until(`document.querySelector("[name=address]").value`).click("#file").see(filed, address)
		release()
	})
	try("Back after the confirmation", func(_ *testing.T, b tab) {
		b.click("#file").see(filed, address)
		// A browser either fetches the page anew and gets the confirmation, or shows the form from a cache.
		if b.back().see(d.url).ask(`document.querySelector("#file")`) != "null" {
			b.click("#file")
		}
		b.see(filed, address)
	})
	try("sending a refused form again", func(t *testing.T, b tab) {
		demo{t, d.url}.pass(25)
		b.click("#file").see("Nothing was sent").tabFrom("#login").see(picker).click("[value=self]").closes()
		release := proxy.holdNextForm(t)
		// The button is off by the second click, so the impatient person reloads too.
		b.see(readyToGo).whileHeld("#resend", "button.click(); location.reload()").see(filed, address)
		release()
	})
}
