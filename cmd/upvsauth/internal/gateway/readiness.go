package gateway

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"
)

// readiness asks the session and the tokens, all at once.
func (g *gateway) readiness(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	errs := make([]error, 1+len(g.tokens))
	var wg sync.WaitGroup
	if g.sso != nil {
		wg.Go(func() { errs[0] = g.sso.Ready(ctx) })
	}
	for i, tokens := range g.tokens {
		wg.Go(func() { errs[1+i] = tokens.Ready(ctx) })
	}
	wg.Wait()
	return errors.Join(errs...)
}

// worseThan says why g could not do what old does, as when it has yet to get keys or
// metadata that old has at hand. A part that fails in both is no reason to keep old.
func (g *gateway) worseThan(ctx context.Context, old *gateway) error {
	failing := faultsOf(g.readiness(ctx))
	if len(failing) == 0 {
		return nil
	}
	known := faultsOf(old.readiness(ctx))
	return errors.Join(slices.DeleteFunc(failing, func(fault error) bool {
		return slices.ContainsFunc(known, func(earlier error) bool { return partOf(earlier) == partOf(fault) })
	})...)
}

// faultsOf undoes errors.Join, which gives each fault a line. pgx indents the further lines of one.
func faultsOf(err error) (faults []error) {
	if err != nil {
		for line := range strings.SplitSeq(strings.ReplaceAll(err.Error(), "\n\t", " "), "\n") {
			faults = append(faults, errors.New(line))
		}
	}
	return faults
}

// partOf returns the words that name what has failed, as in "websso: the store". The cause
// that follows them may differ from one try to the next.
func partOf(fault error) string {
	words := strings.SplitN(fault.Error(), ": ", 3)
	return strings.Join(words[:min(len(words), 2)], ": ")
}
