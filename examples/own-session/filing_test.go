package main

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// forFiling has the settings that docs/filing.md asks for.
func forFiling(config *websso.Config) {
	config.KeepAssertion = true
	config.SessionLifetime = 8 * time.Hour
}

// withFiling adds a guarded route, which answers 200 if it has the assertion that a filing needs.
func withFiling(s *service) http.Handler {
	post := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, err := s.sso.Assertion(r); err != nil {
			unavailable(w, r, err)
		}
	})
	mux := http.NewServeMux()
	mux.Handle("/", s.routes())
	mux.Handle("POST /subjects/{subject}/filings/{filing}", s.sessions.LoadAndSave(s.origins.Handler(s.guardFiling(post))))
	return mux
}

func (v visit) fileForJana() testkit.Page {
	return v.Post(fmt.Sprintf("%s/subjects/%s/filings/1", v.url, upvstest.Self().Subject.ID), nil, "Accept", "application/json")
}

// logInAgain follows a refusal's link, as the button for a login in a new tab does. It does not pass /login.
func (v visit) logInAgain(refusal testkit.Page, persona string) {
	v.Follow(v.Pick(v.Follow(v.Get(refusal.Problem().LoginURL)), persona))
}

// withOldLogin runs a test on the refusal of a filing that Jana sends too long after her login. It does so
// while upvsauth still has its session, and after it has lost it.
func withOldLogin(t *testing.T, test func(v visit, refusal testkit.Page)) {
	withShortSession := func(config *websso.Config) { config.KeepAssertion = true }
	for code, edit := range map[middleware.Code]func(*websso.Config){
		middleware.CodeInsufficientAuthentication: forFiling,
		middleware.CodeUnauthenticated:            withShortSession,
	} {
		t.Run(string(code), func(t *testing.T) {
			t.Parallel()
			v := newVisit(t, edit)
			v.logIn("self")
			v.fileForJana().Want(t, 200, "")
			v.clock.Advance(expired)
			test(v, v.fileForJana().Want(t, 401, code))
		})
	}
}

func TestTheSamePersonLogsInAgainToFile(t *testing.T) {
	t.Parallel()
	withOldLogin(t, func(v visit, refusal testkit.Page) {
		v.logInAgain(refusal, "self")
		v.fileForJana().Want(v.t, 200, "")
		v.wantHome(jana)

		v.logOutAtIdP()
		v.wantHome(nobody)
	})
}

func TestAnotherPersonWhoLogsInToFileGetsNoAccount(t *testing.T) {
	t.Parallel()
	withOldLogin(t, func(v visit, refusal testkit.Page) {
		v.logInAgain(refusal, "other-citizen")
		v.wantHome(nobody)
		v.fileForJana().Want(v.t, 403, middleware.CodeSubjectMismatch)
		v.wantHome(nobody)
	})
}
