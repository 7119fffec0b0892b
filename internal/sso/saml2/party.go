package saml2

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"time"

	"github.com/crewjam/saml"
)

// Party is one side of a SAML exchange, with the time at which it checks and writes messages. It is
// a service provider or, for the messages that both sides send, the test identity provider.
type Party struct {
	EntityID       string
	Key            crypto.Signer
	Certificate    *x509.Certificate
	DecryptionKeys []*rsa.PrivateKey
	Peer           *Entity
	AllowSHA1      bool
	AllowExpired   bool // accept the peer's certificates after they have expired
	Now            time.Time
}

// NewID returns a random message ID.
func NewID() string { return "_" + rand.Text() + rand.Text()[:6] } // 160 bits

// Issuer returns the Issuer element for the party's own messages.
func (p *Party) Issuer() *saml.Issuer {
	return &saml.Issuer{Format: "urn:oasis:names:tc:SAML:2.0:nameid-format:entity", Value: p.EntityID}
}
