package upvstest

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/token/accesstoken"
	"github.com/upvsauth/upvsauth/internal/token/jose"
)

// Token returns the persona's access token for audience, valid for an hour.
func (idp *IdP) Token(p Persona, audience string) string {
	return idp.Issue(p, audience, TokenOptions{})
}

// TokenOptions choose the kind of a token. They can be combined.
type TokenOptions struct {
	// Opaque makes a token that only the IdP's /introspect can read.
	Opaque bool
	// DPoP binds it to a client's key. Send it with [IdP.Prove].
	DPoP bool
	// Certificate binds it to a client's certificate, such as the Leaf of [NewKey].
	Certificate *x509.Certificate
	// Expired makes a token that ended an hour ago.
	Expired bool
	// Client is a client ID. If it is set, the token is that client's own, as from the
	// client_credentials grant: its sub is the client ID, it has no act or acr, and only the scopes
	// and roles come from the persona.
	Client string
}

// Issue is [IdP.Token] for the other kinds of token.
func (idp *IdP) Issue(p Persona, audience string, options TokenOptions) string {
	var bound accesstoken.Confirmation
	if options.DPoP {
		bound.Key = idp.client.thumbprint
	}
	if options.Certificate != nil {
		bound.Certificate = digest(options.Certificate.Raw)
	}
	return idp.issue(p, audience, options, bound)
}

func (idp *IdP) issue(p Persona, audience string, options TokenOptions, bound accesstoken.Confirmation) string {
	now := idp.config.Now()
	cnf := &bound
	if bound == (accesstoken.Confirmation{}) {
		cnf = nil
	}
	if options.Expired {
		now = now.Add(-2 * tokenLifetime)
	}
	payload := p.payload(idp.URL(), audience, options.Client, now, cnf)
	token := rand.Text()
	if !options.Opaque {
		var err error
		header := fmt.Appendf(nil, `{"alg":"RS256","typ":"at+jwt","kid":%q}`, idp.keyID())
		if token, err = jose.Sign("RS256", idp.key, header, payload); err != nil {
			panic("upvstest: " + err.Error()) // NewIdP has checked the key
		}
	}
	idp.remember(token, issued{payload, tokenType(bound), now.Add(tokenLifetime)})
	return token
}

func tokenType(bound accesstoken.Confirmation) string {
	if bound.Key != "" {
		return "DPoP"
	}
	return "Bearer"
}

func digest(data []byte) string {
	sum := sha256.Sum256(data)
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

func (idp *IdP) keyID() string {
	digest := sha256.Sum256(idp.cert.RawSubjectPublicKeyInfo)
	return hex.EncodeToString(digest[:8])
}

func (idp *IdP) serveDiscovery(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(map[string]string{
		"issuer": idp.URL(), "jwks_uri": idp.URL() + "/jwks", "token_endpoint": idp.URL() + "/token",
		"introspection_endpoint": idp.URL() + "/introspect", "revocation_endpoint": idp.URL() + "/revoke",
	})
}

func (idp *IdP) serveKeys(w http.ResponseWriter, _ *http.Request) error {
	key, err := jose.PublicJWK(idp.key.Public(), idp.keyID(), "RS256")
	if err == nil {
		w.Header().Set("Content-Type", "application/jwk-set+json")
		_, _ = fmt.Fprintf(w, `{"keys":[%s]}`, key)
	}
	return err
}

func (idp *IdP) serveToken(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	fields, err := saml2.ReadForm(w, r)
	persona, client, unknown := idp.tokenOwner(r, fields)
	key, badProof := provenKey(r)
	err = errors.Join(err, unknown, badProof)
	if fields.Get("audience") == "" {
		err = errors.Join(err, errors.New("audience is missing"))
	}
	if err != nil {
		w.WriteHeader(http.StatusBadRequest)
		_ = json.NewEncoder(w).Encode(map[string]string{"error": "invalid_request", "error_description": err.Error()})
		return
	}
	if fields.Has("scope") {
		persona.Scopes = strings.Fields(fields.Get("scope"))
	}
	options := TokenOptions{Opaque: fields.Get("format") == "opaque", Client: client}
	bound := accesstoken.Confirmation{Key: key, Certificate: fields.Get("x5t")}
	_, _ = fmt.Fprintf(w, `{"access_token":%q,"token_type":%q,"expires_in":%.0f}`+"\n",
		idp.issue(persona, fields.Get("audience"), options, bound), tokenType(bound), tokenLifetime.Seconds())
}

// tokenOwner returns the persona that a token request names or, for the client_credentials grant,
// the client's ID. The client's secret is not checked.
func (idp *IdP) tokenOwner(r *http.Request, fields url.Values) (_ Persona, client string, err error) {
	if fields.Has("persona") || fields.Get("grant_type") != "client_credentials" {
		persona, err := idp.persona(fields.Get("persona"))
		return persona, "", err
	}
	user, _, _ := r.BasicAuth()
	user, _ = url.QueryUnescape(user) // RFC 6749, section 2.3.1
	if client = cmp.Or(user, fields.Get("client_id")); client == "" {
		err = errors.New("client_id is missing")
	}
	return Persona{}, client, err
}
