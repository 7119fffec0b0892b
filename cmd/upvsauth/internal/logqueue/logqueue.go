// Package logqueue is a non-blocking log handler, so that a stalled reader of the log blocks no
// request. Lines wait in a bounded queue, and those that do not fit are dropped. When writing resumes,
// a line at the position of the gap says how many were lost.
package logqueue

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	capacity = 4 << 20 // bytes, including those being written

	// A write of up to this size to a pipe is atomic (PIPE_BUF), so two logs on one pipe do not
	// interleave within a line, unless the line is longer.
	atomicWrite = 4096

	closeTimeout = 2 * time.Second
)

// The causes that Config.Lost gets for lines that the queue itself drops.
var (
	ErrFull   = errors.New("its reader does not keep up")
	ErrClosed = errors.New("it was closed before its reader had taken everything")
)

// Config describes one log.
type Config struct {
	Out io.Writer

	// Format returns the handler that writes the log's lines.
	Format func(io.Writer) slog.Handler

	// Lost is called as soon as lines are lost. It must not block.
	Lost func(lines int, cause error)

	// Resumed, if set, is called with the number of lost lines once the log has reported them.
	Resumed func(lines int)
}

// Queue is a handler that never blocks.
type Queue struct {
	slog.Handler
	config Config
	wake   chan struct{} // closed by Close
	done   chan struct{}

	mu      sync.Mutex
	waiting []byte
	writing []byte // what is left of the lines that were last taken
	dropped int    // lines dropped since the last take
	closed  bool

	abandoned atomic.Bool // Close has counted the rest as lost
	torn      bool        // a failed write has left half a line
}

// New starts a queue, which must be closed.
func New(config Config) *Queue {
	q := &Queue{config: config, wake: make(chan struct{}, 1), done: make(chan struct{})}
	q.Handler = config.Format(writerFunc(q.add))
	go q.run()
	return q
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func (q *Queue) add(line []byte) (int, error) {
	if err := q.enqueue(line); err != nil {
		q.config.Lost(1, err)
	}
	return len(line), nil
}

func (q *Queue) enqueue(line []byte) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		return ErrClosed
	}
	select {
	case q.wake <- struct{}{}:
	default:
	}
	if q.dropped > 0 || len(q.writing)+len(q.waiting)+len(line) > capacity { // after one drop, drop all until the next take, so that there is a single gap
		q.dropped++
		return ErrFull
	}
	q.waiting = append(q.waiting, line...)
	return nil
}

func (q *Queue) run() {
	defer close(q.done)
	gap := 0
	for range q.wake {
		lines, dropped := q.take()
		for len(lines) > 0 && !q.abandoned.Load() {
			gap = q.reportGap(gap)
			first := firstLines(lines)
			if n, err := q.write(first); err != nil && !q.abandoned.Load() {
				gap += count(first[n:])
				q.config.Lost(count(first[n:]), err)
			}
			lines = lines[len(first):]
			q.setUnwritten(lines)
		}
		gap = q.reportGap(gap + dropped)
	}
}

func (q *Queue) take() (lines []byte, dropped int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	lines = q.waiting
	dropped = q.dropped
	q.writing = lines
	q.waiting = nil
	q.dropped = 0
	return lines, dropped
}

func (q *Queue) setUnwritten(lines []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.writing = lines
}

// firstLines returns the whole lines that fit one write, or one line that is longer.
func firstLines(lines []byte) []byte {
	end := bytes.LastIndexByte(lines[:min(len(lines), atomicWrite)], '\n')
	if end < 0 {
		end = bytes.IndexByte(lines, '\n') // a handler ends every line with one
	}
	return lines[:end+1]
}

func count(lines []byte) int { return bytes.Count(lines, []byte("\n")) }

func (q *Queue) write(lines []byte) (int, error) {
	if q.torn {
		if _, err := io.WriteString(q.config.Out, "\n"); err != nil {
			return 0, err
		}
	}
	n, err := q.config.Out.Write(lines)
	q.torn = n > 0 && lines[n-1] != '\n'
	return n, err
}

// reportGap writes the number of lost lines into the log. It returns the number still unreported: 0,
// or gap if it could not write.
func (q *Queue) reportGap(gap int) int {
	if gap == 0 || q.abandoned.Load() {
		return gap
	}
	var notice bytes.Buffer
	slog.New(q.config.Format(&notice)).Error("upvsauth: this log has lost lines", "lines", gap)
	if _, err := q.write(notice.Bytes()); err != nil {
		return gap
	}
	if q.config.Resumed != nil {
		q.config.Resumed(gap)
	}
	return 0
}

// Close waits up to two seconds for the queue to be written, and reports the rest as lost. It leaves
// Out open.
func (q *Queue) Close() error {
	q.mu.Lock()
	q.closed = true
	close(q.wake)
	q.mu.Unlock()
	select {
	case <-q.done:
		return nil
	case <-time.After(closeTimeout):
	}
	q.abandoned.Store(true)
	q.mu.Lock()
	left := count(q.writing) + count(q.waiting)
	q.mu.Unlock()
	q.config.Lost(left, ErrClosed)
	return ErrClosed
}
