package introspect

import (
	"errors"
	"fmt"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
)

// rememberMisses is short, in case a new token has yet to reach all of the issuer's servers.
const rememberMisses = 5 * time.Second

var (
	errNotActive = errors.New("not active")
	errExpired   = errors.New("the token has expired")
)

// facts are what the issuer has said of a token. They never change.
type facts struct {
	asked, until time.Time // the span in which they are used
	fault        error     // why the token is of no use here, whoever sends it

	snapshot  interface{ Principal() claims.Principal }
	expiresAt time.Time // zero if the reply has none
	notBefore float64
	bound     *accesstoken.Confirmation
	weight    uint32
}

// read takes the reply to a question about compact that was sent at asked.
func (a *Authenticator) read(compact string, reply []byte, asked time.Time) *facts {
	miss := &facts{asked: asked, until: asked.Add(min(rememberMisses, a.config.CacheFor))}
	if reply == nil {
		miss.fault = fmt.Errorf("the token is %w at %s", errNotActive, a.config.Issuer)
		return miss
	}
	var token accesstoken.Token
	token.Payload = reply
	if miss.fault = a.checker.Reply(&token, &a.rules, accesstoken.ReadLoosely(compact, a.config.Issuer)); miss.fault != nil {
		return miss
	}
	p := token.Principal
	if p.Issuer != "" && p.Issuer != a.config.Issuer {
		miss.fault = fmt.Errorf("the reply names another issuer than %s", a.config.Issuer)
		return miss
	}
	f := &facts{
		asked: asked, until: asked.Add(a.config.CacheFor), expiresAt: p.ExpiresAt, notBefore: token.NotBefore, bound: token.Bound.HeldBy(token.Payload),
		weight: accesstoken.Weigh(token.Payload),
	}
	switch p.Issuer = a.config.Issuer; {
	case p.ExpiresAt.IsZero():
		p.ExpiresAt = f.until.UTC()
	case !asked.Before(p.ExpiresAt):
		miss.fault = errExpired
		return miss
	case p.ExpiresAt.Before(f.until): // the issuer may have moved exp by then, so we ask again
		f.until = p.ExpiresAt
	}
	f.snapshot = p.Snapshot()
	return f
}

// check gives exp no leeway, because the issuer itself would give none.
func (f *facts) check(now time.Time) error {
	switch {
	case f.fault != nil:
		return f.fault
	case !f.expiresAt.IsZero() && !now.Before(f.expiresAt):
		return errExpired
	}
	return accesstoken.CheckStart(f.notBefore, now)
}
