package websso

import (
	"net/http"
	"strings"
	"unicode"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/sso/site"
)

// Metadata returns the service's metadata, to register with NASES: the same
// bytes that an [SSO] with this config serves. It needs BaseURL, EntityID and
// the certificates, but no private key and nothing about the IdP.
func Metadata(config Config) ([]byte, error) {
	var f faults
	self := newIdentity(&config, false, &f)
	if err := f.err(); err != nil {
		return nil, err
	}
	return self.metadata(), nil
}

// identity is the part of a Config that gets registered.
type identity struct {
	entityID string
	site     site.Site
	keys     keyring
}

func newIdentity(c *Config, private bool, f *faults) identity {
	self := identity{entityID: c.EntityID, site: site.New(c.BaseURL, site.Paths(c.Paths), f.add)}
	unfit := func(r rune) bool { return unicode.IsSpace(r) || !unicode.IsPrint(r) }
	if c.EntityID == "" {
		f.add("EntityID is missing")
	} else if len(c.EntityID) > 1024 || strings.ContainsFunc(c.EntityID, unfit) {
		f.add("EntityID holds white space or an invisible character, or is over 1024 bytes")
	}
	self.keys = newKeyring(c, private, f)
	return self
}

func (i *identity) metadata() []byte {
	entity := saml2.Entity{
		ID:         i.entityID,
		Signing:    i.keys.signing,
		Encryption: i.keys.encryption,
		Login:      saml2.Endpoints{{Location: i.site.URL(i.site.ACS), POST: true}},
		Logout:     saml2.BothBindings(i.site.URL(i.site.LogoutRequest), i.site.URL(i.site.LogoutResponse)),
	}
	return entity.Metadata(saml2.SP)
}

func (s *SSO) serveMetadata(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/samlmetadata+xml")
	_, _ = w.Write(s.metadata())
}
