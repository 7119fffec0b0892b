package middleware

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/internal/common/warn"
)

// retryAfter is the Retry-After of a 503, in seconds. It matches the shortest interval between two
// attempts to fetch an issuer's keys.
const retryAfter = "10"

// Refuse answers r from a handler as if a [Require] rule had returned err: it is logged, goes to
// [Config.OnDecision] and [Config.WriteRefusal], and offers a login or a switch where one would
// help. A nil err refuses too. Call it before anything is written, and then return.
//
// An error from reading a body beyond the limit of [http.MaxBytesHandler] gives request_too_large,
// and the page names the limit.
//
// It finds the Auth through r, so outside Required and Optional it uses the defaults.
func Refuse(w http.ResponseWriter, r *http.Request, err error) {
	if err == nil {
		err = errors.New("the handler gave Refuse a nil error")
	}
	entry := chainEntryOf(r)
	p, _ := authctx.From(r.Context())
	entry.refuse(w, r, glue.Result{Check: "Refuse", Start: entry.auth.startTime(), Principal: p, Err: err}, glue.Need{})
}

// refuse logs, reports and answers a request that Required or a guard has refused. route is what
// all the guards of the route need of a login.
func (entry *chainEntry) refuse(w http.ResponseWriter, r *http.Request, result glue.Result, route glue.Need) {
	a := entry.auth
	refusal := a.refusalFor(result.Err, result.Principal)
	if refusal.wantsStepUp() {
		refusal.need = refusal.need.And(route)
		refusal.issuer = result.Principal.Issuer
		refusal.asked = refusal.need
		refusal.level = result.Principal.Level
	}
	refusal, redirect := entry.addRemedy(entry.remedyFor(refusal), r, refusal, route)
	a.log(r, result, refusal)
	a.notify(r, result, refusal)
	if a.cors.AnswerPreflight(w, r) { // Optional authenticates preflights, and so may refuse one.
		return
	}
	a.cors.AllowOrigin(w.Header(), r)
	if redirect {
		w.Header().Set("Cache-Control", "no-store")
		http.Redirect(w, r, refusal.LoginURL, http.StatusSeeOther)
		return
	}
	entry.write(w, r, refusal)
}

func (r *Refusal) wantsStepUp() bool {
	return r.Code == CodeInsufficientAuthentication && r.need != glue.Need{}
}

// remedy is what a person can do about a refusal.
type remedy int

const (
	noRemedy remedy = iota
	logInByRedirect
	logInByButton
	switchSubject
)

// subjectDependentCodes are the refusals that a switch to another subject may cure. A missing role
// is one of them, because roles in ÚPVS depend on the subject.
var subjectDependentCodes = []Code{CodeDelegationNotAllowed, CodeSubjectMismatch, CodeSubjectType, CodeMissingRole}

func (entry *chainEntry) remedyFor(refusal *Refusal) remedy {
	anonymous := entry == entry.auth.anonymous
	switch {
	case entry.auth.login == nil, !anonymous && !entry.isSession():
		return noRemedy // A new session cannot help a request that brings a token.
	case refusal.wantsStepUp(), refusal.Code == CodeUnauthenticated && anonymous:
		return logInByRedirect
	case refusal.Code == CodeUnauthenticated:
		return logInByButton // A rule has refused a session and may refuse the next, so a redirect could loop.
	case entry.isSession() && !refusal.subjectUnreadable && slices.Contains(subjectDependentCodes, refusal.Code):
		return switchSubject
	}
	return noRemedy
}

// addRemedy returns the refusal with the remedy's URL set, and whether to redirect r to that URL.
// If a login would start a loop, it returns a different refusal that says so.
func (entry *chainEntry) addRemedy(remedy remedy, r *http.Request, refusal *Refusal, route glue.Need) (_ *Refusal, redirect bool) {
	if remedy == switchSubject {
		refusal.SwitchURL = cmp.Or(refusal.SwitchURL, entry.auth.login.SwitchURL(r, route))
	}
	if remedy != logInByRedirect && remedy != logInByButton {
		return refusal, false
	}
	link, err := entry.auth.login.URL(r, refusal.need.And(route))
	if err != nil {
		return asRefusal(err, CodeUnavailable), false
	}
	if remedy == logInByRedirect || refusal.LoginURL == "" {
		refusal.LoginURL = link
	}
	return refusal, remedy == logInByRedirect && glue.IsNavigation(r)
}

// write sets the headers of a refusal, and calls Config.WriteRefusal for the status and the body.
func (entry *chainEntry) write(w http.ResponseWriter, r *http.Request, refusal *Refusal) {
	h := w.Header()
	if endpoints := entry.auth.login; endpoints != nil {
		refusal.BackURL = cmp.Or(refusal.BackURL, endpoints.Home)
		// htmx shows nothing when a boosted link is refused, so make it load the URL as a full
		// page.
		if r.Method == http.MethodGet && r.Header.Get("Hx-Boosted") != "" {
			h.Set("HX-Redirect", endpoints.PageURL(r))
		}
	}
	h.Set("Cache-Control", "no-store")
	if challenges := entry.challenges(r, refusal); challenges != "" {
		h.Set("WWW-Authenticate", challenges)
	}
	if nonce, ok := errors.AsType[glue.NeedsNonce](refusal.Cause); ok {
		h.Set("DPoP-Nonce", string(nonce))
	}
	if refusal.Status == http.StatusServiceUnavailable {
		h.Set("Retry-After", retryAfter)
	}
	if limited, ok := errors.AsType[warn.Limited](refusal.Cause); ok {
		entry.auth.warnOf(r, limited.Limit())
	}
	write := entry.auth.config.WriteRefusal
	if write == nil {
		write = WriteRefusal
	}
	write(w, entry.attach(r), *refusal)
}

// warnOf tells the operator, at a bounded rate, that r has met a fixed limit.
func (a *Auth) warnOf(r *http.Request, limit *warn.Limit) {
	limit.Reached(r.Context(), a.config.Logger, a.now())
}

// attach returns r with the entry in its context, so that a page can find the Auth's settings as it
// can inside Required.
func (entry *chainEntry) attach(r *http.Request) *http.Request {
	if chainEntryOf(r) == entry {
		return r
	}
	return r.WithContext(context.WithValue(r.Context(), chainEntryKey{}, entry))
}
