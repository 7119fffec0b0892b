package route

import "slices"

// Policy is what the routes of a request's readings ask of it together.
type Policy struct {
	Access      Access
	Credentials Credentials
	Strictest   Reading // the first with that access
	Checks      []Check
}

// Check is one guard, and the first reading that has brought it.
type Check struct {
	Guard
	Reading Reading
	Subject string // that the path names, for a guard with a wildcard
}

// PolicyOf takes readings of which each that counts has a route. A guard that several routes
// have is listed once, and those that a switch can mend come first, to spare a step-up in vain.
func PolicyOf(readings []Reading) Policy {
	p := Policy{Credentials: AnyCredential, Strictest: readings[0]}
	var stepUps []Check
	for _, reading := range readings {
		if !reading.Counts {
			continue
		}
		if p.Credentials &= reading.Route.Credentials; reading.Route.Access > p.Access {
			p.Access, p.Strictest = reading.Route.Access, reading
		}
		for _, guard := range reading.Route.Guards {
			check, list := Check{Guard: guard, Reading: reading}, &p.Checks
			if guard.Wildcard != "" {
				check.Subject = reading.Subject(guard.Wildcard)
			}
			if guard.StepsUp {
				list = &stepUps
			}
			if !slices.ContainsFunc(*list, func(known Check) bool { return known.Text == check.Text && known.Subject == check.Subject }) {
				*list = append(*list, check)
			}
		}
	}
	p.Checks = append(p.Checks, stepUps...)
	return p
}

// PassiveRoute returns the first passive route among the readings that count, or nil. One is
// enough, because a session that ends early is safer than one that lives with no one there.
func PassiveRoute(readings []Reading) *Route {
	for i := range readings {
		if r := &readings[i]; r.Counts && r.Route.Passive {
			return r.Route
		}
	}
	return nil
}
