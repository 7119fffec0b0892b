package gateway

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
)

const logoutTokenLifetime = 2 * time.Minute

// logoutClaims are those of OpenID Connect Back-Channel Logout 1.0, section 2.4. Without sub and
// act, the token cannot pass for an identity even where its typ is not checked.
type logoutClaims struct {
	Issuer    string `json:"iss"`
	Audience  string `json:"aud"`
	SessionID string `json:"sid"`
	ID        string `json:"jti"`
	IssuedAt  int64  `json:"iat"`
	Expiry    int64  `json:"exp"`
	Events    struct {
		Logout struct{} `json:"http://schemas.openid.net/event/backchannel-logout"`
	} `json:"events"`
}

func (s *signer) logoutToken(sessionID string, now time.Time) (string, error) {
	payload, err := json.Marshal(&logoutClaims{
		Issuer: s.Issuer, Audience: s.Audience, SessionID: sessionID, ID: rand.Text(), IssuedAt: now.Unix(), Expiry: now.Add(logoutTokenLifetime).Unix(),
	})
	if err != nil {
		return "", err
	}
	return s.sign("logout+jwt", payload)
}

// postLogout sends the service a back-channel logout token for a session that has ended. The library
// sets the timeout and retries. A retry can outlive a reload, so each attempt takes the URL and the key
// that are in force.
func (s *shared) postLogout(ctx context.Context, sessionID string) error {
	g := s.current.Load()
	if g.file.OnLogout == nil {
		return nil
	}
	token, err := g.signer.logoutToken(sessionID, g.now())
	if err != nil {
		return err
	}
	form := url.Values{"logout_token": {token}}.Encode()
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, g.file.OnLogout.String(), strings.NewReader(form))
	if err != nil {
		return err
	}
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	// Unlike a client, a transport follows no redirect, and leaves the URL out of its errors.
	oneShot := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: g.file.Roots}, TLSHandshakeTimeout: connectTimeout, DisableKeepAlives: true}
	response, err := oneShot.RoundTrip(r)
	if err != nil {
		return fmt.Errorf("saml.on_logout: %w", err)
	}
	_ = response.Body.Close()
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("saml.on_logout has answered with status %d", response.StatusCode)
	}
	return nil
}
