package gateway_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/upvstest"
)

func TestARouteWithoutActivityDoesNotKeepASessionAlive(t *testing.T) {
	t.Parallel()
	r := newRig(t, "  - {match: /optional", `  - {match: /count, delegation: any, activity: false}
  - {match: /poll/, access: optional, delegation: any, activity: false}
  - {match: /poll/save.json, delegation: any, activity: true}
  - {match: /optional`)
	r.inEveryMode(func(t *testing.T, send sender) {
		for path, extends := range map[string]bool{"/page": true, "/count": false, "/count.json": false, "/poll/a": false, "/poll/save.json": true} {
			session := r.session(upvstest.Self())
			r.clock.Advance(15 * time.Minute)
			send("GET "+path, session).Want(t, 200, "")
			r.clock.Advance(15 * time.Minute)
			if lives := send("GET /page", session).Status == http.StatusOK; lives != extends {
				t.Errorf("after %s the session lives: %v", path, lives)
			}
		}
	})
}
