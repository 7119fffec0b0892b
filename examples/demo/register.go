package main

import (
	"slices"
	"sync"

	"github.com/google/uuid"
)

type filing struct {
	ID, By, Address, Attachment string
	Bins, Euro                  int
}

// register keeps each subject's filings in memory, where a real service has a table.
type register struct {
	mu        sync.Mutex
	bySubject map[uuid.UUID][]filing
}

// addOnce checks the ID and writes under one lock, so two requests at once cannot both pass the check.
func (g *register) addOnce(subject uuid.UUID, f filing) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !slices.ContainsFunc(g.bySubject[subject], func(old filing) bool { return old.ID == f.ID }) {
		g.bySubject[subject] = append(g.bySubject[subject], f)
	}
}

func (g *register) of(subject uuid.UUID) []filing {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Clone(g.bySubject[subject])
}

func (g *register) find(subject uuid.UUID, id string) (filing, bool) {
	for _, f := range g.of(subject) {
		if f.ID == id {
			return f, true
		}
	}
	return filing{}, false
}
