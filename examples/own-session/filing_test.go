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

// withOldLogin returns Jana's visit, and the refusal of a filing that she sends too long after her login.
func withOldLogin(t *testing.T, code middleware.Code, edit func(*websso.Config)) (visit, testkit.Page) {
	v := newVisit(t, edit)
	v.logIn("self")
	v.fileForJana().Want(t, 200, "")
	v.clock.Advance(expired)
	return v, v.fileForJana().Want(t, 401, code)
}

func TestTheSamePersonLogsInAgainToFile(t *testing.T) {
	t.Parallel()
	v, refusal := withOldLogin(t, middleware.CodeInsufficientAuthentication, forFiling)
	v.logInAgain(refusal, "self")
	v.fileForJana().Want(t, 200, "")
	v.wantHome(jana)

	v.logOutAtIdP()
	v.wantHome(nobody)
}

func TestAnotherPersonWhoLogsInToFileGetsNoAccount(t *testing.T) {
	t.Parallel()
	withShortSession := func(config *websso.Config) { config.KeepAssertion = true } // as if the store had lost it
	for code, edit := range map[middleware.Code]func(*websso.Config){
		middleware.CodeInsufficientAuthentication: forFiling,
		middleware.CodeUnauthenticated:            withShortSession,
	} {
		t.Run(string(code), func(t *testing.T) {
			t.Parallel()
			v, refusal := withOldLogin(t, code, edit)
			v.logInAgain(refusal, "other-citizen")
			v.wantHome(nobody)
			v.fileForJana().Want(t, 403, middleware.CodeSubjectMismatch)
		})
	}
}
