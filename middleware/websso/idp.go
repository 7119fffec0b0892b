package websso

import (
	"context"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware"
)

// SetIdPMetadata replaces the identity provider's metadata, with effect from
// the next request. On an error the old copy stays. The entityID cannot change.
func (s *SSO) SetIdPMetadata(metadata []byte) error { return s.idp.Set(metadata) }

// RefreshIdPMetadata fetches [Config.IdPMetadataURL] now, without waiting for
// the hour. On an error the old copy stays.
func (s *SSO) RefreshIdPMetadata(ctx context.Context) error { return s.idp.Refresh(ctx) }

func (s *SSO) currentIdP() (*saml2.Entity, error) {
	idp, err := s.idp.Current()
	if err != nil {
		return nil, refuse(middleware.CodeUnavailable, err)
	}
	return idp, nil
}
