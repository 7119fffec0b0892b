// Package e2e tests upvsauth against software that we did not write: Chromium, Firefox,
// WebKit, SimpleSAMLphp, xmlsec1, oidc-provider, Redis, nginx and the go command.
package e2e

import (
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/test/internal/webdriver"
)

// The keys, as WebDriver writes them.
const enter, escape = "\uE007", "\uE00C"

// tab is one tab of a real browser.
type tab struct {
	t *testing.T
	*browser
	handle string
}

type browser struct {
	*webdriver.Session
	front string // the tab that takes commands
}

func newChromium(t *testing.T) tab { return firstTab(t, webdriver.Chromium) }

func firstTab(t *testing.T, engine webdriver.Engine) tab {
	b := tab{t: t, browser: &browser{Session: engine.Start(t)}}
	b.handle = b.tabs()[0]
	return b
}

func (b tab) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b tab) toFront() {
	b.t.Helper()
	if b.front != b.handle {
		b.must(b.Do("/window", webdriver.Object{"handle": b.handle}))
		b.front = b.handle
	}
}

func (b tab) tabs() []string {
	b.t.Helper()
	handles, err := webdriver.Call[[]string](b.Session, http.MethodGet, "/window/handles", nil)
	b.must(err)
	return handles
}

// newTab opens a window, because WebKit's driver cannot bring a tab to the front.
func (b tab) newTab() tab {
	b.t.Helper()
	b.toFront()
	opened, err := webdriver.Call[struct{ Handle string }](b.Session, http.MethodPost, "/window/new", webdriver.Object{"type": "window"})
	b.must(err)
	return tab{b.t, b.browser, opened.Handle}
}

func (b tab) close() {
	b.t.Helper()
	b.toFront()
	_, err := webdriver.Call[[]string](b.Session, http.MethodDelete, "/window", nil)
	b.must(err)
}

// forgetCookies deletes those of the page's host.
func (b tab) forgetCookies() {
	b.t.Helper()
	_, err := webdriver.Call[struct{}](b.Session, http.MethodDelete, "/cookie", nil)
	b.must(err)
}

// tabFrom clicks, and returns the tab that this opens.
func (b tab) tabFrom(selector string) tab {
	b.t.Helper()
	known := b.tabs()
	b.press(selector)
	var opened []string
	proc.Eventually(b.t, "a tab opens", func() bool {
		opened = slices.DeleteFunc(b.tabs(), func(handle string) bool { return slices.Contains(known, handle) })
		return len(opened) > 0
	})
	return tab{b.t, b.browser, opened[0]}
}

// evaluate fails while the tab navigates.
func (b tab) evaluate(script string) (string, error) {
	b.t.Helper()
	b.toFront()
	return webdriver.Call[string](b.Session, http.MethodPost, "/execute/sync", webdriver.Object{"script": script, "args": []string{}})
}

// run evaluates a script for its effect.
func (b tab) run(script string) {
	b.t.Helper()
	_, err := b.evaluate(script + `; return ""`)
	b.must(err)
}

// ask evaluates an expression for its text.
func (b tab) ask(expression string) string {
	b.t.Helper()
	text, err := b.evaluate("return String(" + expression + ")")
	b.must(err)
	return text
}

// until waits for an expression to be true.
func (b tab) until(expression string) tab {
	b.t.Helper()
	proc.Eventually(b.t, expression, func() bool {
		got, _ := b.evaluate("return String(Boolean(" + expression + "))")
		return got == "true"
	})
	return b
}

// markLeft keeps see from reading the old page, until Back brings it again.
const markLeft = `window.left = true; addEventListener("pageshow", () => { window.left = false })`

// leave runs a script that navigates.
func (b tab) leave(script string) tab {
	b.t.Helper()
	b.run(markLeft + "; setTimeout(() => {" + script + "}, 50)")
	return b
}

func (b tab) open(url string) tab {
	b.t.Helper()
	b.run(markLeft)
	b.must(b.Do("/url", webdriver.Object{"url": url}))
	return b
}

func (b tab) back() tab {
	b.t.Helper()
	return b.leave("history.back()")
}

func (b tab) onElement(selector, command string, parameters webdriver.Object) tab {
	b.t.Helper()
	b.toFront()
	element, err := b.Find(selector)
	b.must(err)
	b.must(b.Do(element+command, parameters))
	return b
}

// press clicks on something that leaves the document in its place.
func (b tab) press(selector string) tab {
	b.t.Helper()
	return b.onElement(selector, "/click", webdriver.Object{})
}

// click clicks on something that loads another document.
func (b tab) click(selector string) tab {
	b.t.Helper()
	b.run(markLeft)
	return b.press(selector)
}

// fill types into a field, or chooses a file by its path.
func (b tab) fill(selector, text string) tab {
	b.t.Helper()
	return b.onElement(selector, "/value", webdriver.Object{"text": text})
}

// key strikes a key, wherever the focus is.
func (b tab) key(key string) tab {
	b.t.Helper()
	b.toFront()
	strokes := []webdriver.Object{{"type": "keyDown", "value": key}, {"type": "keyUp", "value": key}}
	b.must(b.Do("/actions", webdriver.Object{"actions": []webdriver.Object{{"type": "key", "id": "keys", "actions": strokes}}}))
	return b
}

// logOut posts a form from the service's current page.
func (b tab) logOut(returnTo string) tab {
	return b.leave(`document.body.innerHTML = '<form method=post action=/saml/logout><input name=return value=` + returnTo + `></form>'; document.forms[0].submit()`)
}

// narrow makes the window as wide as a small phone.
func (b tab) narrow() tab {
	b.t.Helper()
	fits := "innerWidth == " + strconv.Itoa(webdriver.PhoneWidth)
	if b.ask(fits) != "true" {
		b.must(b.Do("/window/rect", webdriver.Object{"width": webdriver.PhoneWidth, "height": webdriver.PhoneHeight}))
	}
	return b.until(fits)
}

// onAPhone fails if the page is wider than a small phone, and saves a picture of it
// in the folder UPVS_SCREENSHOTS, if that is set.
func (b tab) onAPhone(name string) tab {
	b.t.Helper()
	if over := b.narrow().ask("document.documentElement.scrollWidth - document.documentElement.clientWidth"); over != "0" {
		b.t.Errorf("%s is %s pixels too wide", name, over)
	}
	if dir := os.Getenv("UPVS_SCREENSHOTS"); dir != "" {
		picture, err := webdriver.Call[[]byte](b.Session, http.MethodGet, "/screenshot", nil)
		b.must(err)
		write(b.t, dir, b.Name+"-"+name+".png", picture)
	}
	return b
}

// see waits for a page whose URL and text hold all of parts.
func (b tab) see(parts ...string) tab {
	b.t.Helper()
	var page string
	var err error
	found := false
	defer func() {
		if !found {
			b.t.Logf("the page is: %.1500s (error: %v)", page, err)
		}
	}()
	proc.Eventually(b.t, "the page shows "+strings.Join(parts, ", "), func() bool {
		page, err = b.evaluate(`return window.left || document.readyState != "complete" ? "" : location.href + "\n" + document.documentElement.innerText`)
		found = page != "" && !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(page, part) })
		return found
	})
	return b
}
