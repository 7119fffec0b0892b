package gateway

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
)

// idpsLifetime is how long ÚPVS lets a session last, where the file does not say.
const idpsLifetime = 20 * time.Minute

// usedKey has encrypted sessions, of which some may last until a time.
type usedKey struct {
	key   []byte
	until time.Time
}

// storage is what it takes to find a stored session and to open it.
type storage struct {
	section  string // of the file; "" for memory
	entityID string
	place    [2]string // within the server, whose address may change
	placedBy string    // what the file calls that
	keys     [][]byte
}

func storageOf(f *config.File) storage {
	s := storage{entityID: f.SAML.EntityID}
	if p := f.Postgres; p != nil {
		c := p.Connection
		s.section, s.keys = "postgres", p.EncryptionKeys
		s.place, s.placedBy = [2]string{cmp.Or(c.Database, c.User), c.RuntimeParams["search_path"]}, "the database and search_path of postgres.url"
	} else if r := f.Redis; r != nil {
		s.section, s.keys = "redis", r.Store.EncryptionKeys
		s.place, s.placedBy = [2]string{strconv.Itoa(r.Options.DB), cmp.Or(r.Store.Prefix, "upvsauth:")}, "redis.prefix and redis.database"
	}
	return s
}

func (s storage) has(key []byte) bool {
	return slices.ContainsFunc(s.keys, func(k []byte) bool { return bytes.Equal(k, key) })
}

// handOver says why next could not read the sessions that g has stored, or else
// returns the keys that they need. It knows only what this process has encrypted.
func (g *gateway) handOver(next *config.File) (needed []usedKey, err error) {
	if g.file.SAML == nil || next.SAML == nil {
		return nil, nil
	}
	before, after, now := storageOf(g.file), storageOf(next), g.now()
	keys := before.section + ".encryption_keys"
	switch {
	case before.entityID != after.entityID:
		return nil, errors.New("sessions are stored under saml.entity_id, which has changed")
	case before.place != after.place:
		return nil, fmt.Errorf("sessions are stored under %s, of which one has changed", before.placedBy)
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
	return append(needed, usedKey{before.keys[0], now.Add(cmp.Or(g.file.SAML.SessionLifetime, idpsLifetime))}), nil
}
