package gateway

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"
)

// readiness runs the readiness checks of the SAML and the token authenticators concurrently.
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

// worseThan returns the readiness failures that g has and old does not, as when g cannot fetch keys or
// metadata that old has cached. A component that fails in both is no reason to keep old.
func (g *gateway) worseThan(ctx context.Context, old *gateway) error {
	failing := splitErrors(g.readiness(ctx))
	if len(failing) == 0 {
		return nil
	}
	known := splitErrors(old.readiness(ctx))
	return errors.Join(slices.DeleteFunc(failing, func(fault error) bool {
		return slices.ContainsFunc(known, func(earlier error) bool { return componentOf(earlier) == componentOf(fault) })
	})...)
}

// splitErrors undoes errors.Join, which puts each error on its own line. An indented line, as pgx
// writes, continues the error before it.
func splitErrors(err error) (faults []error) {
	if err != nil {
		for line := range strings.SplitSeq(strings.ReplaceAll(err.Error(), "\n\t", " "), "\n") {
			faults = append(faults, errors.New(line))
		}
	}
	return faults
}

// componentOf returns the start of an error's text, which names the failed component, as in "websso:
// the store". The cause that follows may differ from one attempt to the next.
func componentOf(fault error) string {
	words := strings.SplitN(fault.Error(), ": ", 3)
	return strings.Join(words[:min(len(words), 2)], ": ")
}
