package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/textfile"
	"github.com/upvsauth/upvsauth/upvstest"
)

// personaJSON is one entry of the --personas file.
type personaJSON struct {
	Name           string              `json:"name"`
	Actor          identityJSON        `json:"actor"`
	Subject        *identityJSON       `json:"subject,omitempty"` // the default is the actor
	DelegationType *int                `json:"delegation_type,omitempty"`
	Level          claims.Level        `json:"level"`
	Roles          []string            `json:"roles,omitempty"`
	Scopes         []string            `json:"scopes,omitempty"`
	Attributes     map[string][]string `json:"attributes,omitempty"`
}

type identityJSON struct {
	ID      uuid.UUID `json:"id"`
	Sector  string    `json:"sector"`
	Mailbox string    `json:"mailbox"`
	Name    string    `json:"name"`
}

func (i identityJSON) identity() claims.Identity {
	i.Sector = cmp.Or(i.Sector, "SECTOR_UPVS")
	i.Mailbox = cmp.Or(i.Mailbox, "tech://"+i.ID.String())
	return claims.Identity(i)
}

func readyPersonas() (list []personaJSON) {
	for _, p := range upvstest.Personas() {
		entry := personaJSON{Name: p.Name, Actor: identityJSON(p.Actor), Level: p.Level, Roles: p.Roles, Attributes: p.Attributes}
		if p.Subject != p.Actor {
			entry.Subject = new(identityJSON(p.Subject))
			entry.DelegationType = &p.DelegationType
		}
		list = append(list, entry)
	}
	return list
}

func readPersonas(data []byte) ([]upvstest.Persona, error) {
	text, _ := textfile.Decode(data)
	var list []personaJSON
	if err := json.Unmarshal(text, &list, json.RejectUnknownMembers(true)); err != nil {
		return nil, explainJSON(text, err)
	}
	if len(list) == 0 {
		return nil, errors.New("the list is empty")
	}
	var personas []upvstest.Persona
	var errs []error
	for i, entry := range list {
		p := upvstest.Persona{
			Name: entry.Name, Actor: entry.Actor.identity(), Subject: cmp.Or(entry.Subject, &entry.Actor).identity(),
			Level: entry.Level, Roles: entry.Roles, Scopes: entry.Scopes, Attributes: entry.Attributes,
		}
		if entry.DelegationType != nil {
			p.DelegationType = *entry.DelegationType
		} else if p.Subject.ID != p.Actor.ID { // 0 would silently make a statutory representative
			errs = append(errs, fmt.Errorf("persona %d has a subject, and so needs a delegation_type", i+1))
		}
		// If the file gives no mailbox, we make one up, and that must not decide the identity type.
		// Default to 1, a natural person.
		for party, given := range map[string]*identityJSON{"Actor": &entry.Actor, "Subject": cmp.Or(entry.Subject, &entry.Actor)} {
			if name := party + ".IdentityType"; given.Mailbox == "" && p.Attributes[name] == nil {
				if p.Attributes == nil {
					p.Attributes = map[string][]string{}
				}
				p.Attributes[name] = []string{"1"}
			}
		}
		if p.Level < 1 {
			errs = append(errs, fmt.Errorf("persona %d needs a level", i+1))
		}
		personas = append(personas, p)
	}
	return personas, errors.Join(errs...)
}

func explainJSON(text []byte, err error) error {
	line := func(offset int64) int { return 1 + bytes.Count(text[:min(int(offset), len(text))], []byte("\n")) }
	const hint = `"upvsauth idp --print-personas" prints a file to start from`
	if wrong, ok := errors.AsType[*json.SemanticError](err); ok {
		problem := "has the wrong type or value"
		if errors.Is(err, json.ErrUnknownName) {
			problem = "is not a known field"
		}
		return fmt.Errorf("line %d: %q %s; %s", line(wrong.ByteOffset), cmp.Or(wrong.JSONPointer, "/"), problem, hint)
	}
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return fmt.Errorf("line %d is not JSON in UTF-8 (%w); %s", line(syntax.ByteOffset), syntax.Err, hint)
	}
	return err
}
