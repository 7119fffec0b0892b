package middleware

import (
	"fmt"
	"net/http"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// RequireAny admits a principal whom one of guards admits. The guards run in the order given, and
// [Config.OnDecision] gets one decision for them all.
//
// If no guard admits the principal, but a step-up alone would satisfy one, the person gets that
// step-up. Of several such step-ups, the one to the lowest level is chosen. Otherwise the first
// guard's refusal is used, unless another guard could not decide and gave a status of 500 or above.
//
// Each must be a guard of this package, or a function that only nests such guards, all of
// which must then admit. Other middleware, or no guard at all, panics.
func RequireAny(guards ...func(http.Handler) http.Handler) func(http.Handler) http.Handler {
	if len(guards) == 0 {
		panic("middleware: RequireAny needs a guard")
	}
	alternatives := make([]*guarded, len(guards))
	for i, g := range guards {
		alternatives[i] = unpack(g)
		if alternatives[i] == nil {
			panic(fmt.Sprintf("middleware: RequireAny needs guards of this package, and argument %d is not one", i+1))
		}
	}
	rule := func(r *http.Request, p claims.Principal) error {
		var best *Refusal
		var causes error
		for _, alternative := range alternatives {
			refusal := alternative.evaluate(r, p)
			if refusal == nil {
				return nil
			}
			if best == nil {
				best = refusal
				causes = refusal
				continue
			}
			causes = fmt.Errorf("%w; %w", causes, refusal)
			if refusal.preferableTo(best, p) {
				best = refusal
			}
		}
		answer := *best
		answer.Cause = fmt.Errorf("no guard admits: %w", causes)
		return &answer
	}
	return check{name: "RequireAny", rule: rule, alternatives: alternatives}.guard(commonNeed(alternatives))
}

// commonNeed returns what every alternative needs of a login: the lowest of their levels, and the
// longest of their maximum ages.
func commonNeed(alternatives []*guarded) glue.Need {
	need := alternatives[0].need
	for _, alternative := range alternatives[1:] {
		need.Level = min(need.Level, alternative.need.Level)
		if need.MaxAge == 0 || alternative.need.MaxAge == 0 {
			need.MaxAge = 0
		} else {
			need.MaxAge = max(need.MaxAge, alternative.need.MaxAge)
		}
	}
	return need
}

// evaluate runs g's checks, and returns nil if they all admit p. It returns a step-up only if no
// check refuses for another reason, so it continues past the checks that ask for a step-up.
func (g *guarded) evaluate(r *http.Request, p claims.Principal) *Refusal {
	var stepUp *Refusal
	for _, c := range g.checks {
		err := c.rule(r, p)
		if err == nil {
			continue
		}
		refusal := chainEntryOf(r).auth.refusalFor(err, p)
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

// preferableTo reports whether RequireAny should answer with r rather than other. A step-up comes
// first, to the lowest level possible, and then a server error.
func (r *Refusal) preferableTo(other *Refusal, p claims.Principal) bool {
	if other.wantsStepUp() {
		return r.wantsStepUp() && max(r.need.Level, p.Level) < max(other.need.Level, p.Level)
	}
	return r.wantsStepUp() || r.Status >= http.StatusInternalServerError && other.Status < http.StatusInternalServerError
}
