package middleware

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/login"
)

// retryAfter matches the pause between two attempts to fetch an issuer's keys.
const retryAfter = "10"

// refuse answers a request that Required or a guard turned down. If a login
// can help, a navigating browser is sent to it and other clients get its URL.
func (o *origin) refuse(w http.ResponseWriter, r *http.Request, result login.Result) {
	a, refusal := o.auth, asRefusal(result.Err, CodeForbidden)

	// A new session cannot help a request that brings a token.
	bySession := login.Of(o.authenticator) != nil
	loginHelps := a.login != nil && (refusal.Code == CodeUnauthenticated && o == a.anonymous ||
		refusal.Code == CodeInsufficientAuthentication && refusal.need != login.Need{} && bySession)
	if loginHelps {
		var err error
		if refusal.LoginURL, err = a.login.URL(r, refusal.need); err != nil {
			refusal, loginHelps = asRefusal(err, CodeUnavailable), false
		}
	}
	a.log(r, result, refusal)
	a.notify(r, result, refusal)
	if loginHelps && login.IsNavigation(r) {
		w.Header().Set("Cache-Control", "no-store")
		http.Redirect(w, r, refusal.LoginURL, http.StatusSeeOther)
		return
	}
	o.write(w, r, refusal)
}

// settle takes the results of the login endpoints. It never redirects, so a
// failed login cannot start a loop.
func (a *Auth) settle(w http.ResponseWriter, r *http.Request, result login.Result) {
	if result.Err == nil {
		a.notify(r, result, nil)
		return
	}
	refusal := asRefusal(result.Err, CodeForbidden)
	a.log(r, result, refusal)
	a.notify(r, result, refusal)
	if w != nil {
		a.anonymous.write(w, r, refusal)
	}
}

func (o *origin) write(w http.ResponseWriter, r *http.Request, refusal *Refusal) {
	if o.auth.login != nil {
		refusal.BackURL = cmp.Or(refusal.BackURL, o.auth.login.Home)
	}
	h := w.Header()
	h.Set("Cache-Control", "no-store")
	if challenge := o.challenge(refusal); challenge != "" {
		h.Set("WWW-Authenticate", challenge)
	}
	if refusal.Status == http.StatusServiceUnavailable {
		h.Set("Retry-After", retryAfter)
	}
	write := o.auth.config.WriteRefusal
	if write == nil {
		write = WriteRefusal
	}
	write(w, r, *refusal)
}

// challenge follows RFC 6750, section 3, and RFC 9470, section 3.
func (o *origin) challenge(refusal *Refusal) string {
	if refusal.Status != http.StatusUnauthorized && refusal.Code != CodeInsufficientScope {
		return ""
	}
	challenge := "Bearer error=" + quote(string(refusal.Code))
	switch refusal.Code {
	case CodeInvalidToken:
	case CodeInsufficientScope:
		if refusal.scope != "" {
			challenge += ", scope=" + quote(refusal.scope)
		}
	case CodeInsufficientAuthentication:
		if values := o.acrValues(refusal.need.Level); values != "" {
			challenge += ", acr_values=" + quote(values)
		}
		if maxAge := refusal.need.MaxAge; maxAge != 0 {
			challenge += ", max_age=" + quote(strconv.FormatInt(int64(maxAge/time.Second), 10))
		}
	default:
		return "Bearer"
	}
	return challenge
}

// acrValues lists what satisfies minimum, the lowest level first.
func (o *origin) acrValues(minimum claims.Level) string {
	if minimum == claims.LevelUnknown {
		return ""
	}
	levels := claims.DefaultLevels()
	if source, ok := o.authenticator.(interface{ Levels() claims.Levels }); ok {
		if own := source.Levels(); own != nil {
			levels = maps.Clone(own)
		}
	}
	maps.DeleteFunc(levels, func(_ string, level claims.Level) bool { return !level.Satisfies(minimum) })
	return strings.Join(slices.SortedFunc(maps.Keys(levels), func(a, b string) int {
		return cmp.Or(cmp.Compare(levels[a], levels[b]), cmp.Compare(a, b))
	}), " ")
}

var quotedPairs = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func quote(s string) string { return `"` + quotedPairs.Replace(s) + `"` }
