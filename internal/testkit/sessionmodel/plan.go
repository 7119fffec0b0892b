package sessionmodel

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/upvstest"
)

// An event is a step's action, its fault, or something that came of them.
type event string

// The actions.
const (
	logIn        event = "log in"
	stepUp       event = "step up"
	postAgain    event = "post the last answer again"
	browse       event = "open a page"
	extend       event = "extend"
	logOut       event = "log out"
	scriptLogOut event = "log out by a script"
	switchOver   event = "switch"
	idpLogOut    event = "log out at the IdP"
	endSessions  event = "EndSessions"
	goOn         event = "go on"
	wait         event = "wait"
)

// The faults of the store.
const (
	failBefore event = "fails"
	failAfter  event = "takes effect and fails"
	outage     event = "begins an outage"
	holdBefore event = "is held"
	holdAfter  event = "takes effect and is held"
)

// The outcomes.
const (
	admitted        event = "a login is admitted"
	steppedUp       event = "a step-up is admitted"
	refusedFirst    event = "a first login is refused"
	refusedStepUp   event = "a step-up is refused"
	reused          event = "the IdP reuses its login"
	forced          event = "a login is forced"
	idpFailed       event = "the IdP fails a logout"
	logoutConfirmed event = "our logout is confirmed"
	logoutObeyed    event = "the IdP's logout is confirmed"
	outlived        event = "a session outlives its first end"
	expired         event = "a session expires"
)

var everyEvent = []event{
	logIn, stepUp, postAgain, browse, extend, logOut, scriptLogOut, switchOver, idpLogOut, endSessions, goOn, wait,
	failBefore, failAfter, outage, holdBefore, holdAfter,
	admitted, steppedUp, refusedFirst, refusedStepUp, reused, forced, idpFailed, logoutConfirmed, logoutObeyed, outlived, expired,
}

// A naming says how long the IdP keeps to a NameID.
type naming string

const (
	perAnswer naming = "answer"
	perLogin  naming = "login"
	perPerson naming = "person" // with a SessionIndex for each login
)

const minLevel = claims.Level2

// The people. The first and the last share a UUID, and the two in between a company.
const (
	citizen = iota
	director
	accountant // too weak for a step-up
	weakCard   // too weak for any login
)

var people = []upvstest.Persona{upvstest.Self(), upvstest.Statutory(), upvstest.Delegated(), upvstest.LowLevel()}

type setup struct {
	Idle, Lifetime time.Duration
	KeepAssertion  bool
	NameIDPer      naming
	IdPAhead       time.Duration
}

// A step makes sense in any state, so that a plan can lose any of its steps.
type step struct {
	action    event
	browser   int
	tab       int  // which goOn refers to
	person    int  // who fills in the IdP's form, or whose subject EndSessions gets
	hops      int  // after which the tab stops, until a goOn; zero for all
	instances uint // a bit for each hop
	idpFails  bool
	byPOST    bool // the binding of the IdP's logout messages
	fault     event
	call      int // which of the step's store calls has the fault, from zero
	wait      time.Duration
}

type plan struct {
	setup setup
	steps []step
}

const browsers = 3

// ending shows what each run has left behind in the browser that it used most.
var ending = []step{{action: wait, wait: longestHold}, {action: logOut}, {action: logIn}}

func randomPlan(seed uint64) plan {
	r := rand.New(rand.NewPCG(seed, 0)) //nolint:gosec // a seed must give the same run
	p := plan{setup: pick(r, setup{}, setup{Lifetime: 10 * time.Minute}, sliding, sliding)}
	p.setup.KeepAssertion = r.IntN(4) == 0
	p.setup.NameIDPer = pick(r, perAnswer, perAnswer, perLogin, perPerson)
	p.setup.IdPAhead = pick(r, 0, 20*time.Second, -20*time.Second)
	faults := pick(r, []event{holdBefore, holdAfter}, []event{failBefore, failAfter, outage, holdBefore, holdAfter})
	crowded := seed%2 == 0 // with one browser, and no time for a race to settle

	// The steps are made from the last to the first, so that a goOn can be put behind its step.
	for tab := 24; tab > 0; tab-- {
		s := step{
			action: pick(r, logIn, logIn, logIn, logIn, logIn, stepUp, stepUp, stepUp, postAgain, browse, browse, extend,
				logOut, logOut, scriptLogOut, switchOver, idpLogOut, idpLogOut, endSessions, wait, wait, wait, wait),
			browser: pick(r, 0, 0, 0, 0, 0, 0, 0, 1, 1, 2), tab: tab, person: pick(r, citizen, director, accountant, accountant, weakCard),
			hops: pick(r, 0, 0, 0, 0, 1, 2), instances: r.UintN(256), idpFails: r.IntN(6) == 0, byPOST: r.IntN(2) == 0,
			wait: time.Second * pick[time.Duration](r, 15, 70, 70, 130, 250, 420, 420, 900),
		}
		if crowded {
			if s.browser = 0; s.action == wait && r.IntN(4) > 0 {
				s.action = logIn
			}
		}
		if r.IntN(3) == 0 || crowded && r.IntN(2) == 0 {
			if s.fault, s.call = pick(r, faults...), r.IntN(10); s.action == browse || s.action == extend {
				s.call = r.IntN(2)
			}
		}
		if (s.hops > 0 || s.fault == holdBefore || s.fault == holdAfter) && r.IntN(5) > 0 {
			p.steps = slices.Insert(p.steps, min(1+r.IntN(3), len(p.steps)), step{action: goOn, tab: tab})
		}
		p.steps = slices.Insert(p.steps, 0, s)
	}
	return p
}

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

var sliding = setup{Idle: 10 * time.Minute, Lifetime: time.Hour}

type namedPlan struct {
	name string
	plan
}

// knownPlans are too rare to be left to a few seeds.
var knownPlans = []namedPlan{
	{"a first login is refused", plan{setup{}, []step{{action: logIn, person: weakCard}}}},
	{"a logout follows EndSessions", plan{setup{}, []step{{action: logIn}, {action: endSessions}}}},
	{"two tabs log in at once", plan{setup{NameIDPer: perAnswer}, []step{
		{action: logIn, tab: 1, hops: 1}, {action: logIn}, {action: goOn, tab: 1},
	}}},
	{"an extension is on its way while a step-up is refused", plan{setup{Idle: sliding.Idle, Lifetime: time.Hour, NameIDPer: perAnswer}, []step{
		{action: logIn, person: accountant}, {action: wait, wait: 2 * time.Minute},
		{action: extend, tab: 1, fault: holdBefore, call: 1}, {action: stepUp, person: accountant}, {action: goOn, tab: 1},
	}}},
	{"a login is on its way from an IdP whose clock is ahead", plan{setup{IdPAhead: 20 * time.Second}, []step{
		{action: logIn, tab: 1, hops: 2}, {action: endSessions}, {action: goOn, tab: 1},
	}}},
	{"an answer comes too late", plan{setup{}, []step{
		{action: logIn, tab: 1, hops: 2}, {action: wait, wait: 7 * time.Minute}, {action: goOn, tab: 1},
	}}},
	{"a session slides and then expires", plan{sliding, []step{
		{action: logIn}, {action: wait, wait: 7 * time.Minute}, {action: browse},
		{action: wait, wait: 7 * time.Minute}, {action: wait, wait: 7 * time.Minute},
	}}},
}

// heldLogins puts a logout behind each store call of a second login.
func heldLogins() (plans []namedPlan) {
	for call := range 8 {
		for _, idpFails := range []bool{false, true} {
			name := fmt.Sprintf("a logout comes after call %d of a login, and the IdP fails it: %v", call, idpFails)
			plans = append(plans, namedPlan{name, plan{setup{}, []step{
				{action: logIn}, {action: logIn, tab: 1, fault: holdAfter, call: call},
				{action: logOut, idpFails: idpFails}, {action: goOn, tab: 1}, {action: logIn},
			}}})
		}
	}
	return plans
}
