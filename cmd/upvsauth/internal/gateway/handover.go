package gateway

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
)

// defaultSessionLifetime is how long ÚPVS lets a session last. It is assumed if saml.session_lifetime
// is not set.
const defaultSessionLifetime = 20 * time.Minute

var errLogsPeopleOut = errors.New("it would log people out, which only a restart may do")

// usedKey is a key that has encrypted sessions, and the time by which the last of them expires.
type usedKey struct {
	key   []byte
	until time.Time
}

// storage holds the settings that are needed to find a stored session and decrypt it.
type storage struct {
	section  string // "redis" or "postgres", or "" for the memory store
	entityID string
	database int    // of Redis, whose address may change; for PostgreSQL see checkSameTables
	prefix   string // of Redis
	keys     [][]byte
}

func storageOf(f *config.File) storage {
	s := storage{entityID: f.SAML.EntityID}
	if p := f.Postgres; p != nil {
		s.section = "postgres"
		s.keys = p.EncryptionKeys
	} else if r := f.Redis; r != nil {
		s.section = "redis"
		s.keys = r.Store.EncryptionKeys
		s.database = r.Options.DB
		s.prefix = cmp.Or(r.Store.Prefix, "upvsauth:")
	}
	return s
}

func (s storage) has(key []byte) bool {
	return slices.ContainsFunc(s.keys, func(k []byte) bool { return bytes.Equal(k, key) })
}

// handOver returns an error if the configuration next could not read the sessions that g has stored.
// Otherwise it returns the encryption keys that those sessions need. It knows only of the keys that
// this process has encrypted with.
func (g *gateway) handOver(next *config.File) (needed []usedKey, err error) {
	if g.file.SAML == nil || next.SAML == nil {
		return nil, nil
	}
	before := storageOf(g.file)
	after := storageOf(next)
	now := g.now()
	keys := before.section + ".encryption_keys"
	switch {
	case before.entityID != after.entityID:
		return nil, errors.New("sessions are stored under saml.entity_id, which has changed")
	case before.database != after.database || before.prefix != after.prefix:
		return nil, errors.New("sessions are stored under redis.prefix and redis.database, of which one has changed")
	case before.keys == nil && after.keys == nil:
		return nil, nil
	case before.keys == nil:
		return nil, fmt.Errorf("%s is new, and with it a session that is not encrypted is refused", keys)
	case after.keys == nil:
		return nil, fmt.Errorf("%s is gone, and sessions are encrypted", keys)
	case !after.has(before.keys[0]):
		return nil, fmt.Errorf("%s lacks the key that encrypts sessions now; list [old, new], then [new, old], and one session lifetime later [new]", keys)
	}
	for _, used := range g.usedKeys {
		if !used.until.After(now) {
			continue
		}
		if !after.has(used.key) {
			return nil, fmt.Errorf("%s lacks a key that sessions may need until %s", keys, used.until.UTC().Format(time.RFC3339))
		}
		needed = append(needed, used)
	}
	return append(needed, usedKey{before.keys[0], now.Add(cmp.Or(g.file.SAML.SessionLifetime, defaultSessionLifetime))}), nil
}
