package websso

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"runtime"
	"time"
	"unicode/utf8"

	"github.com/go-chi/chi/v5"

	"github.com/upvsauth/upvsauth/middleware"
)

const (
	loginHookTimeout  = 10 * time.Second
	logoutHookTimeout = 2 * time.Second
	maxAccount        = 256
)

// start runs a user's hook in a goroutine of its own. The request then survives a panic, and need not
// wait for a hook that ignores its context.
func start(hook func() error) <-chan error {
	done := make(chan error, 1)
	go func() {
		err := errors.New("it has panicked") // the panic's own value may hold personal data
		defer func() {
			if fault, ok := recover().(runtime.Error); ok {
				err = fmt.Errorf("%w: %w", err, fault)
			}
			done <- err
		}()
		err = hook()
	}()
	return done
}

// withOwnRoute copies chi's routing context for a hook, which may outlive its request. chi gives the
// original to another request as soon as the handler returns.
func withOwnRoute(ctx context.Context) context.Context {
	if route := chi.RouteContext(ctx); route != nil {
		return context.WithValue(ctx, chi.RouteCtxKey, route.Clone())
	}
	return ctx
}

// callOnLogin gives a session that is not stored yet its account, or returns why the login is refused.
func (c *Config) callOnLogin(r *http.Request, session *Session) *middleware.Refusal {
	if c.OnLogin == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(withOwnRoute(r.Context()), loginHookTimeout)
	defer cancel()
	// The hook may outlive this call, so it gets copies.
	principal := session.principal
	request := r.Clone(ctx)
	request.Body = http.NoBody

	var account string
	var err error
	select {
	case <-ctx.Done():
		err = ctx.Err()
	case err = <-start(func() (err error) { account, err = c.OnLogin(request, principal); return err }):
	}
	refusal, isRefusal := errors.AsType[*middleware.Refusal](err)
	switch {
	case refusal != nil:
		return new(*refusal) // a copy, because we add to it, and the user may return the same one again
	case isRefusal:
		err = errors.New("it has returned a nil *Refusal as an error")
	case err == nil && (len(account) > maxAccount || !utf8.ValidString(account)):
		err = fmt.Errorf("its account is longer than %d bytes, or is not UTF-8", maxAccount)
	}
	if err != nil {
		return refuse(middleware.CodeUnavailable, fmt.Errorf("OnLogin: %w", err))
	}
	session.principal = principal.WithAccount(account)
	session.hasAccount = true
	return nil
}

// logoutCalls calls OnLogout for one session at a time, so that a hook which hangs holds only one goroutine.
type logoutCalls struct {
	hook    func(ctx context.Context, sessionID string) error
	waiting []string     // session IDs
	running <-chan error // the call for the first of them, if it has yet to return
}

// run is one attempt. It leaves in c.waiting the IDs whose call has failed, or has not returned in time.
func (c *logoutCalls) run(ctx context.Context) (failure error) {
	ctx, cancel := context.WithTimeout(ctx, logoutHookTimeout)
	defer cancel()
	for range len(c.waiting) {
		id := c.waiting[0]
		if c.running == nil {
			c.running = start(func() error { return c.hook(ctx, id) })
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case err := <-c.running:
			c.running = nil
			c.waiting = c.waiting[1:]
			if err != nil {
				c.waiting = append(c.waiting, id)
				failure = err
			}
		}
	}
	return failure
}
