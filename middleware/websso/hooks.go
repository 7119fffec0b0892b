package websso

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"runtime"
	"slices"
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

// start runs a user's code apart from the request, which then survives its panic, and need not
// wait for code that ignores its context.
func start(hook func() error) <-chan error {
	done := make(chan error, 1)
	go func() {
		err := errors.New("it has panicked") // with a value that may hold personal data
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

// giveAccount runs OnLogin for a session that is not stored yet.
func (c *Config) giveAccount(r *http.Request, session *Session) error {
	if c.OnLogin == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(withOwnRoute(r.Context()), loginHookTimeout)
	defer cancel()
	p, own := session.principal, r.Clone(ctx)
	own.Body = http.NoBody
	var account string
	var err error
	select {
	case <-ctx.Done():
		err = ctx.Err()
	case err = <-start(func() (err error) { account, err = c.OnLogin(own, p); return err }):
	}
	if refusal, ok := errors.AsType[*middleware.Refusal](err); ok && refusal != nil {
		return new(*refusal) // the user may share theirs, and we add to it
	} else if ok {
		err = errors.New("it has returned a nil *Refusal as an error")
	} else if err == nil && (len(account) > maxAccount || !utf8.ValidString(account)) {
		err = fmt.Errorf("its account is longer than %d bytes, or is not UTF-8", maxAccount)
	}
	if err != nil {
		return refuse(middleware.CodeUnavailable, fmt.Errorf("OnLogin: %w", err))
	}
	session.principal, session.hasAccount = p.WithAccount(account), true
	return nil
}

// ending gathers, over the tries of one logout, the sessions that OnLogout must hear of.
type ending struct {
	ids     map[string]bool
	partial bool // it has not heard of them all
}

func (e *ending) add(session *Session) {
	if session == nil || session.isNote {
		return
	}
	if e.ids == nil {
		e.ids = map[string]bool{}
	}
	e.ids[session.principal.SessionID()] = true
}

// announce tells OnLogout of sessions that are deleted. What fails is tried again in the background.
func (s *sessions) announce(ctx context.Context, e *ending) {
	if s.config.OnLogout == nil || len(e.ids) == 0 {
		return
	}
	calls := &logoutCalls{hook: s.config.OnLogout, waiting: slices.Sorted(maps.Keys(e.ids))}
	if err := s.hooks.Try(withOwnRoute(ctx), s.key(calls.waiting...), calls.run); err != nil {
		e.partial = true
		s.config.Logger.WarnContext(ctx, "upvsauth: OnLogout has failed, and is tried again", "cause", err)
	}
}

// logoutCalls calls OnLogout for one session at a time, so that a hook which hangs holds one goroutine.
type logoutCalls struct {
	hook    func(ctx context.Context, sessionID string) error
	waiting []string
	open    <-chan error // the call for the first of them, if it has yet to return
}

func (c *logoutCalls) run(ctx context.Context) (failure error) {
	ctx, cancel := context.WithTimeout(ctx, logoutHookTimeout)
	defer cancel()
	for range len(c.waiting) {
		id := c.waiting[0]
		if c.open == nil {
			c.open = start(func() error { return c.hook(ctx, id) })
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case err := <-c.open:
			if c.open, c.waiting = nil, c.waiting[1:]; err != nil {
				c.waiting, failure = append(c.waiting, id), err
			}
		}
	}
	return failure
}
