package saml2

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"time"

	"github.com/crewjam/saml"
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

// NewID returns a random message ID.
func NewID() string { return "_" + rand.Text() + rand.Text()[:6] } // 160 bits

// Issuer names the party in a message.
func (p *Party) Issuer() *saml.Issuer {
	return &saml.Issuer{Format: "urn:oasis:names:tc:SAML:2.0:nameid-format:entity", Value: p.EntityID}
}
