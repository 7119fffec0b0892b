// Package intake bounds the memory taken by messages from anonymous clients.
//
// A message is charged to a shared [Buffer] for the bytes that have arrived. It then waits on a
// semaphore to be parsed, because parsing takes many times as much memory. Ordinary and large
// messages are kept in separate pools, so a flood of large ones evicts no real login. When a pool is
// full, its oldest message is evicted, so a sender gains nothing by being slow.
//
// Eviction frees the bytes without touching the connection, whose ResponseWriter may not support
// deadlines. The sender gets its error when it next sends something.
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
	"github.com/upvsauth/upvsauth/internal/common/warn"
)

const (
	// The bytes of all the messages that are arriving or waiting. A real login has 33 KiB and is
	// charged one chunk more, so 1,100 fit. docs/reference/limits.md states both capacities.
	ordinaryCapacity = 40 << 20
	largeCapacity    = 8 << 20

	chunkSize = 4 << 10 // a body is read and charged in chunks of this size

	// The total size of the messages being parsed at once. It fits one form of the largest size
	// and several real messages.
	parseCapacity  = 768 << 10
	minParseWeight = 32 << 10 // the least that a message counts for against parseCapacity

	// A message of unknown length counts as having arrived this much earlier, because it may turn out
	// to be large. It is thus evicted before a browser's login, which announces its length, but not
	// before a message that has long been stalled.
	unknownLengthPenalty = time.Minute
)

// MaxOrdinarySize is a size that no real SAML message reaches. A message beyond it is large.
const MaxOrdinarySize = 64 << 10

// ErrOverloaded is the error of a message that has been evicted.
var ErrOverloaded error = overloadedError{}

type overloadedError struct{}

func (overloadedError) Error() string {
	return "too many messages are arriving at once, and this one was slow or large"
}

// Is matches [glue.ErrRateLimited], so that a flood is not logged as an outage.
func (overloadedError) Is(target error) bool { return target == glue.ErrRateLimited }

// Limit implements [warn.Limited], so that the refusal comes with a warning.
func (overloadedError) Limit() *warn.Limit { return &memoryLimit }

var memoryLimit = warn.Limit{Warning: "upvsauth: too many anonymous posts are arriving at once, so some get 503"}

// Buffer holds messages within a fixed capacity. It is safe for concurrent use.
type Buffer struct {
	now     func() time.Time
	parsers *semaphore.Weighted
	*memory
}

// memory holds the messages of one Buffer or several.
type memory struct {
	mu              sync.Mutex
	ordinary, large pool
}

// pool is the part of a memory for one class of messages. The memory's mutex guards it.
type pool struct {
	free     int // bytes
	messages map[*Held]struct{}
}

// New returns an empty Buffer with memory of its own.
func New(now func() time.Time) *Buffer {
	return &Buffer{now: now, parsers: semaphore.NewWeighted(parseCapacity), memory: newMemory()}
}

// NewShared returns a Buffer that uses the process's memory for anonymous messages, so that one limit
// holds for all of them. Its messages wait only for each other to be parsed.
func NewShared() *Buffer {
	return &Buffer{now: time.Now, parsers: semaphore.NewWeighted(parseCapacity), memory: sharedMemory}
}

var sharedMemory = newMemory()

func newMemory() *memory {
	return &memory{
		ordinary: pool{free: ordinaryCapacity, messages: map[*Held]struct{}{}},
		large:    pool{free: largeCapacity, messages: map[*Held]struct{}{}},
	}
}

// Message describes a message that is about to be read.
type Message struct {
	Body      io.Reader // the caller must limit its size
	Announced int64     // the length that the sender claims, or -1; it is never charged
	Extra     int       // the bytes that the message has outside Body
	Inflated  int       // the bytes that the message may inflate to while it is parsed
}

// Held is a message in a Buffer. Its chunks are kept here, and not by its reader, so that another
// message's goroutine can free them by evicting it.
type Held struct {
	buffer *Buffer
	ctx    context.Context // is cancelled when the message is released or evicted
	cancel context.CancelFunc

	arrived  time.Time // orders the messages for eviction
	inflated int
	pool     *pool
	size     int // the bytes charged to the pool
	bodySize int
	chunks   [][]byte
	readErr  error // the error that ended the body, usually io.EOF
}

// Read reads m's body into the buffer. It returns when the body has ended, or when a read returns
// after the message has been evicted. The caller must call [Held.Release].
func (b *Buffer) Read(m Message) *Held {
	h := &Held{buffer: b, arrived: b.now(), inflated: m.Inflated, pool: &b.ordinary}
	if m.Announced < 0 {
		h.arrived = h.arrived.Add(-unknownLengthPenalty)
	} else if m.Announced > MaxOrdinarySize {
		h.pool = &b.large
	}
	h.ctx, h.cancel = context.WithCancel(context.Background())
	b.mu.Lock()
	b.charge(h, chunkSize+m.Extra) // pays in advance for the chunk that is being filled
	b.mu.Unlock()
	for h.readErr == nil && h.ctx.Err() == nil {
		chunk := make([]byte, chunkSize)
		filled := 0
		for filled < chunkSize && h.readErr == nil && h.ctx.Err() == nil {
			var n int
			n, h.readErr = m.Body.Read(chunk[filled:])
			filled += n
		}
		h.bodySize += filled
		h.keep(chunk[:filled])
	}
	return h
}

func (h *Held) keep(data []byte) {
	h.buffer.mu.Lock()
	defer h.buffer.mu.Unlock()
	if h.ctx.Err() == nil {
		h.chunks = append(h.chunks, data)
		h.buffer.charge(h, len(data))
	}
}

// Parse waits on the parsing semaphore, and calls parse with a reader that replays the body and its
// final error. It returns parse's error, or ErrOverloaded. Other messages wait while parse runs, so
// parse must not block. It must not keep any of the sender's bytes either, since they would no
// longer be counted.
func (h *Held) Parse(parse func(body io.Reader) error) error {
	// The wait needs no timeout, because at most the buffer's capacity is queued ahead of us.
	weight := int64(min(max(h.size+h.inflated, minParseWeight), parseCapacity))
	if err := h.buffer.parsers.Acquire(h.ctx, weight); err != nil {
		return ErrOverloaded
	}
	defer h.buffer.parsers.Release(weight)
	chunks, kept := h.chunksFrom(0)
	if !kept {
		return ErrOverloaded
	}
	body := net.Buffers(slices.Clone(chunks))
	return parse(io.MultiReader(&body, errorReader{h.readErr}))
}

// BodySize returns the number of bytes that were read from the message's body.
func (h *Held) BodySize() int { return h.bodySize }

// Open returns a reader of the message's bytes. The reader keeps no reference to the chunks, so
// eviction still frees them. It then fails with ErrOverloaded.
func (h *Held) Open() io.Reader { return &reader{message: h} }

// Release removes the message from the buffer, if it has not been evicted.
func (h *Held) Release() {
	h.buffer.mu.Lock()
	defer h.buffer.mu.Unlock()
	if h.ctx.Err() == nil {
		h.drop()
	}
}

// chunksFrom returns the chunks from index on, and whether the message is still in the buffer.
func (h *Held) chunksFrom(index int) (chunks [][]byte, kept bool) {
	h.buffer.mu.Lock()
	defer h.buffer.mu.Unlock()
	return h.chunks[min(index, len(h.chunks)):], h.ctx.Err() == nil
}

// charge adds size bytes to h, and moves it to the pool of large messages if it has become one. It then
// evicts messages until h's pool is within its capacity, and may evict h itself. The caller holds b.mu.
func (b *Buffer) charge(h *Held, size int) {
	h.pool.remove(h)
	h.size += size
	if h.size > MaxOrdinarySize+chunkSize {
		h.pool = &b.large
	}
	h.pool.add(h)
	for h.pool.free < 0 {
		h.pool.oldest().drop()
	}
}

// drop frees the message's bytes. The caller holds the Buffer's mutex.
func (h *Held) drop() {
	h.pool.remove(h)
	h.chunks = nil
	h.cancel()
}

func (p *pool) add(h *Held) {
	p.messages[h] = struct{}{}
	p.free -= h.size
}

func (p *pool) remove(h *Held) {
	delete(p.messages, h)
	p.free += h.size
}

func (p *pool) oldest() (oldest *Held) {
	for h := range p.messages {
		if oldest == nil || h.arrived.Before(oldest.arrived) {
			oldest = h
		}
	}
	return oldest
}

type reader struct {
	message *Held
	offset  int
}

func (r *reader) Read(to []byte) (int, error) {
	chunks, kept := r.message.chunksFrom(r.offset / chunkSize) // all chunks but the last are full
	if !kept {
		return 0, ErrOverloaded
	}
	if len(chunks) == 0 || r.offset%chunkSize == len(chunks[0]) {
		return 0, io.EOF
	}
	n := copy(to, chunks[0][r.offset%chunkSize:])
	r.offset += n
	return n, nil
}

// errorReader returns err from every Read.
type errorReader struct{ err error }

func (e errorReader) Read([]byte) (int, error) { return 0, e.err }
