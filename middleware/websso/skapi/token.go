package skapi

import (
	"crypto/rand"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/upvsauth/upvsauth/internal/token/jose"
)

// tokenLifetime is half of the five minutes that the bridge allows between its own clock and exp.
// A token therefore passes whether that clock is ahead of ours or behind it.
const tokenLifetime = 150 * time.Second

// newToken signs the token for one call. The bridge accepts each jti only once.
func (c *Client) newToken() (string, error) {
	claims := struct {
		Subject    string `json:"sub,omitempty"`
		OnBehalfOf string `json:"obo,omitempty"`
		ID         string `json:"jti"`
		Expiry     int64  `json:"exp"`
	}{
		ID:     rand.Text() + rand.Text(), // one is shorter than the 32 characters that the bridge requires
		Expiry: c.now().Add(tokenLifetime).Unix(),
	}
	header := `{"alg":"RS256"}`
	if c.personToken == nil {
		claims.Subject = c.subject
	} else {
		// Without a sub, the bridge uses the technical account that it has for calls in people's names.
		header = `{"alg":"RS256","cty":"JWT"}`
		claims.OnBehalfOf = c.personToken()
	}
	payload, err := json.Marshal(claims)
	if err != nil {
		return "", fmt.Errorf("encoding a token: %w", err)
	}
	return c.sign([]byte(header), payload)
}

// personTokenEnded reports whether the client has a person's token that had expired at the given
// time. It only explains a refusal: the bridge decides, so the token is not verified here.
func (c *Client) personTokenEnded(at time.Time) bool {
	if c.personToken == nil {
		return false
	}
	var token jose.Token
	var claims struct {
		Expiry *int64 `json:"exp"`
	}
	if token.Parse(c.personToken()) != nil || json.Unmarshal(token.Payload, &claims) != nil {
		return false
	}
	return claims.Expiry != nil && *claims.Expiry <= at.Unix()
}
