// Package bench measures whole middleware, header to handler, beside its peers.
// Run it with make bench. It prints ratios, with MISSED beside one that misses its target, and WORSE
// beside one that has got worse. It fails only if a case does not do its work.
package bench

import (
	"fmt"
	"net/http"
	"runtime"
	"sync"
	"testing"
	"time"
)

const (
	rounds   = 12
	duration = 150 * time.Millisecond // of one case in one round
)

// subject is one case. prepare runs before each round, outside the timing, and
// returns the work of one goroutine: the nth operation.
type subject struct {
	name    string
	prepare func() func(n int)
	limit   int // operations in a round, for inputs that may be used only once
	cpus    int

	time   float64 // nanoseconds for an operation, in the best round
	allocs float64
	times  []float64 // in each round that counts
}

// measure gives the cases their turns round by round, so that a noisy moment
// hits them all.
func measure(subjects ...*subject) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for _, s := range subjects {
		s.time, s.times, s.cpus = 1e18, nil, max(s.cpus, 1)
	}
	for round := range rounds {
		for _, s := range subjects {
			operations := 20
			if round > 0 {
				operations = max(int(float64(duration)/s.time), 5)
			}
			if s.limit > 0 {
				operations = s.limit
			}
			s.run(operations, round < 2) // the first rounds only warm up and find the size
		}
	}
}

func (s *subject) run(operations int, warmUp bool) {
	runtime.GOMAXPROCS(s.cpus)
	var workers []func(int)
	for range s.cpus {
		workers = append(workers, s.prepare())
	}
	runtime.GC()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	start := time.Now()
	var wg sync.WaitGroup
	for i, work := range workers {
		wg.Go(func() {
			for n := range operations / s.cpus {
				work(n + i*7919) // apart from each other
			}
		})
	}
	wg.Wait()
	took := float64(time.Since(start)) / float64(operations)
	runtime.ReadMemStats(&after)
	if !warmUp {
		s.times = append(s.times, took)
	}
	if warmUp || s.allocs == 0 || took < s.time {
		s.time, s.allocs = took, float64(after.Mallocs-before.Mallocs)/float64(operations)
	}
}

// against is the median of the ratios within each round. A shared machine changes its
// speed from second to second, so two best rounds may not compare.
func (s *subject) against(other *subject) float64 { return medianRatio(s.times, other.times) }

func medianRatio(these, those []float64) float64 {
	var ratios []float64
	for i := range these {
		ratios = append(ratios, these[i]/those[i])
	}
	return median(ratios)
}

// writer takes the answer. Only the final handler writes 204.
type writer struct {
	_      [128]byte // keeps two workers off one cache line
	status int
	header [1]string   // of the request
	answer http.Header // one map for each request, as a server has
	_      [128]byte
}

func (w *writer) Header() http.Header       { return w.answer }
func (*writer) Write(p []byte) (int, error) { return len(p), nil }
func (w *writer) WriteHeader(status int)    { w.status = status }

var final = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })

// requests sends the values of one header in turn, and panics on a refusal.
func requests(b *testing.B, handler http.Handler, header string, values []string) func(int) {
	r, _ := http.NewRequestWithContext(b.Context(), http.MethodGet, "http://127.0.0.1/", nil)
	w := &writer{answer: http.Header{}}
	r.Header[header] = w.header[:]
	return func(n int) {
		clear(w.answer)
		w.header[0], w.status = values[n%len(values)], 0
		if handler.ServeHTTP(w, r); w.status != http.StatusNoContent {
			panic(fmt.Sprint("the request got status ", w.status))
		}
	}
}

func served(b *testing.B, name string, handler http.Handler, header string, values []string) *subject {
	return &subject{name: name, prepare: func() func(int) { return requests(b, handler, header, values) }}
}

func table(title string, subjects ...*subject) {
	fmt.Printf("\n%-52s %10s %8s %7s\n", title, "ns", "ratio", "allocs")
	for _, s := range subjects {
		fmt.Printf("  %-50s %10.0f %8.3f %7.1f\n", s.name, s.time, s.against(subjects[0]), s.allocs)
	}
}

func atLeast(what string, got, target float64) { verdict(what, got, ">=", target, got >= target) }
func atMost(what string, got, target float64)  { verdict(what, got, "<=", target, got <= target) }

func verdict(what string, got float64, relation string, target float64, holds bool) {
	fmt.Printf("  %s %s: %.2f (target %s %g)\n", map[bool]string{true: "holds ", false: "MISSED"}[holds], what, got, relation, target)
}

// noise is by how much a ratio differs between runs of the same code.
const noise = 0.1

// timeNoWorse and rateNoWorse are for a figure that is at its floor, and so has no target. They say WORSE
// if it has moved the wrong way from the usual figure, by more than noise. Machines differ, so
// the figure should be a ratio to a floor that does the same kind of work in the same run.
func timeNoWorse(what string, got, usual float64) { trend(what, got, usual, got <= usual*(1+noise)) }
func rateNoWorse(what string, got, usual float64) { trend(what, got, usual, got >= usual*(1-noise)) }

func trend(what string, got, usual float64, holds bool) {
	fmt.Printf("  %s %s: %.2f (usually %g)\n", map[bool]string{true: "holds ", false: "WORSE "}[holds], what, got, usual)
}
