package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// searchPath returns a tab's own path and query, of size bytes.
func searchPath(tab, size int) string {
	return (fmt.Sprintf("/search?tab=%d", tab) + strings.Repeat("&filter=a%2Cb,c-d", size))[:size-3] + "000"
}

var loginButton = regexp.MustCompile(`class="button"[^>]* href="([^"]+)"`)

func TestFortyTabsBehindNginx(t *testing.T) {
	const tabs = 40
	for name, c := range map[string]struct {
		longTab int
		post    bool
	}{
		"the longest URL first": {0, false},
		"the longest URL last":  {tabs - 1, false},
		"by the POST binding":   {tabs - 1, true},
	} {
		t.Run(name, func(t *testing.T) {
			port := proc.Port(t)
			base := "http://localhost:" + port
			s := testkit.NewService(t, func(config *websso.Config) { config.BaseURL, config.PreferPOST = base, c.post })
			proc.StartNginx(t, port, "location / { proxy_pass "+s.URL+"; }")

			// At once means that no tab sends a cookie that another got. A jar for each makes
			// that certain, and the browser then takes all their cookies.
			b := testkit.NewBrowser(t)
			var paths [tabs]string
			var logins [tabs]*testkit.Exchange
			for i := range tabs {
				if paths[i] = searchPath(i, 700); i == c.longTab {
					paths[i] = searchPath(i, 2000)
				}
				logins[i] = s.Begin(testkit.NewBrowser(t), paths[i])
				b.Client.Jar.SetCookies(testkit.Must(url.Parse(base)), logins[i].Started.Cookies)
			}
			b.Get(base+"/optional").Want(t, http.StatusOK, "")
			size := 0
			for _, cookie := range b.Cookies(base) {
				size += len(cookie.String() + "; ")
			}
			if size >= 4096 {
				t.Errorf("the cookies take %d bytes", size)
			}

			var retries []string
			for i, x := range logins {
				page := x.Deliver(b, x.Success(upvstest.Self()))
				if page.Status == http.StatusSeeOther || i == tabs-1 {
					page = b.Follow(page.Want(t, http.StatusSeeOther, "")).Want(t, http.StatusOK, "")
					if !strings.HasSuffix(page.Body, "uri="+paths[i]) {
						t.Errorf("tab %d came back to another page: %s", i, page.Body)
					}
					continue
				}
				button := loginButton.FindStringSubmatch(page.Want(t, http.StatusBadRequest, middleware.CodeLoginExpired).Body)
				if button == nil {
					t.Fatalf("tab %d is offered no other try:\n%s", i, page.Body)
				}
				retries = append(retries, strings.TrimPrefix(button[1], base))
			}
			t.Logf("%d bytes of cookies; %d tabs lost their place", size, len(retries))
			if len(retries) == 0 {
				t.Fatal("no tab lost its place, so another try is not tested")
			}
			for _, retry := range retries {
				x := s.Begin(b, retry)
				page := b.Follow(x.Deliver(b, x.Success(upvstest.Statutory())).Want(t, http.StatusSeeOther, ""))
				testkit.WantText(t, page.Want(t, http.StatusOK, "").Body, "delegation=statutory")
			}
		})
	}
}

// Without these limits, the test above would show nothing.
func TestNginxHasItsDefaultLimits(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Echo", r.Header.Get("Echo"))
	}))
	defer server.Close()
	port := proc.Port(t)
	proc.StartNginx(t, port, "location / { proxy_pass "+server.URL+"; }")
	b, base := testkit.NewBrowser(t), "http://127.0.0.1:"+port
	b.Get(base, "Cookie", strings.Repeat("a", 8000), "Echo", strings.Repeat("a", 3900)).Want(t, http.StatusOK, "")
	b.Get(base, "Cookie", strings.Repeat("a", 8200)).Want(t, http.StatusBadRequest, "")
	b.Get(base, "Echo", strings.Repeat("a", 4100)).Want(t, http.StatusBadGateway, "")
}
