package middleware

import (
	"fmt"
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// RequireAny admits a principal whom one of guards admits. They are asked in the order
// given, and [Config.OnDecision] hears one decision for them all.
//
// If none admits, but a step-up alone would satisfy one, the person gets that step-up, and of
// several the one to the lowest level. Otherwise the first guard's refusal stands, unless
// another could not decide and gave a status of 500 or above.
//
// Each must be a guard of this package, or a function that only nests such guards, all of
// which must then admit. Other middleware, or no guard at all, panics.
func RequireAny(guards ...func(http.Handler) http.Handler) func(http.Handler) http.Handler {
	if len(guards) == 0 {
		panic("middleware: RequireAny needs a guard")
	}
	ways := make([]*guarded, len(guards))
	for i, g := range guards {
		if ways[i] = unpack(g); ways[i] == nil {
			panic(fmt.Sprintf("middleware: RequireAny needs guards of this package, and argument %d is not one", i+1))
		}
	}
	rule := func(r *http.Request, p claims.Principal) error {
		var best *Refusal
		var causes error
		for _, way := range ways {
			refusal := way.obstacle(r, p)
			if refusal == nil {
				return nil
			}
			if best == nil {
				best, causes = refusal, refusal
				continue
			}
			causes = fmt.Errorf("%w; %w", causes, refusal)
			if refusal.helpsMoreThan(best, p) {
				best = refusal
			}
		}
		answer := *best
		answer.Cause = fmt.Errorf("no guard admits: %w", causes)
		return &answer
	}
	return check{name: "RequireAny", rule: rule, ways: ways}.guard(commonNeed(ways))
}

// commonNeed is what a login must bring whichever way it is to pass.
func commonNeed(ways []*guarded) glue.Need {
	need := ways[0].need
	for _, way := range ways[1:] {
		need.Level = min(need.Level, way.need.Level)
		if need.MaxAge == 0 || way.need.MaxAge == 0 {
			need.MaxAge = 0
		} else {
			need.MaxAge = max(need.MaxAge, way.need.MaxAge)
		}
	}
	return need
}

// obstacle returns nil if all of g's checks admit p. It returns a step-up only if nothing
// else is in the way, so it goes on past the checks that ask for one.
func (g *guarded) obstacle(r *http.Request, p claims.Principal) *Refusal {
	var stepUp *Refusal
	for _, c := range g.checks {
		err := c.rule(r, p)
		if err == nil {
			continue
		}
		refusal := originOf(r).auth.refusalFor(err, p)
		if !refusal.wantsStepUp() {
			return refusal
		}
		if stepUp == nil {
			stepUp = refusal
		}
		stepUp.need = stepUp.need.And(refusal.need).And(g.need)
	}
	return stepUp
}

func (r *Refusal) helpsMoreThan(other *Refusal, p claims.Principal) bool {
	if other.wantsStepUp() {
		return r.wantsStepUp() && max(r.need.Level, p.Level) < max(other.need.Level, p.Level)
	}
	return r.wantsStepUp() || r.Status >= http.StatusInternalServerError && other.Status < http.StatusInternalServerError
}
