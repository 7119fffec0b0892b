package upvstest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
)

const (
	ssoPath    = "/saml/sso"
	sloPath    = "/saml/slo"
	choosePath = "/saml/choose"
)

// Metadata returns the IdP's SAML metadata, for websso's IdPMetadata.
func (idp *IdP) Metadata() []byte {
	entity := saml2.Entity{
		ID:     idp.URL(),
		Login:  saml2.BothBindings(idp.URL()+ssoPath, ""),
		Logout: saml2.BothBindings(idp.URL()+sloPath, ""),
		RSA15:  true,
	}
	entity.Signing = append(entity.Signing, idp.cert)
	entity.Encryption = entity.Signing
	return entity.Metadata(saml2.IdP)
}

// Register makes a service known by its metadata, as NASES would.
func (idp *IdP) Register(metadata []byte) error {
	service, err := saml2.ReadMetadata(metadata, saml2.SP)
	if err != nil {
		return fmt.Errorf("upvstest: the service's metadata: %w", err)
	}
	idp.mu.Lock()
	defer idp.mu.Unlock()
	idp.services[service.ID] = service
	return nil
}

// party returns the IdP's side of an exchange with a service.
func (idp *IdP) party(ctx context.Context, entityID string) (*saml2.Party, error) {
	var errs []error
	client := fetch.NewClient(nil)
	defer client.Close()
	for _, address := range idp.config.ServiceMetadataURLs {
		u, _ := fetch.SecureURL(address) // NewIdP has checked it
		metadata, err := client.Get(ctx, u, saml2.MaxDocument)
		if err == nil {
			err = idp.Register(metadata)
		}
		errs = append(errs, err)
	}
	idp.mu.Lock()
	defer idp.mu.Unlock()
	service := idp.services[entityID]
	if service == nil {
		return nil, errors.Join(fmt.Errorf("the service %q is not registered with this IdP, which knows %q", entityID, slices.Sorted(maps.Keys(idp.services))), errors.Join(errs...))
	}
	return &saml2.Party{EntityID: idp.URL(), Key: idp.key, Certificate: idp.cert, Peer: service, Now: idp.config.Now()}, nil
}

// receive returns a message, and the party that can verify it.
func (idp *IdP) receive(w http.ResponseWriter, r *http.Request, tags ...string) (*saml2.Message, *saml2.Party, error) {
	m, err := saml2.Receive(w, r, tags...)
	if err != nil {
		return nil, nil, err
	}
	issuer := saml2.Child(m.Root, saml2.AssertionNS, "Issuer")
	if issuer == nil {
		return nil, nil, errors.New("the message has no Issuer")
	}
	party, err := idp.party(r.Context(), strings.TrimSpace(issuer.Text()))
	return m, party, err
}
