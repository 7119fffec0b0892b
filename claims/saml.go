package claims

import (
	"slices"
	"strings"
)

// FromSAML maps the attributes of an assertion to a principal. It leaves
// Issuer, AuthTime and ExpiresAt to the caller, and keeps no reference to
// attributes.
//
// The error names every required attribute that is missing, empty, repeated or
// malformed, and holds none of their values.
func FromSAML(attributes map[string][]string, levels Levels) (Principal, error) {
	a := attributeReader{values: make(map[string][]string, len(attributes))}
	for name, values := range attributes {
		values = slices.Clone(values)
		for i, value := range values {
			values[i] = strings.Trim(value, " \t\r\n") // XML's white space
		}
		a.values[name] = values
	}

	p := Principal{
		Actor:   a.identity("Actor"),
		Subject: a.identity("Subject"),
		ACR:     a.required("QAALevel"),
		Source:  SourceSAML,
		extra:   &extensions{attributes: a.values, roles: withoutEmpty(slices.Clone(a.values["Roles"]))},
	}
	if p.Level = levels.lookup(p.ACR); p.Level == LevelUnknown && p.ACR != "" {
		a.number("QAALevel", p.ACR)
	}
	code := 0
	if value := a.required("DelegationType"); value != "" {
		code = a.number("DelegationType", value)
	}
	if err := a.err(); err != nil {
		return Principal{}, err
	}
	self := p.Actor.ID == p.Subject.ID && p.Actor.Sector == p.Subject.Sector && p.Actor.Mailbox == p.Subject.Mailbox
	p.Delegation = classify(self, code)
	return p, nil
}

type attributeReader struct {
	faults
	values map[string][]string
}

func (a *attributeReader) required(name string) string {
	values := a.values[name]
	if !a.once(name, len(values)) {
		return ""
	}
	if values[0] == "" {
		a.add(name, "is empty")
	}
	return values[0]
}

func (a *attributeReader) identity(party string) Identity {
	idName := party + ".UPVSIdentityID"
	identity := Identity{
		ID:      a.uuid(idName, a.required(idName)),
		Sector:  a.required(party + "IDSector"),
		Mailbox: a.required(party + "ID"),
	}
	if names := a.values[party+".FormattedName"]; len(names) > 0 {
		identity.Name = names[0]
	}
	return identity
}

func withoutEmpty(values []string) []string {
	return slices.DeleteFunc(values, func(value string) bool { return value == "" })
}
