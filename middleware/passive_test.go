package middleware_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestPassiveDoesNotKeepASessionAlive(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, func(c *websso.Config) { c.IdleTimeout, c.SessionLifetime = 20*time.Minute, 8*time.Hour })
	a := &api{Service: s, t: t}
	auth := testkit.Must(middleware.New(middleware.Config{Authenticators: []middleware.Authenticator{s.SSO}}))
	for name, c := range map[string]struct {
		handler http.Handler
		extends bool
	}{
		"Required":         {auth.Required(show), true},
		"Passive":          {auth.Passive(show), false},
		"outside Required": {auth.Passive(auth.Required(show)), false},
		"inside Required":  {auth.Required(auth.Passive(show)), true},
	} {
		b, _ := s.LogIn(upvstest.Self())
		address := a.serve(c.handler)
		s.Clock.Advance(15 * time.Minute)
		b.Get(address).Want(t, 200, "")
		s.Clock.Advance(15 * time.Minute)
		if s.LoggedIn(b) != c.extends {
			t.Errorf("%s: the session lives: %v", name, !c.extends)
		}
	}
	strong := a.serve(auth.Passive(middleware.RequireMinACR(3)(show)))
	testkit.WantText(t, a.call(strong, "").Want(t, 401, middleware.CodeUnauthenticated).Problem().LoginURL, "level=3")
}
