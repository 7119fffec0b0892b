package websso

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// A list under one key for each identity would never expire for a company that
// always has someone logged in. So a session is listed under the period in which
// it was issued, by the shortest of these lengths that is no shorter than its life.
// A list then takes no new sessions after one period, and is gone after two.
// Stored sessions depend on the lengths: they must never change.
var periods = [...]time.Duration{time.Hour, 16 * time.Hour, 256 * time.Hour, 4096 * time.Hour, math.MaxInt64}

// EndSessions ends every session in which id is the actor or the subject, on all
// instances that share the store, as when a delegation is withdrawn. A login that
// is on its way is refused too. The person can log in again afterwards, and stays
// logged in at the IdP. After an error some sessions may live on: call it again.
func (s *SSO) EndSessions(ctx context.Context, id uuid.UUID) error {
	if id == uuid.Nil {
		return errors.New("websso: EndSessions needs an identity, not the nil UUID")
	}
	now := s.config.Now()
	// The keys stay closed for as long as a session that adopt has yet to see can last.
	ttl := max(saml2.ReplayWindow(), cmp.Or(s.config.SessionLifetime, defaultLifetime+instanceSkew))
	for _, length := range periods {
		first, last := max(period(now.Add(-instanceSkew), length)-1, 0), period(now.Add(saml2.ReplayWindow()), length)
		for n := first; n <= last; n++ {
			// Assertions give whole seconds, and one from this second may be a new login.
			if err := s.config.Store.Logout(ctx, s.identityKey(id, length, n), now.Truncate(time.Second), ttl); err != nil {
				return fmt.Errorf("websso: ending sessions: %w", err)
			}
		}
	}
	return nil
}

func period(at time.Time, length time.Duration) int64 {
	return max(at.Unix(), 0) / int64(length/time.Second)
}

func (s *SSO) identityKey(id uuid.UUID, length time.Duration, period int64) Key {
	return s.key("identity", id.String(), strconv.FormatInt(int64(length/time.Hour), 10), strconv.FormatInt(period, 10))
}

// identityKeys are the keys under which EndSessions finds the session.
func (s *SSO) identityKeys(session *Session) []Key {
	if session.issuedAt.IsZero() {
		return nil
	}
	p := &session.principal
	life, i := cmp.Or(session.endsAt, p.ExpiresAt).Sub(session.issuedAt), 0
	for periods[i] < life {
		i++
	}
	n := period(session.issuedAt, periods[i])
	keys := []Key{s.identityKey(p.Actor.ID, periods[i], n)}
	if p.Subject.ID != p.Actor.ID {
		keys = append(keys, s.identityKey(p.Subject.ID, periods[i], n))
	}
	return keys
}

// adopt lists a session that the first release has stored, which EndSessions could
// not find. If that has been called meanwhile, the session ends here.
func (s *SSO) adopt(ctx context.Context, id Key, session *Session, now time.Time) (*Session, error) {
	if s.writes.resting(id, now) {
		return session, nil
	}
	next := *session
	next.issuedAt = cmp.Or(session.principal.AuthTime, time.Unix(0, 0).UTC())
	adopted, err := s.rewrite(ctx, id, session, &next, now)
	if adopted == nil {
		return nil, err
	}
	return adopted, nil // a store that cannot write still serves its sessions
}
