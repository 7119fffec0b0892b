package middleware

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/upvsauth/upvsauth/internal/common/login"
)

// retryAfter matches the pause between two attempts to fetch an issuer's keys.
const retryAfter = "10"

// refuse answers a request that Required or a guard turned down. If a login
// can help, a navigating browser is sent to it and other clients get its URL.
// route is what all the guards of the route need.
func (o *origin) refuse(w http.ResponseWriter, r *http.Request, result login.Result, route login.Need) {
	a, refusal := o.auth, asRefusal(result.Err, CodeForbidden)
	stepUp := refusal.Code == CodeInsufficientAuthentication && refusal.need != login.Need{}
	if stepUp {
		refusal.need, refusal.issuer = refusal.need.And(route), result.Principal.Issuer
	}

	// A new session cannot help a request that brings a token.
	bySession, redirect := o.isSession(), false
	switch {
	case a.login == nil || !bySession && o != a.anonymous:
	case stepUp || refusal.Code == CodeUnauthenticated:
		link, err := a.login.URL(r, refusal.need.And(route))
		if err != nil {
			refusal = asRefusal(err, CodeUnavailable)
			break
		}
		// A rule that turns a session down may do so again, so it gets a button.
		if redirect = stepUp || !bySession; redirect || refusal.LoginURL == "" {
			refusal.LoginURL = link
		}
	case bySession && !refusal.final && slices.Contains(mendedBySwitch, refusal.Code):
		refusal.SwitchURL = cmp.Or(refusal.SwitchURL, a.login.SwitchURL(r, route))
	}
	a.log(r, result, refusal)
	a.notify(r, result, refusal)
	if a.cors.AnswerPreflight(w, r) { // Optional may refuse one
		return
	}
	a.cors.Share(w.Header(), r)
	if redirect && login.IsNavigation(r) {
		w.Header().Set("Cache-Control", "no-store")
		http.Redirect(w, r, refusal.LoginURL, http.StatusSeeOther)
		return
	}
	o.write(w, r, refusal)
}

// mendedBySwitch are the refusals that depend on the subject. ÚPVS's roles do.
var mendedBySwitch = []Code{CodeDelegationNotAllowed, CodeSubjectMismatch, CodeSubjectType, CodeMissingRole}

func (o *origin) write(w http.ResponseWriter, r *http.Request, refusal *Refusal) {
	if o.auth.login != nil {
		refusal.BackURL = cmp.Or(refusal.BackURL, o.auth.login.Home)
	}
	h := w.Header()
	h.Set("Cache-Control", "no-store")
	if challenges := o.challenges(r, refusal); challenges != "" {
		h.Set("WWW-Authenticate", challenges)
	}
	if nonce, ok := errors.AsType[login.NeedsNonce](refusal.Cause); ok {
		h.Set("DPoP-Nonce", string(nonce))
	}
	if refusal.Status == http.StatusServiceUnavailable {
		h.Set("Retry-After", retryAfter)
	}
	write := o.auth.config.WriteRefusal
	if write == nil {
		write = WriteRefusal
	}
	write(w, o.attach(r), *refusal)
}

// attach lets a page find the Auth's settings, as it can inside Required.
func (o *origin) attach(r *http.Request) *http.Request {
	if originOf(r) == o {
		return r
	}
	return r.WithContext(context.WithValue(r.Context(), originKey{}, o))
}
