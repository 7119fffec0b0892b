package rehearse

import (
	"context"
	"fmt"

	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// currentMetadata returns the IdP's metadata that the gateway would use: that of the URL, or the saved
// file's if there is no URL or the download fails.
func (s *Rehearsal) currentMetadata(ctx context.Context) ([]byte, error) {
	c := s.options.SAML
	if c.IdPMetadataURL == "" {
		return c.IdPMetadata, nil
	}
	downloaded, err := downloadMetadata(ctx, c)
	switch {
	case err == nil:
		return downloaded, nil
	case len(c.IdPMetadata) == 0 || ctx.Err() != nil:
		return nil, fmt.Errorf("saml.idp_metadata_url: %w", err)
	}
	s.say("Warning: saml.idp_metadata_url: %v. The rehearsal uses the file in saml.idp_metadata instead.\n", err)
	return c.IdPMetadata, nil
}

// downloadMetadata refuses what websso would: a document that is not an IdP's metadata, or is for
// another IdP than the saved file.
func downloadMetadata(ctx context.Context, c websso.Config) ([]byte, error) {
	location, err := fetch.SecureURL(c.IdPMetadataURL)
	if err != nil {
		return nil, err
	}
	client := fetch.NewClient(c.HTTPClient)
	defer client.Close()
	metadata, err := client.Get(ctx, location, saml2.MaxDocument)
	if err != nil {
		return nil, err
	}
	idp, err := saml2.ReadMetadata(metadata, saml2.IdP)
	if err != nil {
		return nil, fmt.Errorf("the IdP's metadata: %w", err)
	}
	if saved, err := saml2.ReadMetadata(c.IdPMetadata, saml2.IdP); err == nil && saved.ID != idp.ID {
		return nil, fmt.Errorf("the IdP's metadata is for %.200q, not for %q", idp.ID, saved.ID)
	}
	return metadata, nil
}
