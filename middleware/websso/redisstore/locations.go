package redisstore

import (
	"hash/maphash"
	"sync"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

// maxLocations bounds the cache, which then takes about 28 MB.
const maxLocations = 25_000

// location holds the Redis keys of one session. It has no personal data, and is immutable.
type location struct {
	record     string       // the key of the record; empty to check only the indexes
	logoutKeys []websso.Key // name the indexes that must contain the session
	digest     uint64       // a hash of the stored value from which logoutKeys was derived

	// args is a GET of the record and then a SISMEMBER for each logout key, in the form that the client
	// takes. Putting a string into an interface allocates, so that is done once, and not at each read.
	args []any
}

// These are the lengths of the commands in a location's args.
const (
	getLength   = 2
	checkLength = 3
)

func (s *Store) locate(id websso.Key, logoutKeys []websso.Key) location {
	name := id.String()
	loc := location{record: s.sessionKey(name), logoutKeys: logoutKeys}
	loc.args = append(make([]any, 0, getLength+checkLength*len(logoutKeys)), "get", loc.record)
	member := any(name)
	for _, key := range logoutKeys {
		loc.args = append(loc.args, "sismember", s.indexKey(key), member)
	}
	return loc
}

var seed = maphash.MakeSeed()

func digestOf(value string) uint64 { return maphash.String(seed, value) }

// locationCache lets a read check a session's indexes in the same round trip that gets its record.
// A miss only costs a second round trip, so any entry may be evicted.
type locationCache struct {
	mu   sync.RWMutex
	byID map[websso.Key]*location
}

func (c *locationCache) get(id websso.Key) (*location, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	found, ok := c.byID[id]
	return found, ok
}

func (c *locationCache) put(id websso.Key, at *location) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byID == nil {
		c.byID = map[websso.Key]*location{}
	}
	delete(c.byID, id) // so that replacing an entry evicts no other
	if len(c.byID) >= maxLocations {
		for random := range c.byID {
			delete(c.byID, random)
			break
		}
	}
	c.byID[id] = at
}

func (c *locationCache) forget(id websso.Key) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.byID, id)
}
