package route

import "slices"

// Policy is the combined requirements of the routes of all of a request's readings.
type Policy struct {
	Access      Access
	Credentials Credentials
	Strictest   Reading // the first reading whose route has that access
	Checks      []Check
}

// Check is one guard, and the first reading whose route has it.
type Check struct {
	Guard
	Reading Reading
	Subject string // the subject in the path, for a guard with a wildcard
}

// PolicyOf combines the routes of the readings that count, each of which must have a route. A guard
// that several routes have is listed once. Guards that can trigger a step-up login come last, so that
// nobody logs in again only to be refused by another guard, such as one that needs a different
// subject.
func PolicyOf(readings []Reading) Policy {
	p := Policy{Credentials: AnyCredential, Strictest: readings[0]}
	var stepUps []Check
	for _, reading := range readings {
		if !reading.Counts {
			continue
		}
		p.Credentials &= reading.Route.Credentials
		if reading.Route.Access > p.Access {
			p.Access = reading.Route.Access
			p.Strictest = reading
		}
		for _, guard := range reading.Route.Guards {
			check := Check{Guard: guard, Reading: reading}
			list := &p.Checks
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

// PassiveRoute returns the first passive route among the readings that count, or nil. One is enough,
// because a session that times out early is safer than one that stays alive unattended.
func PassiveRoute(readings []Reading) *Route {
	for i := range readings {
		if r := &readings[i]; r.Counts && r.Route.Passive {
			return r.Route
		}
	}
	return nil
}
