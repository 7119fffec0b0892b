package middleware

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// writeNotice shows the page of a result that is no refusal.
func writeNotice(w http.ResponseWriter, r *http.Request, result glue.Result) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	endpoints := chainEntryOf(r).auth.login
	switch result.Notice {
	case glue.LoggedInWindow:
		p := newPage(r, loggedIn)
		p.Refusal.BackURL, p.Person = endpoints.Home, &result.Principal
		p.watch(r, endpoints, newTabPage)
		p.write(w, http.StatusOK)
	case glue.LoggedInAlready, glue.FormDropped:
		p := newPage(r, loggedInAlready)
		if result.Notice == glue.FormDropped {
			p = newPage(r, formDropped)
		}
		p.Onward = cmp.Or(result.Onward, endpoints.Home)
		if person, ok := endpoints.LoggedIn(r); ok {
			p.name(r, endpoints, person)
		}
		p.write(w, http.StatusOK)
	case glue.LogoutByALink:
		p := newPage(r, logoutAsked)
		if person, ok := endpoints.LoggedIn(r); ok {
			p.name(r, endpoints, person)
		}
		p.Logout, p.AsksToLogOut = result.Onward, true
		p.Refusal.BackURL = endpoints.Home
		p.write(w, http.StatusOK)
	case glue.LogoutByAScript:
		writeUnfinishedLogout(w, r, result.Onward)
	case glue.NoNotice:
	}
}

// writeUnfinishedLogout asks a script to take the whole page to onward, which is r's own
// URL. htmx obeys the header, and Turbo the page's turbo-visit-control, in a frame too.
func writeUnfinishedLogout(w http.ResponseWriter, r *http.Request, onward string) {
	w.Header().Set("HX-Redirect", onward)
	if r.Header.Get("HX-Request") == "" && !strings.Contains(r.Header.Get("Accept"), "text/html") {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(map[string]string{"logout_url": onward})
		return
	}
	p := newPage(r, logoutUnfinished)
	p.Onward, p.Leave = onward, true
	p.write(w, http.StatusOK)
}
