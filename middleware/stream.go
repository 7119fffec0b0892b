package middleware

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/upvsauth/upvsauth/claims"
	authctx "github.com/upvsauth/upvsauth/context"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// recheckEvery bounds how long a stream outlives its credential.
const recheckEvery = 5 * time.Second

// CancelAtEnd cancels the request's context within five seconds of the end of its
// session or token, for server-sent events and WebSockets. A logout on any instance
// counts, and so does an outage in which the credential cannot be checked.
// [context.Cause] then returns a *[Refusal] that says which.
//
// Put it inside Required and the guards. An open stream does not count as activity,
// so it does not keep a session alive.
//
// The handler must watch the context, and close its connection.
func CancelAtEnd(next http.Handler) http.Handler {
	mustHaveHandler(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, ok := authctx.From(r.Context())
		if !ok {
			next.ServeHTTP(w, r)
			return
		}
		ctx, cancel := context.WithCancelCause(r.Context())
		defer cancel(nil)
		// The check needs its own copies: the handler may change the headers, and chi reuses its
		// routing context as soon as the handler returns.
		checking := glue.Recheck(ctx)
		if route := chi.RouteContext(ctx); route != nil {
			checking = context.WithValue(checking, chi.RouteCtxKey, route.Clone())
		}
		entry := chainEntryOf(r)
		probe := r.Clone(checking)
		probe.Body = http.NoBody
		timer := time.AfterFunc(recheckEvery, func() { cancel(entry.watch(probe, p)) })
		defer timer.Stop()

		serveWith(ctx, next, w, r)
	})
}

// watch rechecks r's credential every recheckEvery. It returns a refusal once the credential no
// longer authenticates p, or nil when r's context ends.
func (entry *chainEntry) watch(r *http.Request, p claims.Principal) error {
	tick := time.NewTicker(recheckEvery)
	defer tick.Stop()
	for {
		if err := entry.recheck(r, p); err != nil {
			return err
		}
		select {
		case <-r.Context().Done():
			return nil
		case <-tick.C:
		}
	}
}

func (entry *chainEntry) recheck(r *http.Request, p claims.Principal) error {
	if entry.authenticator == nil { // p came from authctx.With, as in a test, so only its expiry can be checked
		if !p.ExpiresAt.IsZero() && !time.Now().Before(p.ExpiresAt) {
			return unauthenticated()
		}
		return nil
	}
	switch now, err := entry.authenticator.Authenticate(r); {
	case errors.Is(err, ErrNoCredential):
		return unauthenticated()
	case err != nil:
		return asRefusal(err, CodeInvalidToken)
	case now.Actor != p.Actor || now.Subject != p.Subject || now.Delegation != p.Delegation:
		return &Refusal{Code: CodeUnauthenticated, Cause: errors.New("the credential now stands for someone else")}
	}
	return nil
}
