package middleware

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// Decision is one verdict on one request, for audit trails and metrics. A
// request gets one from Required or Optional, and one from each guard that it
// reaches. It holds no credential, name or mailbox.
//
// The login and logout endpoints report decisions too. "logout_onward" is the step that follows a
// logout or a switch sent by a script. "logout" is the IdP's LogoutResponse and "idp_logout" is its
// LogoutRequest, and these two have no principal. "session" is reported only for refusals, and
// "notice" is a page that changes nothing. Required and the guards report nothing for a preflight
// request that websso's CORS answers.
type Decision struct {
	// Check is "authenticate", a guard's name such as "RequireMinACR", "Refuse", or
	// "login_start", "login", "logout_start", "switch", "logout_page", "logout_onward", "logout", "idp_logout",
	// "session" or "notice".
	Check   string
	Outcome Outcome
	Code    Code  // empty unless refused
	Cause   error // nil unless refused

	// These are zero when no principal is known.
	Source     claims.Source
	Actor      uuid.UUID
	Subject    uuid.UUID
	Delegation claims.Delegation
	Level      claims.Level

	Duration time.Duration // of the check alone, without the handler
}

// Outcome is how a [Decision] went.
type Outcome string

// The outcomes.
const (
	Allowed   Outcome = "allowed"
	Anonymous Outcome = "anonymous" // went on without a principal
	Refused   Outcome = "refused"   // a redirect to the login counts too
	Abandoned Outcome = "abandoned" // the client hung up before there was a verdict
)

// startTime returns the current time, or the zero time if there is no OnDecision hook to receive a
// duration. That saves reading the clock on every request.
func (a *Auth) startTime() time.Time {
	if a.config.OnDecision == nil {
		return time.Time{}
	}
	return time.Now()
}

// notifyAllowed tells OnDecision that a check has let the request through.
func (a *Auth) notifyAllowed(r *http.Request, check string, start time.Time, p *claims.Principal) {
	if a.config.OnDecision != nil {
		a.notify(r, glue.Result{Check: check, Start: start, Principal: *p}, nil)
	}
}

// notify calls OnDecision, if it is set. refusal is nil if the request was let through.
func (a *Auth) notify(r *http.Request, result glue.Result, refusal *Refusal) {
	if a.config.OnDecision == nil {
		return
	}
	p := result.Principal
	d := Decision{
		Check: result.Check, Outcome: Allowed, Duration: time.Since(result.Start),
		Source: p.Source, Actor: p.Actor.ID, Subject: p.Subject.ID, Delegation: p.Delegation, Level: p.Level,
	}
	switch {
	case refusal != nil && abandoned(r, refusal):
		d.Outcome = Abandoned
	case refusal != nil:
		d.Outcome = Refused
		d.Code = refusal.Code
		d.Cause = refusal.Cause
	case p.Actor.ID == uuid.Nil:
		d.Outcome = Anonymous
	}
	a.config.OnDecision(r, d)
}

// abandoned reports whether a check failed only because its client hung up.
func abandoned(r *http.Request, refusal *Refusal) bool {
	return errors.Is(refusal.Cause, context.Canceled) && r.Context().Err() != nil
}

// log logs a refusal. It leaves the URL out, because paths and queries can hold personal data and
// tokens.
func (a *Auth) log(r *http.Request, result glue.Result, refusal *Refusal) {
	logger := a.config.Logger
	if logger == nil {
		logger = slog.Default()
	}
	level := slog.LevelInfo
	switch {
	case abandoned(r, refusal), refusal.Code != CodeUnavailable && errors.Is(refusal.Cause, ErrNoCredential):
		level = slog.LevelDebug
	case refusal.Code == CodeUnavailable && !errors.Is(refusal.Cause, glue.ErrRateLimited):
		level = slog.LevelError
	}
	attrs := []slog.Attr{
		slog.String("check", result.Check), slog.String("code", string(refusal.Code)), slog.Any("cause", refusal.Cause),
	}
	if r.Pattern != "" {
		attrs = append(attrs, slog.String("route", r.Pattern))
	}
	if result.Principal.Actor.ID != uuid.Nil {
		attrs = append(attrs, slog.Any("principal", result.Principal))
	}
	logger.LogAttrs(r.Context(), level, "upvsauth: refused", attrs...)
}
