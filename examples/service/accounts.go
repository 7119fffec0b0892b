package main

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/middleware"
)

// An account belongs to the subject, so a company's director and its accountant share one.
type account struct {
	Number, Name string
	Subject      uuid.UUID
	Filed        []application
	LoggedOutAt  time.Time // when a clerk last ended its sessions
}

func (a account) hasFiled(filingID uuid.UUID) bool {
	return slices.ContainsFunc(a.Filed, func(filed application) bool { return filed.FilingID == filingID })
}

// draftOwner is the key of a draft. The actor keeps the director's draft from the accountant.
// The key has no session ID, because every login gets a new one and a draft must outlive them.
type draftOwner struct{ actor, subject uuid.UUID }

func ownerOf(p claims.Principal) draftOwner { return draftOwner{p.Actor.ID, p.Subject.ID} }

// accounts stands in for a database, and its lock for a transaction. A real service also
// deletes the drafts that no one has touched for a while.
type accounts struct {
	mu        sync.Mutex
	bySubject map[uuid.UUID]account
	drafts    map[draftOwner]application
}

func newAccounts() *accounts {
	return &accounts{bySubject: map[uuid.UUID]account{}, drafts: map[draftOwner]application{}}
}

// findOrMake is websso's OnLogin. Handlers get its result from Principal.Account.
func (a *accounts) findOrMake(r *http.Request, p claims.Principal) (string, error) {
	if p.SubjectType() == claims.PublicAuthority {
		l := languageOf(r)
		return "", &middleware.Refusal{
			Code:  middleware.CodeForbidden,
			Title: l.Say("Public authorities cannot apply", "Orgány verejnej moci nemôžu žiadať o dotáciu"),
			Text: l.Say("The grants are for people and companies. Log in again in your own name.",
				"Dotácie sú určené ľuďom a firmám. Prihláste sa znova vo vlastnom mene."),
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	found, ok := a.bySubject[p.Subject.ID]
	if !ok {
		found = account{Number: "A-" + strconv.Itoa(len(a.bySubject)+1), Subject: p.Subject.ID}
	}
	found.Name = p.Subject.Name
	a.bySubject[p.Subject.ID] = found
	return found.Number, nil
}

func (a *accounts) find(subject uuid.UUID) (account, bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	found, ok := a.bySubject[subject]
	return found, ok
}

func (a *accounts) all() []account {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.SortedFunc(maps.Values(a.bySubject), func(x, y account) int { return strings.Compare(x.Name, y.Name) })
}

func (a *accounts) recordLogout(subject uuid.UUID, at time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	found := a.bySubject[subject]
	found.LoggedOutAt = at
	a.bySubject[subject] = found
}

// draft returns the principal's saved draft, or else an empty one with a new filing ID.
func (a *accounts) draft(p claims.Principal) (draft application, saved bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	draft, saved = a.drafts[ownerOf(p)]
	if !saved {
		draft.FilingID = uuid.New()
	}
	return draft, saved
}

// submit files the form if file is set and the form passes every check. Otherwise it keeps the
// form as the principal's draft. It reports whether the form is filed, now or by an earlier request.
//
// The checks and the write share one lock, or two requests could both pass before either writes.
// In SQL, lock the account's row with SELECT … FOR UPDATE, and make the filing ID unique.
func (a *accounts) submit(p claims.Principal, form application, file bool) (filed bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	found := a.bySubject[p.Subject.ID]
	switch {
	case slices.Contains(found.Filed, form): // a double click, or a form that was sent again
		return true
	case found.hasFiled(form.FilingID): // edited after it was filed, so the edit becomes a new draft
		form.FilingID = uuid.New()
	case file && form.ValidPurpose() && form.Euros() > 0 && !needsEID(p, found, form):
		found.Filed = append(found.Filed, form)
		a.bySubject[p.Subject.ID] = found
		if a.drafts[ownerOf(p)].FilingID == form.FilingID { // another tab may have saved another draft
			delete(a.drafts, ownerOf(p))
		}
		return true
	}
	a.drafts[ownerOf(p)] = form
	return false
}
