// Package e2e tests upvsauth against software that we did not write: Chromium,
// SimpleSAMLphp, xmlsec1, oidc-provider, Redis, nginx and the go command.
package e2e

import (
	"context"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/target"
	"github.com/chromedp/chromedp"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// tab is one tab of a real Chromium.
type tab struct {
	t   *testing.T
	ctx context.Context
}

// newChromium starts a browser with a new profile, which can reach only loopback.
func newChromium(t *testing.T) tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(proc.Command(t, nil, "chromium").Path), chromedp.DisableGPU,
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("accept-lang", "en"),
	)
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), 3*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	return tab{t, ctx}.newTab()
}

func (b tab) newTab() tab {
	ctx, cancel := chromedp.NewContext(b.ctx)
	b.t.Cleanup(cancel)
	opened := tab{b.t, ctx}
	opened.do(chromedp.Navigate("about:blank"))
	return opened
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

// run evaluates a script for its effect.
func (b tab) run(script string) {
	b.t.Helper()
	if _, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](script+"; true")); err != nil {
		b.t.Fatal(script, err)
	}
}

// leave runs a script that navigates. The mark keeps see from reading the old page.
func (b tab) leave(script string) tab {
	b.t.Helper()
	b.run("window.left = true; setTimeout(() => {" + script + "})")
	return b
}

func (b tab) open(url string) tab { return b.leave("location.href = " + testkit.Quote(url)) }

func (b tab) click(selector string) tab {
	return b.leave("document.querySelector(" + testkit.Quote(selector) + ").click()")
}

// logOut posts a form from the service's current page.
func (b tab) logOut(returnTo string) tab {
	return b.leave(`document.body.innerHTML = '<form method=post action=/saml/logout><input name=return value=` + returnTo + `></form>'; document.forms[0].submit()`)
}

// ask evaluates a script for its text.
func (b tab) ask(script string) string {
	b.t.Helper()
	return testkit.Must(chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+script+")")))
}

// until waits for a script to be true.
func (b tab) until(script string) tab {
	b.t.Helper()
	proc.Eventually(b.t, script, func() bool {
		done, _ := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+script+")"))
		return done
	})
	return b
}

// newWindow returns the tab that a person's action opens.
func (b tab) newWindow(action chromedp.Action[chromedp.Void]) tab {
	b.t.Helper()
	known := map[target.ID]bool{}
	for _, info := range testkit.Must(chromedp.Targets(b.ctx)) {
		known[info.TargetID] = true
	}
	b.do(toFront, action)
	var id target.ID
	proc.Eventually(b.t, "a tab opens", func() bool {
		for _, info := range testkit.Must(chromedp.Targets(b.ctx)) {
			if info.Type == "page" && !known[info.TargetID] {
				id = info.TargetID
			}
		}
		return id != ""
	})
	ctx, cancel := chromedp.NewContext(b.ctx, chromedp.WithTargetID(id))
	b.t.Cleanup(cancel)
	return tab{b.t, ctx}
}

// onAPhone fails if the page is wider than a small phone, and saves a picture of it
// in the folder UPVS_SCREENSHOTS, if that is set.
func (b tab) onAPhone(name string) tab {
	b.t.Helper()
	b.do(toFront, chromedp.EmulateViewport(320, 568))
	if over := b.ask("document.documentElement.scrollWidth - document.documentElement.clientWidth"); over != "0" {
		b.t.Errorf("%s is %s pixels too wide", name, over)
	}
	if dir := os.Getenv("UPVS_SCREENSHOTS"); dir != "" {
		write(b.t, dir, name+".png", testkit.Must(chromedp.Run(b.ctx, chromedp.FullScreenshot(100))))
	}
	return b
}

// see waits for a page whose URL and text hold all of parts.
func (b tab) see(parts ...string) tab {
	b.t.Helper()
	var page string
	defer func() {
		if b.t.Failed() {
			b.t.Logf("the page is: %.1500s", page)
		}
	}()
	proc.Eventually(b.t, "the page shows "+strings.Join(parts, ", "), func() bool {
		// While the tab navigates this fails, and is tried again.
		page, _ = chromedp.Run(b.ctx, chromedp.Evaluate[string](
			`window.left || document.readyState != "complete" ? "" : location.href + "\n" + document.body.innerText`))
		for _, part := range parts {
			if !strings.Contains(page, part) {
				return false
			}
		}
		return true
	})
	return b
}

var toFront = chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
	_, err := chromedp.Call(ctx, page.BringToFront, cdp.Empty{})
	return err
})
