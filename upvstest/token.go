package upvstest

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/upvsauth/upvsauth/internal/jose"
	"github.com/upvsauth/upvsauth/internal/saml2"
)

// Token returns the persona's access token for audience, valid for an hour.
func (idp *IdP) Token(p Persona, audience string) string {
	header := fmt.Appendf(nil, `{"alg":"RS256","typ":"at+jwt","kid":%q}`, idp.keyID())
	token, err := jose.Sign("RS256", idp.key, header, p.payload(idp.URL(), audience, idp.config.Now()))
	if err != nil {
		panic("upvstest: " + err.Error()) // NewIdP has checked the key
	}
	return token
}

func (idp *IdP) keyID() string {
	digest := sha256.Sum256(idp.cert.RawSubjectPublicKeyInfo)
	return hex.EncodeToString(digest[:8])
}

func (idp *IdP) serveDiscovery(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(map[string]string{
		"issuer": idp.URL(), "jwks_uri": idp.URL() + "/jwks", "token_endpoint": idp.URL() + "/token",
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
	persona, unknown := idp.persona(fields.Get("persona"))
	if err = errors.Join(err, unknown); fields.Get("audience") == "" {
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
	_, _ = fmt.Fprintf(w, `{"access_token":%q,"token_type":"Bearer","expires_in":%.0f}`+"\n",
		idp.Token(persona, fields.Get("audience")), tokenLifetime.Seconds())
}
