package config

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/route"
)

// conditions returns what the guard under key asks of a principal. v must have no fault.
func conditions(key string, v value) (all []route.Condition) {
	c := route.Condition{Key: key}
	switch key {
	case "delegation":
		for _, item := range v.items() {
			if code, err := strconv.Atoi(item.scalar()); err == nil { // otherwise it is self, which always passes
				c.OneOf = append(c.OneOf, strconv.Itoa(code))
			}
		}
	case "subject_type":
		c.OneOf = v.texts()
	case "min_level":
		for level := v.level(); level <= claims.Level4; level++ {
			c.OneOf = append(c.OneOf, level.String())
		}
	case "max_age":
		c.MaxAge = v.duration()
	case "roles", "scopes":
		for _, name := range v.texts() {
			all = append(all, route.Condition{Key: key, Name: name})
		}
		return all
	case "attributes":
		for name, values := range wantedAttributes(v) {
			all = append(all, route.Condition{Key: key, Name: name, OneOf: values})
		}
		return all
	default:
		return nil
	}
	return []route.Condition{c}
}

const orderWarning = "%[1]q is weaker than %[2]s. A framework may run a page under a name that the gateway does not know, " +
	"such as /en/page or /page/1, and then only %[1]q guards it. Turn the routes round: give %[1]q all of those guards, or remove it, " +
	"and name each weaker page in a route of its own. If your service checks the Upvs headers itself, set service_checks_headers: true"

// orderWarnings returns one warning for each weak route that would guard a stricter route's page, if the
// page were asked for under a name that the gateway does not know.
func (f *File) orderWarnings() (warnings []string) {
	if f.serviceChecksHeaders {
		return nil
	}
	var weaker []*route.Route
	stricter := map[*route.Route][]string{}
	for _, gap := range f.Table.Gaps(f.configuredCredentials()) {
		if stricter[gap.Weaker] == nil {
			weaker = append(weaker, gap.Weaker)
		}
		stricter[gap.Weaker] = append(stricter[gap.Weaker], fmt.Sprintf("%q (%s)", gap.Strict.Text, strings.Join(gap.Keys, ", ")))
	}
	for _, r := range weaker {
		warnings = append(warnings, fmt.Sprintf(orderWarning, r.Text, strings.Join(stricter[r], ", ")))
	}
	return warnings
}
