// Package intake bounds the memory that messages of strangers take. A message holds room for
// the bytes that have arrived, and then waits for its turn to be parsed, which takes many times
// as much. When the room is full, the message that has been there longest loses its bytes, so
// a sender gains nothing by being slow. That needs no help from the connection, whose writer
// may know no deadlines: the sender hears of it when it next sends something.
package intake

import (
	"context"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/upvsauth/upvsauth/internal/common/glue"
)

const (
	room  = 8 << 20 // for messages that arrive or wait
	piece = 4 << 10 // is taken of the room at a time

	parsing   = 768 << 10 // of messages at once, which is one of the largest forms and some real ones
	leastTurn = 32 << 10  // is what even the smallest one counts for

	// A message that is larger than MaxOrdinarySize counts as having come this much earlier. It thus
	// loses its place before a citizen's does, but not before one that has long been stalled.
	handicap = 10 * time.Second
)

// MaxOrdinarySize is a size that no real SAML message reaches.
const MaxOrdinarySize = 64 << 10

// ErrOverloaded is the error of a message that has lost its place.
var ErrOverloaded error = crowded{}

type crowded struct{}

func (crowded) Error() string {
	return "too many messages are arriving at once, and this one was slow or large"
}

// Is keeps a flood from being reported as an outage.
func (crowded) Is(target error) bool { return target == glue.ErrRateLimited }

// Buffer is safe for concurrent use.
type Buffer struct {
	now   func() time.Time
	turns *semaphore.Weighted

	mu     sync.Mutex
	places map[*Held]struct{}
	used   int
}

// New returns an empty gate.
func New(now func() time.Time) *Buffer {
	return &Buffer{now: now, turns: semaphore.NewWeighted(parsing), places: map[*Held]struct{}{}}
}

// Message is one that is about to arrive.
type Message struct {
	Body      io.Reader // must be limited by the caller
	Announced int64     // is the length that its sender claims, which only ranks it
	Extra     int       // is what it has, or may inflate to, outside Body
}

// Held is one message's share of the room. Its pieces are here, and not with whoever reads
// them, so that another message can free them.
type Held struct {
	gate *Buffer
	held context.Context // ends when the place is left or lost
	end  context.CancelFunc

	since     time.Time
	announced int64
	extra     int
	size      int
	pieces    [][]byte
	ending    error // that followed the pieces
}

// Read returns when m's body has ended or its place is lost. The caller must leave the place.
func (g *Buffer) Read(m Message) *Held {
	p := &Held{gate: g, since: g.now(), announced: m.Announced, extra: m.Extra}
	p.held, p.end = context.WithCancel(context.Background())
	g.mu.Lock()
	g.places[p] = struct{}{}
	g.charge(p, piece+m.Extra) // this pays for the piece that is being filled
	g.mu.Unlock()
	for p.ending == nil && p.held.Err() == nil {
		buffer, filled := make([]byte, piece), 0
		for filled < piece && p.ending == nil && p.held.Err() == nil {
			var n int
			n, p.ending = m.Body.Read(buffer[filled:])
			filled += n
		}
		p.keep(buffer[:filled])
	}
	return p
}

func (p *Held) keep(data []byte) {
	p.gate.mu.Lock()
	defer p.gate.mu.Unlock()
	if p.held.Err() == nil {
		p.pieces = append(p.pieces, data)
		p.gate.charge(p, len(data))
	}
}

// Parse calls parse in the message's turn, with a reader that gives what its body gave. It
// returns parse's error, or ErrOverloaded. Others wait for parse, so that should wait for
// nothing, and keep nothing that a stranger has sent.
func (p *Held) Parse(parse func(body io.Reader) error) error {
	// The wait needs no deadline, because no more than the room can be ahead.
	weight := int64(min(max(p.size, leastTurn), parsing))
	if p.gate.turns.Acquire(p.held, weight) != nil {
		return ErrOverloaded
	}
	defer p.gate.turns.Release(weight)
	pieces, kept := p.from(0)
	if !kept {
		return ErrOverloaded
	}
	body := net.Buffers(slices.Clone(pieces))
	return parse(io.MultiReader(&body, endedBy{p.ending}))
}

// Open returns a reader of the message's bytes that holds none of them. It fails with
// ErrOverloaded once the place is lost.
func (p *Held) Open() io.Reader { return &reader{place: p} }

// Release gives the room back.
func (p *Held) Release() {
	p.gate.mu.Lock()
	defer p.gate.mu.Unlock()
	if p.held.Err() == nil {
		p.gate.remove(p)
	}
}

func (p *Held) from(index int) (pieces [][]byte, kept bool) {
	p.gate.mu.Lock()
	defer p.gate.mu.Unlock()
	return p.pieces[min(index, len(p.pieces)):], p.held.Err() == nil
}

func (p *Held) rank() time.Time {
	if p.announced > MaxOrdinarySize || p.size > MaxOrdinarySize+piece+p.extra {
		return p.since.Add(-handicap)
	}
	return p.since
}

// charge may put out p itself.
func (g *Buffer) charge(p *Held, size int) {
	p.size += size
	g.used += size
	for g.used > room {
		var first *Held
		for other := range g.places {
			if first == nil || other.rank().Before(first.rank()) {
				first = other
			}
		}
		g.remove(first)
	}
}

func (g *Buffer) remove(p *Held) {
	delete(g.places, p)
	g.used -= p.size
	p.pieces = nil
	p.end()
}

type reader struct {
	place  *Held
	offset int
}

func (r *reader) Read(to []byte) (int, error) {
	pieces, kept := r.place.from(r.offset / piece) // all but the last are full
	if !kept {
		return 0, ErrOverloaded
	}
	if len(pieces) == 0 || r.offset%piece == len(pieces[0]) {
		return 0, io.EOF
	}
	n := copy(to, pieces[0][r.offset%piece:])
	r.offset += n
	return n, nil
}

type endedBy struct{ err error }

func (e endedBy) Read([]byte) (int, error) { return 0, e.err }
