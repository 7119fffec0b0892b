package websso

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"math"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

// key digests parts together with the entity ID, so that services which share a
// store cannot use each other's sessions. Stored sessions depend on it: it must
// never change.
func (s *sessions) key(parts ...string) Key {
	var stack [256]byte
	data := appendPart(stack[:0], s.config.EntityID)
	for _, part := range parts {
		data = appendPart(data, part)
	}
	return sha256.Sum256(data)
}

func appendPart(data []byte, part string) []byte {
	return append(binary.AppendUvarint(data, uint64(len(part))), part...)
}

func (s *sessions) sessionKey(cookie string) Key { return s.key("session", cookie) }

// sessionID is a further digest, so that it leads neither to the cookie nor to the record.
func (s *sessions) sessionID(id Key) string { return s.key("session ID", id.String()).String()[:32] }

func (s *sessions) loginNoteKey(id Key) Key { return s.key("logged out", id.String()) }

// The assertion lies in a note of its own, so that no ordinary request reads it.
func (s *sessions) assertionKey(id Key) Key { return s.key("assertion of", id.String()) }

// answerKey stands for the session that is made from the answer to a request.
func (s *sessions) answerKey(requestID string) Key { return s.key("answer to", requestID) }

// logoutKey stands for the sessions of a NameID: one IdP session's, or all if
// sessionIndex is empty.
func (s *sessions) logoutKey(nameID, sessionIndex string) Key {
	return s.key("logout", nameID, sessionIndex)
}

// A list under one key for each identity would never expire for a company that
// always has someone logged in. So a session is listed under the period in which
// it was issued, by the shortest of these lengths that is no shorter than its life.
// A list then takes no new sessions after one period, and is gone after two.
// Stored sessions depend on the lengths: they must never change.
var periods = [...]time.Duration{time.Hour, 16 * time.Hour, 256 * time.Hour, 4096 * time.Hour, math.MaxInt64}

func period(at time.Time, length time.Duration) int64 {
	return max(at.Unix(), 0) / int64(length/time.Second)
}

func (s *sessions) identityKey(id uuid.UUID, length time.Duration, period int64) Key {
	return s.key("identity", id.String(), strconv.FormatInt(int64(length/time.Hour), 10), strconv.FormatInt(period, 10))
}

// identityKeys are the keys under which EndSessions finds the session.
func (s *sessions) identityKeys(session *Session) []Key {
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

// logoutKeys are the keys under which the IdP's logout finds a session of these logins.
func (s *sessions) logoutKeys(logins ...saml2.Login) (keys []Key) {
	for _, l := range logins {
		keys = append(keys, s.logoutKey(l.NameID, ""))
		if l.SessionIndex != "" {
			keys = append(keys, s.logoutKey(l.NameID, l.SessionIndex))
		}
	}
	return keys
}

// listedUnder are the keys by which a logout must find a stored session, whichever release wrote it.
func (s *sessions) listedUnder(session *Session) []Key {
	if session.isNote {
		return nil
	}
	return append(s.identityKeys(session), s.logoutKeys(append(session.earlierLogins(), session.login)...)...)
}

// relisting is for a session that is stored already, and whose lists must last as long as it does.
func (s *sessions) relisting(session *Session, since time.Time) listing {
	return listing{s.listedUnder(session), later(session.issuedAt, since)}
}
