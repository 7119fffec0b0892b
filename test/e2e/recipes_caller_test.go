package e2e

import (
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

func TestAFlooderCannotNameItselfThroughARecipe(t *testing.T) {
	t.Setenv("SECRET", "s")
	issuer := httptest.NewServer(testkit.Body([]byte(`{"active":false}`)))
	defer issuer.Close()
	config := `
trusted_proxies: 127.0.0.1
bearer: {introspection: [{issuer: "urn:a", url: "` + issuer.URL + `", client_id: a, client_secret: {env: SECRET}, audiences: a, max_misses: 1}]}
routes: [{match: /, delegation: any}]
`
	try := func(way, text string) func(*testing.T) {
		return func(t *testing.T) {
			f, forged := startGateway(t, way, proc.Port(t), config), 0
			f.startProxy(text)
			sendFrom := func(loopback string) testkit.Page {
				b, dialer := testkit.NewBrowser(t), net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(loopback)}}
				b.Client.Transport = &http.Transport{DialContext: dialer.DialContext, DisableKeepAlives: true}
				forged++
				return b.Get(f.url+"/page?strict", "Accept", "application/json", "Authorization", "Bearer "+rand.Text(), "X-Forwarded-For", fmt.Sprintf("2001:db8:%x::1", forged))
			}
			proc.Eventually(t, "the flooder is refused", func() bool {
				answer := sendFrom("127.0.0.2")
				return answer.Status == http.StatusServiceUnavailable && answer.Header.Get("Retry-After") != ""
			})
			if forged > 60 {
				t.Error("the flooder has passed for many callers, until they used up the reserve")
			}
			if text == recipe(way) {
				sendFrom("127.0.0.3").Want(t, 401, middleware.CodeInvalidToken)
			}
		}
	}
	for _, way := range ways {
		t.Run(way, try(way, recipe(way)))
	}
	t.Run("released nginx", try("nginx", releasedRecipe(t, "nginx")))
}
