package inspect

import (
	"encoding/json"
	"strings"
	"time"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/internal/common/textfile"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
	"github.com/upvsauth/upvsauth/internal/token/jose"
)

func (r *Report) proof(compact string) {
	r.Kind = "DPoP proof"
	var p jose.Proof
	r.departAll(p.Parse(compact))
	key, err := jose.ParseProofKey(p.Key)
	if err == nil {
		r.fact("Key", key.Thumbprint)
		err = key.Verify(&p.Token)
	}
	r.Signature = (Signature{verified, "made by the key in its own header, which must be the one that the token is bound to"})
	if err != nil {
		r.Signature = Signature{failed, err.Error()}
	}
	uri, _, _ := strings.Cut(p.URI, "?")
	r.fact("Request", strings.TrimSpace(p.Method+" "+uri))
	r.fact("Token's hash", p.TokenHash)
	r.fact("Nonce", p.Nonce)
	r.fact("Algorithm", p.Algorithm)
	if p.TokenHash == "" {
		r.warn("it has no ath, so it is for a token endpoint, and a service refuses it")
	}
	if p.IssuedAt > 0 && p.IssuedAt < 25e10 {
		r.date("the proof, under the default MaxAge", time.Unix(int64(p.IssuedAt), 0).Add(time.Minute))
	}
	if exp := p.ExpiresAt; exp != nil && *exp < 25e10 {
		r.date("the proof, by its own exp", time.Unix(int64(max(*exp, 0)), 0))
	}
}

// oauthDocument is an introspection's reply, or a resource's metadata.
type oauthDocument struct {
	Active   *bool    `json:"active"`
	Resource string   `json:"resource"`
	Issuers  []string `json:"authorization_servers"`
	Scopes   []string `json:"scopes_supported"`
	Proofs   []string `json:"dpop_signing_alg_values_supported"`
	Required bool     `json:"dpop_bound_access_tokens_required"`
	Bound    bool     `json:"tls_client_certificate_bound_access_tokens"`

	Actor json.RawMessage `json:"act"`
	Ext   struct {
		Actor json.RawMessage `json:"act"`
	} `json:"ext"` // where Ory Hydra puts custom claims
}

// oauthJSON reports on an introspection reply or on resource metadata. It returns false if the input
// is neither.
func (r *Report) oauthJSON(input []byte) bool {
	text, _ := textfile.Decode(input)
	var d oauthDocument
	_ = json.Unmarshal(text, &d) // it keeps the members that it can read
	r.Signature = Signature{absent, "it is as good as the connection that it came over"}
	switch {
	case d.Active != nil && !*d.Active:
		r.Kind = "introspection reply"
		r.depart("the token is not active: it has expired, is revoked, is made up, or this client may not ask about it")
	case d.Active != nil:
		r.Kind = "introspection reply"
		var token accesstoken.Token
		token.Payload = text
		checker := accesstoken.Checker{Bindings: anyBinding}
		rules := accesstoken.Issuer{AnyAudience: true, Mapping: &claims.JWTMapping{}}
		if d.Actor == nil && d.Ext.Actor != nil {
			rules.ClaimsUnder = "ext"
			r.warn("its claims are under ext, so it passes only where ClaimsUnder (claims_under) says so")
		}
		r.departAll(checker.Reply(&token, &rules, nil))
		r.claims(&token)
	case d.Resource != "" && d.Issuers != nil:
		r.Kind = "resource metadata"
		r.fact("Resource", d.Resource)
		r.fact("Issuers", strings.Join(d.Issuers, " "))
		r.fact("Scopes", strings.Join(d.Scopes, " "))
		r.fact("DPoP", strings.Join(d.Proofs, " "))
		if d.Required {
			r.fact("DPoP", "required")
		}
		if d.Bound {
			r.fact("Certificates", "tokens may be bound to one")
		}
	default:
		r.Signature = Signature{}
		return false
	}
	return true
}
