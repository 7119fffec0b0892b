package registration

import (
	"crypto/x509"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/sso/site"
)

// Service is the service that is compared with a registration.
type Service struct {
	Metadata []byte // from websso.Metadata, which lists the current keys before the rollover keys
	BaseURL  string
	// Setting returns the user's name for a field of websso.Config, such as "saml.paths.acs" for
	// "Paths.ACS".
	Setting func(field string) string
}

// Report is the result of a comparison. All text from the metadata is quoted in it, so it is safe to
// print to a terminal.
type Report struct {
	Differences []Difference
	Notes       []string // what differs, but breaks nothing today
}

// Difference is something that would break a login or a logout.
type Difference struct {
	Problem string
	Remedy  string
}

const registerAgain = "register the service's own metadata"

type comparison struct {
	Report
	registered *Registration
	ours       *saml2.Entity
	service    Service
}

// Compare lists what would fail if the service ran under this registration.
//
// URLs are compared as text. The IdP looks up our ACS URL in the registration, and puts a
// registered URL into each message's Destination, which we compare as text too.
func (r *Registration) Compare(service Service) (Report, error) {
	ours, err := saml2.ReadMetadata(service.Metadata, saml2.SP)
	if err != nil {
		return Report{}, fmt.Errorf("the service's own metadata: %w", err)
	}
	c := comparison{registered: r, ours: ours, service: service}
	c.compareEntityID()
	c.compareACS()
	c.compareLogout()
	c.compareSigning()
	c.compareEncryption()
	return c.Report, nil
}

func (c *comparison) differ(problem, remedy string) {
	c.Differences = append(c.Differences, Difference{problem, remedy})
}

func (c *comparison) note(format string, args ...any) {
	c.Notes = append(c.Notes, fmt.Sprintf(format, args...))
}

func (c *comparison) compareEntityID() {
	if c.ours.ID != c.registered.entityID {
		c.differ(
			fmt.Sprintf("The entity ID is %q, but %q is registered. Every login would fail.", c.ours.ID, c.registered.entityID),
			fmt.Sprintf("Set %s to %q.", c.service.Setting("EntityID"), c.registered.entityID))
	}
}

// compareACS needs only one registered URL to be ours, because our AuthnRequest names it.
func (c *comparison) compareACS() {
	ours := c.ours.Login[0].Location
	registered := c.registered.acs
	switch {
	case len(registered) == 0:
		c.differ("No login URL is registered with the POST binding. Every login would fail.", "No setting helps: "+registerAgain+".")
	case !slices.Contains(registered, ours):
		urls := c.closestURLs()
		wanted := registered[0]
		if urls.Paths.ACS != "" {
			wanted = urls.BaseURL + urls.Paths.ACS
		}
		c.differ(
			fmt.Sprintf("The login URL is %q, but %q is registered. Every login would fail.%s", ours, wanted, explainSpelling(ours, wanted)),
			c.urlRemedy(wanted, urls.BaseURL, "Paths.ACS", urls.Paths.ACS))
	case ours != registered[0]:
		c.note("The login URL is registered, but %q is the default. Each login request names its URL, and SAML requires the IdP to answer there.", registered[0])
	}
}

// compareLogout needs every registered URL to be ours, because the IdP chooses among them.
func (c *comparison) compareLogout() {
	if len(c.registered.logoutRequests) == 0 {
		c.differ("No logout URL is registered with the Redirect or the POST binding. Both kinds of logout would fail.", "No setting helps: "+registerAgain+".")
		return
	}
	urls := c.closestURLs()
	for _, kind := range []struct {
		messages, effect string
		ours             string
		registered       []string
		field, path      string
	}{
		{"requests", "A logout at ÚPVS would not end the session", c.ours.Logout[0].Location, c.registered.logoutRequests, "Paths.LogoutRequest", urls.Paths.LogoutRequest},
		{"responses", "The service's own logout would end on an error page", c.ours.Logout[0].ResponseLocation, c.registered.logoutResponses, "Paths.LogoutResponse", urls.Paths.LogoutResponse},
	} {
		for _, wanted := range kind.registered {
			if wanted == kind.ours {
				continue
			}
			remedy := c.urlRemedy(wanted, urls.BaseURL, kind.field, kind.path)
			if len(kind.registered) > 1 {
				remedy = "Several URLs are registered for them, and a service has only one: " + registerAgain + "."
			}
			c.differ(
				fmt.Sprintf("The URL for logout %s is %q, but the IdP may send them to %q. %s.%s", kind.messages, kind.ours, wanted, kind.effect, explainSpelling(kind.ours, wanted)),
				remedy)
		}
	}
}

// closestURLs returns settings for the registered URLs, with the service's own base URL if that
// serves them as well as any other. It returns the zero value if no settings give a registered ACS.
func (c *comparison) closestURLs() URLs {
	atOrigin, _ := c.registered.URLs("")
	own, err := c.registered.URLs(c.service.BaseURL)
	if err != nil || originAsWritten(own.BaseURL) == atOrigin.BaseURL && len(own.registeredPaths()) < len(atOrigin.registeredPaths()) {
		return atOrigin
	}
	return own
}

// urlRemedy says how to get the URL wanted. base and path are the closest settings for it.
func (c *comparison) urlRemedy(wanted, base, field, path string) string {
	switch {
	case path == "" || base+path != wanted:
		return "No setting gives that URL. All URLs must have one origin and no query, and the login URL must differ from the others: " + registerAgain + "."
	case base == strings.TrimRight(c.service.BaseURL, "/"):
		return fmt.Sprintf("Set %s to %q.", c.service.Setting(field), path)
	}
	return fmt.Sprintf("Set %s to %q, and %s to %q.", c.service.Setting("BaseURL"), base, c.service.Setting(field), path)
}

// explainSpelling returns a sentence if two URLs lead a browser to the same place.
func explainSpelling(a, b string) string {
	path := func(address string) string { return strings.TrimPrefix(address, originAsWritten(address)) }
	if site.OriginOf(a) != site.OriginOf(b) || path(a) != path(b) {
		return ""
	}
	return " URLs are compared as text, so the host's case and a default port count."
}

func (c *comparison) compareSigning() {
	current, rollover := c.ours.Signing[0], c.ours.Signing[1:]
	isRegistered := func(cert *x509.Certificate) bool { return slices.ContainsFunc(c.registered.signing, cert.Equal) }
	signing := c.service.Setting("SigningKey")
	unregistered := fmt.Sprintf("The signing certificate %s is not registered for signing. Every login and logout would fail.", Describe(current))
	switch {
	case isRegistered(current):
		for _, cert := range rollover {
			if !isRegistered(cert) {
				c.note("The rollover signing certificate %s is not registered. Do not sign with it until it is.", Describe(cert))
			}
		}
	case slices.ContainsFunc(rollover, isRegistered):
		c.differ(unregistered, fmt.Sprintf("Swap %s and %s until the new certificate is registered.", signing, c.service.Setting("RolloverSigningKey")))
	case hasKey(c.registered.signing, current):
		// A message with the POST binding carries its certificate, which an IdP may look up as a whole.
		c.differ(
			fmt.Sprintf("The signing certificate %s has a registered key, but is not the registered certificate. The IdP may refuse messages that carry it.", Describe(current)),
			fmt.Sprintf("Keep the key, and give %s its registered certificate, or %s.", signing, registerAgain))
	default:
		c.differ(unregistered, fmt.Sprintf("Set %s to the pair of %s, or %s.", signing, describeAll(c.registered.signing), registerAgain))
	}
}

// compareEncryption needs the key of every registered certificate, because the IdP chooses among
// them. Only the key matters for decryption, so a renewed certificate is no difference.
func (c *comparison) compareEncryption() {
	var seen []*x509.Certificate
	for _, cert := range c.registered.encryption {
		if !hasKey(c.ours.Encryption, cert) && !hasKey(seen, cert) {
			c.differ(
				fmt.Sprintf("The IdP may encrypt to the registered certificate %s, and the service does not decrypt with its key. Those logins would fail.", Describe(cert)),
				fmt.Sprintf("Set %s or %s to that pair, or %s.", c.service.Setting("EncryptionKey"), c.service.Setting("RolloverEncryptionKey"), registerAgain))
		}
		seen = append(seen, cert)
	}
	switch {
	case c.registered.unreadableEncryption > 0:
		c.differ(
			"A registered KeyDescriptor for encryption has no readable certificate. Logins would fail if the IdP encrypts to its key.",
			"Check that the file is the registered one, or "+registerAgain+".")
	case len(seen) == 0:
		c.note("No encryption certificate is registered, so assertions pass through the browser unencrypted.")
		return
	}
	for _, cert := range c.ours.Encryption {
		if !hasKey(seen, cert) {
			c.note("The encryption certificate %s is not registered, so the IdP does not use it.", Describe(cert))
		}
	}
}

// Describe names a certificate so that a person can find it in a keystore.
func Describe(cert *x509.Certificate) string {
	return fmt.Sprintf("%q (until %s, SHA-256 %s)", cert.Subject.String(), cert.NotAfter.Format(time.DateOnly), fingerprint(cert))
}

func describeAll(certs []*x509.Certificate) string {
	var names []string
	for _, cert := range certs {
		names = append(names, Describe(cert))
	}
	return strings.Join(names, " or ")
}
