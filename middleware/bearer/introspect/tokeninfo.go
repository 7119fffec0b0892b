package introspect

import (
	"errors"
	"fmt"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
)

// missTTL is how long a refused token is cached. It is short, in case a new token has yet to reach
// all of the issuer's servers.
const missTTL = 5 * time.Second

var (
	errNotActive = errors.New("not active")
	errExpired   = errors.New("the token has expired")
)

// tokenInfo is the result of introspecting one token. It is immutable.
type tokenInfo struct {
	asked, until time.Time // the period in which the result may be used
	fault        error     // why the token is refused, whoever sends it; nil if it is accepted

	snapshot  interface{ Principal() claims.Principal }
	expiresAt time.Time // zero if the reply has none
	notBefore float64
	bound     *accesstoken.Confirmation
	weight    uint32
}

// parseReply checks and maps the issuer's reply about the token compact. reply is nil for an
// inactive token, and asked is when the request was sent.
func (a *Authenticator) parseReply(compact string, reply []byte, asked time.Time) *tokenInfo {
	miss := &tokenInfo{asked: asked, until: asked.Add(min(missTTL, a.config.CacheFor))}
	if reply == nil {
		miss.fault = fmt.Errorf("the token is %w at %s", errNotActive, a.config.Issuer)
		return miss
	}
	var token accesstoken.Token
	token.Payload = reply
	miss.fault = a.checker.Reply(&token, &a.rules, accesstoken.ReadLoosely(compact, a.config.Issuer))
	if miss.fault != nil {
		return miss
	}
	p := token.Principal
	if p.Issuer != "" && p.Issuer != a.config.Issuer {
		miss.fault = fmt.Errorf("the reply names another issuer than %s", a.config.Issuer)
		return miss
	}
	info := &tokenInfo{
		asked: asked, until: asked.Add(a.config.CacheFor), expiresAt: p.ExpiresAt, notBefore: token.NotBefore, bound: token.Bound.HeldBy(token.Payload),
		weight: accesstoken.Weigh(token.Payload),
	}
	p.Issuer = a.config.Issuer
	switch {
	case p.ExpiresAt.IsZero():
		p.ExpiresAt = info.until.UTC()
	case !asked.Before(p.ExpiresAt):
		miss.fault = errExpired
		return miss
	case p.ExpiresAt.Before(info.until): // the issuer may have moved exp by then, so we ask again
		info.until = p.ExpiresAt
	}
	info.snapshot = p.Snapshot()
	return info
}

// check returns an error if the token is not valid at now. It gives exp no leeway, because the
// issuer itself would give none.
func (info *tokenInfo) check(now time.Time) error {
	switch {
	case info.fault != nil:
		return info.fault
	case !info.expiresAt.IsZero() && !now.Before(info.expiresAt):
		return errExpired
	}
	return accesstoken.CheckStart(info.notBefore, now)
}
