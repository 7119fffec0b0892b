package redisstore

import (
	"hash/maphash"
	"sync"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

// maxPlaces take about 20 MB.
const maxPlaces = 25_000

// place is where in Redis a session is. It holds no personal data, and never changes.
type place struct {
	record string   // the key of the record
	member string   // the session's name in a set
	sets   []string // the keys of its logout sets
	digest uint64   // of the value that named those sets
}

var seed = maphash.MakeSeed()

func digestOf(value string) uint64 { return maphash.String(seed, value) }

// places lets a read ask for a session's sets together with its record. It decides
// nothing, so any entry may go.
type places struct {
	mu   sync.RWMutex
	byID map[websso.Key]*place
}

func (p *places) get(id websso.Key) (*place, bool) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	found, ok := p.byID[id]
	return found, ok
}

func (p *places) put(id websso.Key, at *place) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byID == nil {
		p.byID = map[websso.Key]*place{}
	}
	if delete(p.byID, id); len(p.byID) >= maxPlaces {
		for random := range p.byID {
			delete(p.byID, random)
			break
		}
	}
	p.byID[id] = at
}

func (p *places) forget(id websso.Key) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.byID, id)
}
