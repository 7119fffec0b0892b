package jose

import (
	"errors"
	"strings"

	"github.com/go-json-experiment/json"
)

// Proof is a DPoP proof (RFC 9449) that is well-formed, but not verified. It can be parsed again, to reuse its memory.
type Proof struct {
	Token
	ProofClaims
}

// ProofClaims are the claims of RFC 9449, section 4.2.
type ProofClaims struct {
	ID        string  `json:"jti"`
	Method    string  `json:"htm"`
	URI       string  `json:"htu"`
	IssuedAt  float64 `json:"iat"`
	TokenHash string  `json:"ath"`
	Nonce     string  `json:"nonce,omitempty"`

	// A client may add these claims of RFC 7519.
	ExpiresAt *float64 `json:"exp,omitempty"`
	NotBefore float64  `json:"nbf,omitzero"`
}

// Parse makes the checks that need neither the request nor the key.
func (p *Proof) Parse(compact string) error {
	if err := p.Token.Parse(compact); err != nil {
		return errors.New(strings.Replace(err.Error(), "the token", "the proof", 1))
	}
	p.ProofClaims = ProofClaims{}
	err := json.Unmarshal(p.Payload, &p.ProofClaims)
	switch {
	case !p.HasType("dpop+jwt"):
		return errors.New("the proof's typ is not dpop+jwt")
	case p.HasCritical():
		return errors.New("the proof's header has crit, and no extension is supported")
	case p.Key == nil:
		return errors.New("the proof's header has no jwk")
	case err != nil:
		return errors.New("the proof's claims are not a JSON object, repeat a name, or have a wrong type")
	case p.ID == "":
		return errors.New("the proof has no jti")
	case p.Method == "":
		return errors.New("the proof has no htm")
	case p.URI == "":
		return errors.New("the proof has no htu")
	case p.IssuedAt == 0:
		return errors.New("the proof has no iat")
	}
	return nil
}
