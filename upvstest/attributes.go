package upvstest

import (
	"encoding/binary"
	"fmt"
	"maps"
	"strconv"
	"strings"

	"github.com/upvsauth/upvsauth/claims"
)

// attributes returns the 37 SAML attributes of a login at ÚPVS, with the persona's own Attributes
// on top. Many are empty, as they are at ÚPVS.
func (p Persona) attributes() map[string][]string {
	ico, _ := p.Subject.ICO()
	values := map[string]string{
		"DelegationType": strconv.Itoa(p.DelegationType), "DelegationMediatorID": "",
		"QAALevel": strconv.Itoa(int(p.Level)), "AssertionType": "WEBSSO",
		"DerivedFromID": "", "DerivedFrom.UPVSIdentityID": "",
		"Actor.AuthResourceType": "1", "Actor.AuthResourceSubType": "", "Actor.Username": eDeskNumber(p.Actor),
		"Subject.ICO": ico, "Subject.TerminationDate": "",
		"Subject.eDeskNumber": eDeskNumber(p.Subject), "Subject.eDeskStatus": "DELIVERABLE", "Subject.eDeskRemoteURI": "",
	}
	if p.DelegationType > 0 {
		values["DelegationMediatorID"] = serial(p.Actor)
	}
	for party, identity := range map[string]claims.Identity{"Actor": p.Actor, "Subject": p.Subject} {
		kind := typeOf(identity)
		birthNumber, _ := identity.BirthNumber()
		var first, last, email string
		if kind == claims.NaturalPerson {
			first, last, _ = strings.Cut(identity.Name, " ")
			email = "osoba" + serial(identity) + "@example.org"
		}
		for name, value := range map[string]string{
			".UPVSIdentityID": strings.ToUpper(identity.ID.String()), // as ÚPVS often does
			"IDSector":        identity.Sector, "ID": identity.Mailbox, ".IdentityType": strconv.Itoa(int(kind)),
			".FormattedName": identity.Name, ".FirstName": first, ".LastName": last,
			".PCO": birthNumber, ".REIdentityId": serial(identity), ".Email": email, ".PreferredLanguage": "",
		} {
			values[party+name] = value
		}
	}
	attributes := map[string][]string{"Roles": p.Roles}
	for name, value := range values {
		attributes[name] = []string{value}
	}
	maps.Copy(attributes, p.Attributes)
	return attributes
}

// typeOf derives the identity type from the mailbox's URI scheme. A public authority has the same
// scheme as a company, so it comes out as a legal person.
func typeOf(identity claims.Identity) claims.IdentityType {
	switch scheme, _, _ := strings.Cut(identity.Mailbox, "://"); scheme {
	case "ico":
		return claims.LegalPerson
	case "tech":
		return claims.TechnicalAccount
	}
	return claims.NaturalPerson
}

func serial(identity claims.Identity) string {
	return strconv.Itoa(int(binary.BigEndian.Uint16(identity.ID[:])))
}

func eDeskNumber(identity claims.Identity) string { return fmt.Sprintf("E%010s", serial(identity)) }
