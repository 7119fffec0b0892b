package websso

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/idpmeta"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// SetIdPMetadata replaces the identity provider's metadata, with effect from
// the next request. On an error the old copy stays. The entityID cannot change.
// The certificates of [Config.RolloverIdPMetadata] stay.
func (s *SSO) SetIdPMetadata(metadata []byte) error { return s.idp.Set(metadata) }

// RefreshIdPMetadata fetches [Config.IdPMetadataURL] now, without waiting for
// the hour. On an error the old copy stays.
func (s *SSO) RefreshIdPMetadata(ctx context.Context) error { return s.idp.Refresh(ctx) }

// idpSource reads the two files of metadata. After a fault its result must not be used.
func (c *Config) idpSource(changed func(), f *faults) *idpmeta.Source {
	read := func(field string, metadata []byte) *saml2.Entity {
		if len(metadata) == 0 {
			return nil
		}
		idp, err := saml2.ReadMetadata(metadata, saml2.IdP)
		if err != nil {
			f.add("%s: %w", field, err)
		}
		return idp
	}
	source, err := idpmeta.New(read("IdPMetadata", c.IdPMetadata), read("RolloverIdPMetadata", c.RolloverIdPMetadata), changed)
	if err != nil {
		f.add("%w", err)
	}
	return source
}

// checkIdP returns an error if no signature of the IdP could pass now.
func (s *SSO) checkIdP() error {
	idp, err := s.idp.Current()
	if err != nil {
		return err
	}
	now := s.config.Now()
	var periods []string
	for _, cert := range idp.Signing {
		if saml2.Accepted(cert, now, s.config.AllowExpiredCertificates) {
			return nil
		}
		periods = append(periods, "from "+cert.NotBefore.Format(time.DateOnly)+" to "+cert.NotAfter.Format(time.DateOnly))
	}
	return fmt.Errorf("websso: no signing certificate in the IdP's metadata is valid today: they are valid %s; load new metadata, or see AllowExpiredCertificates",
		strings.Join(periods, ", and "))
}

func (s *SSO) currentIdP() (*saml2.Entity, error) {
	idp, err := s.idp.Current()
	if err != nil {
		return nil, refuse(middleware.CodeUnavailable, err)
	}
	return idp, nil
}
