package middleware_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// stream opens one under a fake timer, sees it last for a minute, calls end, and
// returns the cause with which it is cancelled within five more seconds.
func stream(t *testing.T, auth *middleware.Auth, header, value string, end func()) (cause error) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		r, ended := httptest.NewRequestWithContext(ctx, http.MethodGet, "/", nil), make(chan error, 1)
		r.Header.Set(header, value)
		go auth.Required(middleware.CancelAtEnd(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			clear(r.Header)
			<-r.Context().Done()
			ended <- context.Cause(r.Context())
		}))).ServeHTTP(httptest.NewRecorder(), r)
		select {
		case err := <-ended:
			t.Fatalf("the stream ended early: %v", err)
		case <-time.After(time.Minute + time.Second):
		}
		end()
		select {
		case cause = <-ended:
		case <-time.After(5 * time.Second):
		}
	})
	return cause
}

func wantRefusal(t *testing.T, cause error, code middleware.Code) {
	t.Helper()
	if refusal, ok := errors.AsType[*middleware.Refusal](cause); !ok || refusal.Code != code {
		t.Errorf("the cause is %v, want %s", cause, code)
	}
}

func TestStreamEndsWithItsToken(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	token := a.bearer(testkit.JSON{"exp": testkit.Unix(a.Clock.Now().Add(5 * time.Minute))})
	a.call(a.serve(a.auth.Required(show)), token).Want(t, 200, "") // fetches the keys, on the real network
	if cause := stream(t, a.auth, "Authorization", token, func() { a.Clock.Advance(4 * time.Minute) }); cause != nil {
		t.Errorf("a live token's stream ends: %v", cause)
	}
	cause := stream(t, a.auth, "Authorization", token, func() { a.Clock.Advance(2 * time.Minute) })
	wantRefusal(t, cause, middleware.CodeInvalidToken)
	testkit.WantError(t, cause, "expired")
}

func TestStreamEndsWithItsSessionAndIsNoActivity(t *testing.T) {
	t.Parallel()
	s := testkit.NewService(t, func(c *websso.Config) { c.IdleTimeout, c.SessionLifetime = 10*time.Minute, time.Hour })
	cookie := func() string {
		b, _ := s.LogIn(upvstest.Delegated())
		return b.Cookies(s.URL)[0].String()
	}
	wantRefusal(t, stream(t, s.Auth, "Cookie", cookie(), func() {
		testkit.Must(0, s.SSO.EndSessions(context.Background(), upvstest.Delegated().Actor.ID))
	}), middleware.CodeUnauthenticated)

	wantRefusal(t, stream(t, s.Auth, "Cookie", cookie(), func() {
		s.Clock.Advance(6 * time.Minute)
		<-time.After(time.Minute)
		s.Clock.Advance(6 * time.Minute)
	}), middleware.CodeUnauthenticated)
}

func TestCancelAtEndPassesAnonymousRequests(t *testing.T) {
	t.Parallel()
	a := newAPI(t)
	testkit.WantText(t, a.call(a.serve(a.auth.Optional(middleware.CancelAtEnd(show))), "").Want(t, 200, "").Body, "false")
}
