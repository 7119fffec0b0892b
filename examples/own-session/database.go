package main

import (
	"context"
	"errors"
	"sync"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
)

// database has the accounts, and a row for each login. A login's ID is websso's session ID.
type database interface {
	// startLogin finds or makes the subject's account, and records the login. It returns errLoggedOut
	// for a login that has ended.
	startLogin(ctx context.Context, p claims.Principal) error
	// endLogin marks a login as ended, even one that startLogin has yet to record.
	endLogin(ctx context.Context, id string) error
	// findLogin returns nil for a login that is unknown or has ended.
	findLogin(ctx context.Context, id string) (*person, error)
}

var errLoggedOut = errors.New("the login has ended")

// person is who is logged in. Everyone who acts for one subject shares its account.
type person struct {
	Account                int
	Actor, Subject         uuid.UUID
	ActorName, SubjectName string
}

// memory stands in for a real database, which would also delete the logins of past days.
type memory struct {
	mu       sync.Mutex
	accounts map[uuid.UUID]int  // by the subject's UUID. A foreigner has no birth number, and a mailbox can change.
	logins   map[string]*person // nil for a login that has ended
}

func newMemory() *memory {
	return &memory{accounts: map[uuid.UUID]int{}, logins: map[string]*person{}}
}

func (m *memory) startLogin(_ context.Context, p claims.Principal) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if login, known := m.logins[p.SessionID()]; known && login == nil {
		return errLoggedOut
	}
	if m.accounts[p.Subject.ID] == 0 {
		m.accounts[p.Subject.ID] = len(m.accounts) + 1
	}
	m.logins[p.SessionID()] = &person{
		Account: m.accounts[p.Subject.ID],
		Actor:   p.Actor.ID, ActorName: p.Actor.Name,
		Subject: p.Subject.ID, SubjectName: p.Subject.Name,
	}
	return nil
}

func (m *memory) endLogin(_ context.Context, id string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.logins[id] = nil
	return nil
}

func (m *memory) findLogin(_ context.Context, id string) (*person, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.logins[id], nil
}
