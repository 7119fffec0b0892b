package middleware

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

func writeRefusalPage(w http.ResponseWriter, r *http.Request, refusal Refusal) {
	endpoints := cmp.Or(chainEntryOf(r).auth.login, glue.EndpointsIn(r.Context()))
	var owner glue.PageOwner
	if endpoints != nil {
		owner = endpoints.PageOwner(r)
	}
	person, loggedIn := loggedInPerson(r, endpoints, &refusal)

	// After a logout a form may be the last person's, sent again by a reload. We do not help with that.
	isForm := isRefusedForm(r, &refusal)
	abandoned := isForm && owner.LoggedOut && !loggedIn
	resend := isForm && !abandoned

	m := pageMessage(&refusal, resend)
	switch {
	case abandoned && refusal.Code == CodeUnauthenticated:
		m = formAfterLogout
	case owner.Switching && refusal.Code == CodeLoginRefused:
		m = switchCancelled
	}
	p := newPage(r, m)
	p.Text = pageText{cmp.Or(refusal.Title, p.Text.Title), cmp.Or(refusal.Text, p.Text.Advice)}
	p.Figures = figures(&refusal, p.Labels)
	p.Refusal = refusal
	if isThisPage(r, endpoints, refusal.BackURL) {
		if p.BackRetries = refusal.Status >= http.StatusInternalServerError; !p.BackRetries {
			p.Refusal.BackURL = ""
		}
	}
	if loggedIn {
		p.name(r, endpoints, person)
	}
	switch {
	case resend:
		p.offerToResend(r, endpoints)
	case abandoned:
		p.watch(r, endpoints, abandonedFormPage)
	case refusal.isFailedLogout() && refusal.SwitchURL == "":
		p.Logout, p.AsksToLogOut = endpoints.LogoutURL, true
	}
	p.write(w, refusal.Status)
}

// loggedInPerson returns the person whose session the browser has. It asks the store only
// if the request has not done so already.
func loggedInPerson(r *http.Request, endpoints *glue.Endpoints, refusal *Refusal) (claims.Principal, bool) {
	if endpoints == nil {
		return claims.Principal{}, false
	}
	if p, known := authctx.From(r.Context()); known {
		return p, p.Source == claims.SourceSAML
	}
	if refusal.Code == CodeUnavailable || errors.Is(refusal.Cause, ErrNoCredential) {
		return claims.Principal{}, false
	}
	return endpoints.LoggedIn(r)
}

// isRefusedForm reports whether r is a form that may pass later. The page sends it
// again by reloading, so the browser keeps it, files included, and we store nothing.
// Another site's form gets no such button, which would lend it our origin.
func isRefusedForm(r *http.Request, refusal *Refusal) bool {
	endpoints := chainEntryOf(r).auth.login
	if r.Method != http.MethodPost || endpoints == nil || !endpoints.SameOrigin(r) || refusal.endpoint != "" {
		return false
	}
	return refusal.Code == CodeUnavailable || refusal.LoginURL != "" || refusal.SwitchURL != ""
}

// offerToResend prepares the page for all that may happen to the login while the page is open.
func (p *page) offerToResend(r *http.Request, endpoints *glue.Endpoints) {
	refusal := &p.Refusal
	p.Resend = true
	p.Logout = endpoints.LogoutURL
	p.watch(r, endpoints, formPage)
	switch {
	case refusal.SwitchURL == "":
		p.Watch.FormIsFor = "this subject"
		p.LaterSwitchURL = endpoints.SwitchURL(r, refusal.need)
	case refusal.Code == CodeSubjectMismatch:
		p.Watch.FormIsFor = "another subject"
	}
	if refusal.LoginURL == "" {
		p.LaterLoginURL, _ = endpoints.URL(r, refusal.need) // it fails only at the login endpoints
	}
}

// isThisPage reports whether link leads to the page that r asks for, whatever the query.
func isThisPage(r *http.Request, endpoints *glue.Endpoints, link string) bool {
	if r.Method != http.MethodGet {
		return false
	}
	if endpoints != nil {
		page, _, _ := strings.Cut(endpoints.PageURL(r), "?")
		return strings.TrimSuffix(page, "/") == strings.TrimSuffix(link, "/")
	}
	u, err := url.Parse(link)
	return err == nil && u.Path == r.URL.Path && (u.Host == "" || u.Host == r.Host)
}
