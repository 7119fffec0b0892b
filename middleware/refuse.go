package middleware

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"

	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// retryAfter matches the pause between two attempts to fetch an issuer's keys.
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
	o := originOf(r)
	p, _ := authctx.From(r.Context())
	o.refuse(w, r, glue.Result{Check: "Refuse", Start: o.auth.stopwatch(), Principal: p, Err: err}, glue.Need{})
}

// refuse answers a request that Required or a guard turned down. route is what all the
// guards of the route need.
func (o *origin) refuse(w http.ResponseWriter, r *http.Request, result glue.Result, route glue.Need) {
	a, refusal := o.auth, o.auth.refusalFor(result.Err, result.Principal)
	if refusal.wantsStepUp() {
		refusal.need, refusal.issuer = refusal.need.And(route), result.Principal.Issuer
		refusal.asked, refusal.level = refusal.need, result.Principal.Level
	}
	refusal, redirect := o.offer(o.remedyFor(refusal), r, refusal, route)
	a.log(r, result, refusal)
	a.notify(r, result, refusal)
	if a.cors.AnswerPreflight(w, r) { // Optional may refuse one
		return
	}
	a.cors.AllowOrigin(w.Header(), r)
	if redirect {
		w.Header().Set("Cache-Control", "no-store")
		http.Redirect(w, r, refusal.LoginURL, http.StatusSeeOther)
		return
	}
	o.write(w, r, refusal)
}

func (r *Refusal) wantsStepUp() bool {
	return r.Code == CodeInsufficientAuthentication && r.need != glue.Need{}
}

// remedy is what a person can do about a refusal.
type remedy int

const (
	noRemedy remedy = iota
	logInAtOnce
	logInByButton
	switchSubject
)

// mendedBySwitch are the refusals that depend on the subject. ÚPVS's roles do.
var mendedBySwitch = []Code{CodeDelegationNotAllowed, CodeSubjectMismatch, CodeSubjectType, CodeMissingRole}

func (o *origin) remedyFor(refusal *Refusal) remedy {
	anonymous := o == o.auth.anonymous
	switch {
	case o.auth.login == nil, !anonymous && !o.isSession():
		return noRemedy // A new session cannot help a request that brings a token.
	case refusal.wantsStepUp(), refusal.Code == CodeUnauthenticated && anonymous:
		return logInAtOnce
	case refusal.Code == CodeUnauthenticated:
		return logInByButton // A rule that turns a session down may do so again.
	case o.isSession() && !refusal.final && slices.Contains(mendedBySwitch, refusal.Code):
		return switchSubject
	}
	return noRemedy
}

// offer returns the refusal with the remedy's URL, and whether r is to be sent there. If the
// login would be a loop, it returns the refusal that says so.
func (o *origin) offer(remedy remedy, r *http.Request, refusal *Refusal, route glue.Need) (_ *Refusal, redirect bool) {
	if remedy == switchSubject {
		refusal.SwitchURL = cmp.Or(refusal.SwitchURL, o.auth.login.SwitchURL(r, route))
	}
	if remedy != logInAtOnce && remedy != logInByButton {
		return refusal, false
	}
	link, err := o.auth.login.URL(r, refusal.need.And(route))
	if err != nil {
		return asRefusal(err, CodeUnavailable), false
	}
	if remedy == logInAtOnce || refusal.LoginURL == "" {
		refusal.LoginURL = link
	}
	return refusal, remedy == logInAtOnce && glue.IsNavigation(r)
}

func (o *origin) write(w http.ResponseWriter, r *http.Request, refusal *Refusal) {
	h := w.Header()
	if endpoints := o.auth.login; endpoints != nil {
		refusal.BackURL = cmp.Or(refusal.BackURL, endpoints.Home)
		// htmx shows nothing for a link that is refused, so the whole page must ask again.
		if r.Method == http.MethodGet && r.Header.Get("Hx-Boosted") != "" {
			h.Set("HX-Redirect", endpoints.PageURL(r))
		}
	}
	h.Set("Cache-Control", "no-store")
	if challenges := o.challenges(r, refusal); challenges != "" {
		h.Set("WWW-Authenticate", challenges)
	}
	if nonce, ok := errors.AsType[glue.NeedsNonce](refusal.Cause); ok {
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
