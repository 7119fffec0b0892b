package claims

import "slices"

// FromSAML maps the attributes of an assertion to a principal. It leaves
// Issuer, AuthTime and ExpiresAt to the caller, and keeps no reference to
// attributes.
//
// The error names every required attribute that is missing, empty, repeated or
// malformed, and holds none of their values.
//
// These attributes are required:
//
//	Actor.UPVSIdentityID, Subject.UPVSIdentityID  ID
//	ActorIDSector, SubjectIDSector                Sector
//	ActorID, SubjectID                            Mailbox
//	DelegationType                                Delegation
//	QAALevel                                      ACR and Level
//
// Actor.FormattedName, Subject.FormattedName and Roles are optional. Names are case-sensitive, and
// white space around a value is ignored. A UUID has hyphens, may be in either letter case, and is
// not the nil UUID.
//
// Package websso takes Issuer from the assertion, AuthTime from AuthnInstant, and ExpiresAt from
// SessionNotOnOrAfter, unless it has a SessionLifetime. It ignores the context class, because ÚPVS
// does not always put the level there.
func FromSAML(attributes map[string][]string, levels Levels) (Principal, error) {
	a := attributeReader{values: packAttributes(attributes)}
	p := Principal{
		Actor:   a.identity("Actor"),
		Subject: a.identity("Subject"),
		ACR:     a.required("QAALevel"),
		Source:  SourceSAML,
		extra:   &extensions{attributes: a.values, roles: withoutEmpty(a.values.find("Roles").all())},
	}
	p.Level = levels.lookup(p.ACR)
	if p.Level == LevelUnknown && p.ACR != "" {
		a.number("QAALevel", p.ACR) // an unlisted number is an unknown level, and anything else is a fault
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
	values attributes
}

func (a *attributeReader) required(name string) string {
	values := a.values.find(name)
	if !a.once(name, values.len()) {
		return ""
	}
	if values.at(0) == "" {
		a.add(name, "is empty")
	}
	return values.at(0)
}

func (a *attributeReader) identity(party string) Identity {
	idName := party + ".UPVSIdentityID"
	identity := Identity{
		ID:      a.uuid(idName, a.required(idName)),
		Sector:  a.required(party + "IDSector"),
		Mailbox: a.required(party + "ID"),
	}
	if names := a.values.find(party + ".FormattedName"); names.len() > 0 {
		identity.Name = names.at(0)
	}
	return identity
}

func withoutEmpty(values []string) []string {
	return slices.DeleteFunc(values, func(value string) bool { return value == "" })
}
