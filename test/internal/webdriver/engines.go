package webdriver

import (
	"bufio"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// Engine is a browser and its driver.
type Engine struct {
	Name string
	// NoPageCache turns the back-forward cache off, so that Back loads a page again.
	NoPageCache bool
	// RestoresTabs makes the browser open its tabs again after [Session.Restart]. WebKit's cannot.
	RestoresTabs bool

	prepare func(t *testing.T, e Engine, home, port string) (driver *exec.Cmd, capabilities Object)
}

// The engines.
var (
	Chromium = Engine{Name: "chromium", prepare: chromium}
	Firefox  = Engine{Name: "firefox", prepare: firefox}
	WebKit   = Engine{Name: "webkit", prepare: webKit}
)

// The size of a small phone, which each browser's window can take.
const (
	PhoneWidth  = 320
	PhoneHeight = 800
)

// Start opens the browser with a new profile, in English. It accepts any certificate,
// and can reach only loopback: all else goes to a proxy that refuses it.
func (e Engine) Start(t *testing.T) *Session {
	t.Helper()
	deadEnd := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "only loopback", http.StatusForbidden) }))
	t.Cleanup(deadEnd.Close)
	proxy := deadEnd.Listener.Addr().String()

	// A test's own folder has too long a name for Chromium's socket.
	home := testkit.Must(os.MkdirTemp("", "browser-")) //nolint:usetesting // as above
	t.Cleanup(func() { _ = os.RemoveAll(home) })
	port := proc.Port(t)
	driver, capabilities := e.prepare(t, e, home, port)
	driver.Env = append(driver.Env, "HOME="+home, "TMPDIR="+home, "XDG_RUNTIME_DIR="+home, "LANGUAGE=en", "LC_ALL=C")
	if e.Name == "webkit" { // which at times crashes on the capability, as it reads noProxy
		driver.Env = append(driver.Env, "http_proxy=http://"+proxy, "https_proxy=http://"+proxy, "no_proxy=localhost,127.0.0.1")
	} else {
		capabilities["proxy"] = Object{"proxyType": "manual", "httpProxy": proxy, "sslProxy": proxy, "noProxy": []string{"localhost", ".localhost", "127.0.0.1"}}
	}
	driver.SysProcAttr, driver.WaitDelay = &syscall.SysProcAttr{Setpgid: true}, time.Second
	proc.Serve(t, driver, port)
	t.Cleanup(func() { _ = syscall.Kill(-driver.Process.Pid, syscall.SIGKILL) })

	capabilities["acceptInsecureCerts"] = true
	capabilities["pageLoadStrategy"] = "none"
	capabilities["unhandledPromptBehavior"] = "ignore"
	s := &Session{Engine: e, driverURL: "http://127.0.0.1:" + port, capabilities: capabilities}
	if err := s.launch(); err != nil {
		t.Fatal(err)
	}
	return s
}

func chromium(t *testing.T, e Engine, home, port string) (*exec.Cmd, Object) {
	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--disable-component-update", "--accept-lang=en",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE *.localhost, EXCLUDE 127.0.0.1",
	}
	if e.NoPageCache {
		args = append(args, "--disable-back-forward-cache")
	}
	if e.RestoresTabs {
		args = append(args, "--restore-last-session", "--user-data-dir="+filepath.Join(home, "profile"))
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox")
	}
	return proc.Command(t, nil, "chromedriver", "--port="+port), Object{"goog:chromeOptions": Object{
		"binary": proc.Command(t, nil, "chromium").Path, "args": args,
		"mobileEmulation": Object{"deviceMetrics": Object{"width": PhoneWidth, "height": PhoneHeight, "pixelRatio": 1, "mobile": false, "touch": false}},
	}}
}

func firefox(t *testing.T, e Engine, home, port string) (*exec.Cmd, Object) {
	profile := filepath.Join(home, "profile")
	writeStyle(filepath.Join(profile, "chrome", "userChrome.css"), ":root { min-width: 0 !important } #navigator-toolbox { display: none !important }")
	cachedPages, startPage := 3, 0
	if e.RestoresTabs {
		startPage = 3
	}
	if e.NoPageCache {
		cachedPages = 0
	}
	return proc.Command(t, []string{"MOZ_CRASHREPORTER_DISABLE=1"}, proc.FromConda("geckodriver", "0.37.1"), "--port", port, "--websocket-port", "0"), Object{"moz:firefoxOptions": Object{
		"binary": proc.Command(t, nil, "firefox-esr").Path, "args": []string{"--headless", "--profile", profile},
		"prefs": Object{
			"toolkit.legacyUserProfileCustomizations.stylesheets": true,

			"browser.sessionhistory.max_total_viewers":         cachedPages,
			"docshell.shistory.bfcache.allow_unload_listeners": true, // which the driver adds as it clicks

			"browser.startup.page":                       startPage,
			"intl.accept_languages":                      "en",
			"app.update.disabledForTesting":              true,
			"app.normandy.enabled":                       false,
			"datareporting.policy.dataSubmissionEnabled": false,
			"toolkit.telemetry.enabled":                  false,
			"network.captive-portal-service.enabled":     false,
			"network.connectivity-service.enabled":       false,
			"network.proxy.allow_bypass":                 false,
			"network.proxy.failover_direct":              false,
			"network.dns.forceResolve":                   "127.0.0.1",
			"browser.chrome.site_icons":                  false,
			"network.trr.mode":                           5,
		},
	}}
}

func webKit(t *testing.T, e Engine, home, port string) (*exec.Cmd, Object) {
	writeStyle(filepath.Join(home, ".config", "gtk-3.0", "gtk.css"), "* { min-width: 0; padding: 0; margin: 0; border: 0; font-size: 8px }")
	env := []string{"DISPLAY=" + startDisplay(t), "GDK_BACKEND=x11", "NO_AT_BRIDGE=1", "GSETTINGS_BACKEND=memory"}
	capabilities := Object{}
	if e.NoPageCache {
		browsers := testkit.Must(filepath.Glob("/usr/lib/*/webkit2gtk-4.[01]/MiniBrowser"))
		if len(browsers) == 0 {
			t.Fatal("WebKit's MiniBrowser is not installed")
		}
		capabilities["webkitgtk:browserOptions"] = Object{"binary": browsers[0], "args": []string{"--automation", "--enable-page-cache=false"}}
	}
	return proc.Command(t, env, "WebKitWebDriver", "--port="+port), capabilities
}

// writeStyle styles a browser's toolbar, which would keep its window wider than a phone.
func writeStyle(path, style string) {
	testkit.Must(0, os.MkdirAll(filepath.Dir(path), 0o700))
	testkit.Must(0, os.WriteFile(path, []byte(style), 0o600))
}

// startDisplay serves WebKit, which has no headless mode.
func startDisplay(t *testing.T) string {
	cmd := proc.Command(t, nil, "Xvfb", "-displayfd", "1", "-noreset", "-nolisten", "tcp", "-screen", "0", "1024x1024x24")
	out := testkit.Must(cmd.StdoutPipe())
	testkit.Must(0, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_ = cmd.Wait()
	})
	number, err := bufio.NewReader(out).ReadString('\n')
	if err != nil {
		t.Fatalf("Xvfb names no display: %v", err)
	}
	return ":" + strings.TrimSpace(number)
}
