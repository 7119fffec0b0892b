package saml2

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/crewjam/saml"
	dsig "github.com/russellhaering/goxmldsig"
)

// Party is one side of an exchange at one moment: a service provider or, for
// the messages that are the same both ways, the test identity provider.
type Party struct {
	EntityID       string
	Key            crypto.Signer
	Certificate    *x509.Certificate
	DecryptionKeys []*rsa.PrivateKey
	Peer           *Entity
	AllowSHA1      bool
	AllowExpired   bool // the peer's certificates may be past their dates
	Now            time.Time
}

// ReplayWindow is how long a message that is accepted now could be accepted
// again, by a clock that is as far off as is tolerated.
func ReplayWindow() time.Duration { return saml.MaxIssueDelay + 2*saml.MaxClockSkew }

// NewID returns a random message ID.
func NewID() string { return "_" + rand.Text() + rand.Text()[:6] } // 160 bits

// Issuer names the party in a message.
func (p *Party) Issuer() *saml.Issuer {
	return &saml.Issuer{Format: "urn:oasis:names:tc:SAML:2.0:nameid-format:entity", Value: p.EntityID}
}

// checker returns crewjam's validator for messages that arrive at endpoint.
func (p *Party) checker(endpoint string) (*saml.ServiceProvider, error) {
	u, err := url.Parse(endpoint)
	if err != nil {
		return nil, err
	}
	var role saml.IDPSSODescriptor
	role.KeyDescriptors = p.Peer.SigningKeys()
	sp := &saml.ServiceProvider{
		EntityID:                p.EntityID,
		AcsURL:                  *u,
		SloURL:                  *u,
		IDPMetadata:             &saml.EntityDescriptor{EntityID: p.Peer.ID, IDPSSODescriptors: []saml.IDPSSODescriptor{role}},
		Clock:                   dsig.NewFakeClockAt(p.Now),
		RejectSHA1Signatures:    !p.AllowSHA1,
		RejectUnknownConditions: true,
	}
	if len(p.DecryptionKeys) > 0 { // for an EncryptedID or EncryptedAttribute
		sp.EncryptionKey, sp.DecryptionKeys = p.DecryptionKeys[0], p.DecryptionKeys[1:]
	}
	return sp, nil
}

// SigningKeys describes the signing certificates to crewjam.
func (e *Entity) SigningKeys() []saml.KeyDescriptor {
	keys := make([]saml.KeyDescriptor, len(e.Signing))
	for i, cert := range e.Signing {
		keys[i].KeyInfo.X509Data.X509Certificates = []saml.X509Certificate{{Data: base64.StdEncoding.EncodeToString(cert.Raw)}}
	}
	return keys
}

var causes = []struct {
	kind error
	text string
}{
	{saml.ErrUntrustedCertificate, "is signed with a certificate that is not in the metadata"},
	{saml.ErrCertificateNotValidNow, "is signed with a certificate that is expired or not yet valid"},
	{saml.ErrInvalidSignature, "has a signature that does not verify"},
	{saml.ErrIssuerMismatch, "has another Issuer than the metadata's entityID"},
	{saml.ErrDestinationMismatch, "has another Destination than this endpoint"},
	{saml.ErrRequestIDMismatch, "answers another request (InResponseTo)"},
	{saml.ErrAudienceMismatch, "is meant for another audience than this EntityID"},
	{saml.ErrExpired, "has expired; if it is new, check the clocks"},
	{saml.ErrNotYetValid, "is not yet valid; check the clocks"},
	{saml.ErrDecryptionFailed, "has an encrypted identifier or attribute that cannot be decrypted"},
	{saml.ErrUnsupported, "has a version, condition or identifier that is not supported"},
	{saml.ErrMalformedMessage, "is malformed"},
}

// explain rewords crewjam's error, whose text is either blank or quotes the
// message. Errors that it does not classify get the fallback.
func explain(message string, err error, fallback string) error {
	for _, cause := range causes {
		if errors.Is(err, cause.kind) {
			return fmt.Errorf("the %s %s", message, cause.text)
		}
	}
	if private := errors.Unwrap(err); errors.Is(private, saml.ErrMissingElement) { // these texts are constants
		return fmt.Errorf("the %s is incomplete: %s", message, private.Error())
	}
	return fmt.Errorf("the %s %s", message, fallback)
}
