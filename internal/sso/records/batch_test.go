package records_test

import (
	"cmp"
	"context"
	"errors"
	"os"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/records"
)

// The tests of both stores against real servers are in test/e2e.

const oneTrip = time.Millisecond

// distant takes oneTrip to double each number. One trip has a fault first.
type distant struct {
	faulty int
	fault  func() error

	mu        sync.Mutex
	sizes     []int // of each round trip
	abandoned bool  // a trip's context has ended, which costs a real client its connection
}

func (d *distant) double(ctx context.Context, numbers ...int) (doubled []int, err error) {
	d.mu.Lock()
	d.sizes = append(d.sizes, len(numbers))
	faulty := len(d.sizes) == d.faulty
	d.mu.Unlock()
	if faulty {
		if err := d.fault(); err != nil {
			return nil, err
		}
	}
	if <-time.After(oneTrip); ctx.Err() != nil {
		d.abandoned = true
	}
	for _, n := range numbers {
		doubled = append(doubled, 2*n)
	}
	return doubled, ctx.Err()
}

func TestReadsShareARoundTripButNoFailure(t *testing.T) {
	held := func() error { <-time.After(time.Second); return nil }
	for name, c := range map[string]struct {
		trip     int
		fault    func() error
		leaves   bool // the caller who opens the batch
		callers  int  // after the first; three by default
		question int  // of all callers; by default each has its own
		sizes    []int
		wait     time.Duration
	}{
		"all is well":              {sizes: []int{1, 3}, wait: 2 * oneTrip},
		"all ask the same":         {question: 7, callers: 100, sizes: []int{1, 1}, wait: 2 * oneTrip},
		"a caller leaves":          {leaves: true, sizes: []int{1, 3}, wait: 2 * oneTrip},
		"the first reply is held":  {trip: 1, fault: held, sizes: []int{1, 3}, wait: 2*time.Millisecond + oneTrip},
		"the shared reply is held": {trip: 2, fault: held, sizes: []int{1, 3, 1, 1, 1}, wait: 250*time.Millisecond + oneTrip},
		"the shared trip fails":    {trip: 2, fault: func() error { return os.ErrClosed }, sizes: []int{1, 3, 1, 1, 1}, wait: 2 * oneTrip},
		"a batch is full":          {trip: 1, fault: held, callers: 128, sizes: []int{1, 64, 64}, wait: 2*time.Millisecond + oneTrip},
	} {
		t.Run(name, func(t *testing.T) {
			server := &distant{faulty: c.trip, fault: c.fault}
			synctest.Test(t, func(t *testing.T) {
				reader, asked := records.NewBatchReader(server.double), 0
				ask := func(ctx context.Context, want error, wait time.Duration) {
					asked++
					start, question := time.Now(), cmp.Or(c.question, asked)
					go func() {
						answer, err := reader.Ask(ctx, question)
						if !errors.Is(err, want) || time.Since(start) != wait || err == nil && answer != 2*question {
							t.Errorf("got %d and %v after %v, want %d and %v after %v", answer, err, time.Since(start), 2*question, want, wait)
						}
					}()
					synctest.Wait()
				}
				if c.trip == 1 {
					ask(t.Context(), nil, time.Second+oneTrip)
				} else {
					ask(t.Context(), nil, oneTrip)
				}
				if c.leaves {
					ctx, leave := context.WithCancel(t.Context())
					ask(ctx, context.Canceled, 0)
					leave()
				}
				for asked <= cmp.Or(c.callers, 3) {
					ask(t.Context(), nil, c.wait)
				}
				<-time.After(time.Minute)
			})
			if !slices.Equal(server.sizes, c.sizes) || server.abandoned {
				t.Errorf("round trips of %v reads, want %v; one was abandoned: %t", server.sizes, c.sizes, server.abandoned)
			}
		})
	}
}

func TestNoBatchFormsWhileOneIsLate(t *testing.T) {
	server := &distant{faulty: 2, fault: func() error { <-time.After(time.Second); return nil }}
	synctest.Test(t, func(t *testing.T) {
		reader := records.NewBatchReader(server.double)
		for range 3 { // at the start, while the batch is late, and after its end
			for question := range 3 {
				go func() { _, _ = reader.Ask(t.Context(), question) }()
				synctest.Wait()
			}
			<-time.After(600 * time.Millisecond)
		}
	})
	if want := []int{1, 2, 1, 1, 1, 1, 1, 1, 2}; !slices.Equal(server.sizes, want) {
		t.Errorf("round trips of %v reads, want %v", server.sizes, want)
	}
}
