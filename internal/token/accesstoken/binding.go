package accesstoken

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/upvsauth/upvsauth/internal/common/glue"
)

// Confirmation is a token's cnf claim: the thumbprints to which it is bound. Either may be empty.
type Confirmation struct {
	Key         string `json:"jkt,omitempty"`      // RFC 9449, section 6.1
	Certificate string `json:"x5t#S256,omitempty"` // RFC 8705, section 3.1
	Holder      Holder `json:"-"`                  // who holds Key; set by HeldBy
}

// otherBindings are the members of cnf that name a key in a way that we cannot check:
// those of RFC 7800, OSCORE's, Token Binding's, and other forms of a thumbprint.
var otherBindings = []string{"jwk", "jwe", "jku", "kid", "osc", "tbh", "jkt", "x5t", "x5c", "x5u"}

// readConfirmation returns nil unless cnf has a binding that we can check, and none that we cannot.
// It ignores members that are not bindings, as RFC 7800, section 3.1, requires.
func readConfirmation(cnf []byte) *Confirmation {
	var members map[string]jsontext.Value
	if json.Unmarshal(cnf, &members) != nil {
		return nil
	}
	var c Confirmation
	for name, value := range members {
		text, _ := jsontext.AppendUnquote(nil, value)
		method, _, _ := strings.Cut(name, "#")
		switch isText := value.Kind() == '"' && len(text) > 0; {
		case value.Kind() == 'n':
		case name == "jkt" && isText:
			c.Key = string(text)
		case name == "x5t#S256" && isText:
			c.Certificate = string(text)
		case slices.Contains(otherBindings, method):
			return nil
		}
	}
	if c == (Confirmation{}) {
		return nil
	}
	return &c
}

// Rule checks one kind of binding.
type Rule struct {
	Required        bool
	ProofAlgorithms string // for DPoP; empty for certificates
	Header          string // the header in which a proxy passes the certificate, if any
	// Check returns an error unless the sender of r holds the key or the certificate that bound
	// names.
	Check func(r *http.Request, token Digest, bound *Confirmation, now time.Time) error
	Ready func(context.Context) error // may be nil
}

// Binding is what packages dpop and mtls make. Their types implement it by embedding a [Carrier],
// which adds no exported method to their API.
type Binding interface{ carried() *Rule }

// Carrier makes a Binding of a Rule.
type Carrier struct{ rule *Rule }

// Carry returns the Carrier of rule.
func Carry(rule *Rule) Carrier { return Carrier{rule} }

func (c Carrier) carried() *Rule { return c.rule }

// Bindings are the rules of one authenticator. Either may be nil.
type Bindings struct{ Proof, Certificate *Rule }

// NewBindings finds the DPoP rule and the certificate rule in the user's list. Its error names the
// first invalid entry.
func NewBindings[B Binding](list []B) (b Bindings, err error) {
	for i, binding := range list {
		if v := reflect.ValueOf(binding); !v.IsValid() || v.Kind() == reflect.Pointer && v.IsNil() || binding.carried() == nil {
			return b, fmt.Errorf("Bindings[%d] is nil, or is not from dpop.New or mtls.New", i) //nolint:staticcheck // a field's name
		}
		slot := &b.Certificate
		if binding.carried().ProofAlgorithms != "" {
			slot = &b.Proof
		}
		if *slot != nil {
			return b, fmt.Errorf("Bindings[%d] is the second of its kind", i) //nolint:staticcheck // a field's name
		}
		*slot = binding.carried()
	}
	return b, nil
}

// Describe fills in the fields of tokens that describe the bindings, and returns tokens.
func (b Bindings) Describe(tokens *glue.Tokens) *glue.Tokens {
	if b.Certificate != nil {
		tokens.Certificates = true
		tokens.CertificateHeader = b.Certificate.Header
	}
	if b.Proof != nil {
		tokens.ProofAlgorithms = b.Proof.ProofAlgorithms
		tokens.ProofRequired = b.Proof.Required
	}
	return tokens
}

// Ready says why a proof could not be checked now.
func (b Bindings) Ready(ctx context.Context) error {
	if b.Proof == nil {
		return nil
	}
	return b.Proof.Ready(ctx)
}

// Check verifies that a valid token was sent with the scheme, the proof and the certificate that
// its binding requires. It must run on every request, even for a cached token, because these belong
// to the request. bound is nil for a token that is not bound.
func (b Bindings) Check(r *http.Request, sent Sent, id Digest, bound *Confirmation, now time.Time) error {
	if bound == nil {
		if b == (Bindings{}) {
			return nil
		}
		bound = &Confirmation{}
	}
	switch {
	case bound.Key != "" && !sent.DPoP:
		return errors.New("the token is bound to a key, and came under the scheme Bearer")
	case bound.Key == "" && sent.DPoP:
		return errors.New("the token came under the scheme DPoP, and is not bound to a key")
	case bound.Key == "" && b.Proof != nil && b.Proof.Required:
		return errors.New("the token is not bound to a key, and DPoP is required")
	case bound.Certificate == "" && b.Certificate != nil && b.Certificate.Required:
		return errors.New("the token is not bound to a certificate, which is required")
	}
	if bound.Certificate != "" {
		if err := b.Certificate.Check(r, id, bound, now); err != nil {
			return err
		}
	}
	// Check the proof last, because that uses it up. A recheck skips it, since the proof was
	// checked when the request arrived.
	if bound.Key != "" && !glue.IsRecheck(r.Context()) {
		return b.Proof.Check(r, id, bound, now)
	}
	return nil
}
