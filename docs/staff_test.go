package docs

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/google/uuid"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func TestRecipeForStaff(t *testing.T) {
	t.Parallel()
	k, id, later := newKitchen(t), uuid.New(), time.Now().Add(time.Hour)
	sessions := map[string]*staffSession{
		"clerk":  {ID: "s1", Clerk: id, Roles: []string{"R_CLERK"}, End: later},
		"intern": {ID: "s2", Clerk: id, End: later},
		"ended":  {ID: "s3", Clerk: id, Roles: []string{"R_CLERK"}, End: time.Now().Add(-time.Second)},
	}
	find := func(_ context.Context, cookie string) (*staffSession, error) {
		if cookie == "outage" {
			return nil, errors.New("the database is down")
		}
		return sessions[cookie], nil
	}
	testkit.Must(0, staffRoutes(k.mux, find, func(http.ResponseWriter, *http.Request) {}, func(w http.ResponseWriter, r *http.Request) {
		p, _ := authctx.From(r.Context())
		if middleware.Allows(r, middleware.ForbidDelegation()) {
			t.Error("a clerk passes for a citizen")
		}
		_, _ = fmt.Fprint(w, p.Actor, " ", p.SessionID())
	}))
	b, cases := testkit.NewBrowser(t), k.url+"/staff/cases"
	post := func(address, cookie, site string) testkit.Page {
		return b.Post(address, url.Values{}, "Cookie", "__Host-staff="+cookie, "Sec-Fetch-Site", site)
	}
	testkit.WantText(t, post(cases, "clerk", "same-origin").Want(t, 200, "").Body, id.String()+" s1")
	post(cases, "clerk", "same-site").Want(t, 403, middleware.CodeCrossOrigin)
	post(cases, "intern", "same-origin").Want(t, 403, middleware.CodeMissingRole)
	post(cases, "outage", "same-origin").Want(t, 503, middleware.CodeUnavailable)
	post(k.url+"/staff/login", "", "same-origin").Want(t, 200, "")
	testkit.WantText(t, post(k.url+"/staff/login", "", "cross-site").Want(t, 403, "").Body, "cross-origin")
	for _, cookie := range []string{"ended", "unknown"} {
		testkit.WantText(t, b.Get(cases, "Cookie", "__Host-staff="+cookie).Want(t, 401, middleware.CodeUnauthenticated).Body, `href="/staff/login"`)
	}

	citizen := upvstest.Self()
	citizen.Roles = []string{"R_CLERK"}
	k.logIn(citizen).Get(cases).Want(t, 401, middleware.CodeUnauthenticated)
	post(k.url+"/api/", "clerk", "same-origin").Want(t, 401, middleware.CodeUnauthenticated)
}
