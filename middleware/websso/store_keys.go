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

// These labels begin the parts from which a key is derived. Stored data depends on them, so they must
// never change. docs/stored-data.md has the same table.
const (
	// Records. The label is followed by:
	sessionLabel    = "session"        // the session's cookie
	loginNameLabel  = "logged out"     // the key of a login's session. Every login has this record, in spite of the label.
	assertionLabel  = "assertion of"   // the key of the session
	logoutDoneLabel = "logout request" // the ID of a LogoutRequest

	// Once-only keys.
	usedAssertionLabel = "assertion" // the ID of an assertion
	usedRequestLabel   = "request"   // the ID of an AuthnRequest

	// Indexes, each of which can also have a logout tombstone.
	nameIndexLabel     = "logout"    // a NameID, and a SessionIndex or ""
	requestIndexLabel  = "answer to" // the ID of an AuthnRequest
	identityIndexLabel = "identity"  // a UUID, the length of a period in hours, and the period's number

	// Digests that are never stored as keys.
	sessionIDLabel    = "session ID"    // the key of the session
	assertionKeyLabel = "assertion key" // the session's cookie
)

// key digests parts together with the entity ID, so that services which share a store cannot use each
// other's sessions.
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

func (s *sessions) sessionKey(cookie string) Key { return s.key(sessionLabel, cookie) }

// sessionID is a further digest, so that it leads neither to the cookie nor to the record.
func (s *sessions) sessionID(key Key) string {
	return s.key(sessionIDLabel, key.String()).String()[:32]
}

func (s *sessions) loginNameKey(session Key) Key { return s.key(loginNameLabel, session.String()) }

func (s *sessions) assertionKey(session Key) Key { return s.key(assertionLabel, session.String()) }

// requestIndex holds the session that is made from the answer to an AuthnRequest.
func (s *sessions) requestIndex(requestID string) Key { return s.key(requestIndexLabel, requestID) }

// nameIndex holds the sessions of one login at the IdP. With an empty sessionIndex, it holds all
// sessions of the NameID.
func (s *sessions) nameIndex(nameID, sessionIndex string) Key {
	return s.key(nameIndexLabel, nameID, sessionIndex)
}

// nameIndexes are the indexes in which the IdP's logout looks for a session of these logins.
func (s *sessions) nameIndexes(names ...saml2.Login) (keys []Key) {
	for _, name := range names {
		keys = append(keys, s.nameIndex(name.NameID, ""))
		if name.SessionIndex != "" {
			keys = append(keys, s.nameIndex(name.NameID, name.SessionIndex))
		}
	}
	return keys
}

// periodLengths split an identity's index by time. A single index would never expire for a company
// that always has someone logged in. So a session goes into the index of the period in which it was
// issued, using the shortest of these lengths that covers its lifetime. An index then takes no new
// session after one period, and has expired after two. Stored data depends on the lengths.
var periodLengths = [...]time.Duration{time.Hour, 16 * time.Hour, 256 * time.Hour, 4096 * time.Hour, math.MaxInt64}

func periodAt(at time.Time, length time.Duration) int64 {
	return max(at.Unix(), 0) / int64(length/time.Second)
}

func (s *sessions) identityIndex(id uuid.UUID, length time.Duration, period int64) Key {
	return s.key(identityIndexLabel, id.String(), strconv.FormatInt(int64(length/time.Hour), 10), strconv.FormatInt(period, 10))
}

// identityIndexes are the indexes in which EndSessions looks for the session: its actor's and its subject's.
func (s *sessions) identityIndexes(session *Session) []Key {
	if isLegacy(session) {
		return nil
	}
	p := &session.principal
	lifetime := cmp.Or(session.endsAt, p.ExpiresAt).Sub(session.issuedAt)
	i := 0
	for periodLengths[i] < lifetime {
		i++
	}
	period := periodAt(session.issuedAt, periodLengths[i])
	const usual = 4 // leaves room for the two indexes of a login's name, which indexesOf adds
	keys := append(make([]Key, 0, usual), s.identityIndex(p.Actor.ID, periodLengths[i], period))
	if p.Subject.ID != p.Actor.ID {
		keys = append(keys, s.identityIndex(p.Subject.ID, periodLengths[i], period))
	}
	return keys
}

// indexesOf returns the indexes in which a stored session must be, or a logout would miss it.
func (s *sessions) indexesOf(session *Session) []Key {
	if session.auxiliary {
		return nil
	}
	return append(s.identityIndexes(session), s.nameIndexes(session.names()...)...)
}
