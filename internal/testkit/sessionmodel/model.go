// Package sessionmodel drives two instances of websso through random visits, and
// holds what browsers and the identity provider see to the rules in rules.go.
//
// A run takes place in a [synctest] bubble and moves one request at a time, so a
// seed always gives the same run. A random run that fails is shrunk before it is printed.
// UPVS_MODEL_SEEDS=200-500 selects other seeds.
package sessionmodel

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/upvsauth/upvsauth/upvstest/storetest"
)

// mostShrunk is how many breaches of one rule are worth the time.
const mostShrunk = 4

// enoughSeeds is how many must between them meet every event.
const enoughSeeds = 10

// Run plays the known races, and then the seeds from first to last. Each call of
// open returns an empty store.
func Run(t *testing.T, first, last uint64, open func() storetest.Instances) {
	if seeds := os.Getenv("UPVS_MODEL_SEEDS"); seeds != "" {
		if _, err := fmt.Sscanf(seeds, "%d-%d", &first, &last); err != nil {
			t.Fatalf("UPVS_MODEL_SEEDS is not a range such as 200-500: %v", err)
		}
	}
	seen, shrunk := map[event]int{}, map[rule]int{}
	check := func(name string, p plan, random bool) {
		t.Run(name, func(t *testing.T) {
			if w := play(t, p, open, seen); w.broken != "" {
				if shrunk[w.broken]++; random && shrunk[w.broken] <= mostShrunk {
					w = shrink(t, p, w, open)
				}
				t.Errorf("%s\n%+v\n%s", w.broken, w.setup, strings.Join(w.trace, "\n"))
			}
		})
	}
	for _, known := range slices.Concat(knownPlans, heldLogins()) {
		check(known.name, known.plan, false)
	}
	for seed := first; seed <= last; seed++ {
		check("seed "+strconv.FormatUint(seed, 10), randomPlan(seed), true)
	}
	t.Log(seen)
	for _, e := range everyEvent {
		if seen[e] == 0 && last-first >= enoughSeeds {
			t.Errorf("no run had this: %s", e)
		}
	}
}

// play stops at the first rule that is broken.
func play(t *testing.T, p plan, open func() storetest.Instances, seen map[event]int) (w *world) {
	backend := startBackend(open())
	defer backend.stop()
	synctest.Test(t, func(t *testing.T) {
		w = newWorld(t, p.setup, backend, seen)
		defer w.close()
		for _, s := range slices.Concat(p.steps, ending) {
			if w.take(s); w.broken != "" {
				return
			}
		}
	})
	return w
}

// shrink leaves out each step, fault and pause without which the same rule breaks.
func shrink(t *testing.T, p plan, w *world, open func() storetest.Instances) *world {
	try := func(steps []step) {
		if next := play(t, plan{p.setup, steps}, open, map[event]int{}); next.broken == w.broken {
			w, p.steps = next, steps
		}
	}
	for size := len(p.steps) / 2; size > 0; size /= 2 {
		for end := len(p.steps); end >= size; end = min(end-max(size/2, 1), len(p.steps)) {
			try(slices.Delete(slices.Clone(p.steps), end-size, end))
		}
	}
	for i := range p.steps {
		for _, simplify := range []func(*step){func(s *step) { s.fault = "" }, func(s *step) { s.hops = 0 }} {
			steps := slices.Clone(p.steps)
			if simplify(&steps[i]); steps[i] != p.steps[i] {
				try(steps)
			}
		}
	}
	for i := len(p.steps) - 1; i >= 0; i-- {
		try(slices.Delete(slices.Clone(p.steps), i, i+1))
	}
	return w
}
