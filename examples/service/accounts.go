package main

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/middleware"
)

type account struct {
	Number, Name string
	Subject      uuid.UUID
	Applications []draft
}

// accounts stands in for a database. An account belongs to the subject, so a company's
// director and its accountant share one.
type accounts struct {
	mu        sync.Mutex
	bySubject map[uuid.UUID]account
}

func newAccounts() *accounts { return &accounts{bySubject: map[uuid.UUID]account{}} }

// findOrMake is websso's OnLogin. Handlers get its result from Principal.Account.
func (a *accounts) findOrMake(_ *http.Request, p claims.Principal) (string, error) {
	if p.SubjectType() == claims.PublicAuthority {
		return "", &middleware.Refusal{
			Code:  middleware.CodeForbidden,
			Title: "Public authorities cannot apply",
			Text:  "The grants are for people and companies. Log in again in your own name.",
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

func (a *accounts) find(subject string) (account, bool) {
	id, err := uuid.Parse(subject)
	a.mu.Lock()
	defer a.mu.Unlock()
	found, ok := a.bySubject[id]
	return found, ok && err == nil
}

func (a *accounts) all() []account {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.SortedFunc(maps.Values(a.bySubject), func(x, y account) int { return strings.Compare(x.Name, y.Name) })
}

func (a *accounts) file(subject uuid.UUID, d draft) {
	a.mu.Lock()
	defer a.mu.Unlock()
	found := a.bySubject[subject]
	found.Applications = append(found.Applications, d)
	a.bySubject[subject] = found
}
