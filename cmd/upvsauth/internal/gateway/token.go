package gateway

import (
	"bytes"
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"
	"github.com/maypok86/otter/v2"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/internal/token/jose"
)

const (
	maxCachedTokens = 20_000
	maxGrants       = 800 // bytes of roles and scopes in a token
)

// signer turns principals into access tokens in the standard's format.
type signer struct {
	*config.Token
	keyID string // of the key that signs
	jwks  []byte
	keys  *jose.KeySet
	seals []cipher.AEAD // one for each key
	cache *otter.Cache[[sha256.Size]byte, signed]
}

type signed struct {
	text, omitted string
	from, until   time.Time // in which it is handed out
}

type tokenClaims struct {
	Issuer     string    `json:"iss"`
	Audience   string    `json:"aud"`
	Actor      uuid.UUID `json:"act"`
	Subject    uuid.UUID `json:"sub"`
	ACR        string    `json:"acr"`
	Delegation *int      `json:"slovensko.sk:delegation/delegation_type,omitzero"`
	AuthTime   int64     `json:"auth_time,omitzero"`
	Roles      []string  `json:"roles,omitempty"`
	Scope      string    `json:"scope,omitempty"`
	SessionID  string    `json:"sid,omitempty"`
	ClientID   string    `json:"client_id"`
	ID         string    `json:"jti"`
	IssuedAt   int64     `json:"iat"`
	Expiry     int64     `json:"exp"`
	Session    []byte    `json:"upvsauth_session,omitempty"` // the cookie, encrypted
}

func newSigner(c *config.Token) (*signer, error) {
	s := &signer{Token: c, cache: otter.Must(&otter.Options[[sha256.Size]byte, signed]{
		MaximumSize: maxCachedTokens, Executor: func(task func()) { task() },
	})}
	var published [][]byte
	for i, key := range c.Keys {
		public, publicErr := x509.MarshalPKIXPublicKey(key.Public())
		id := fmt.Sprintf("%.8x", sha256.Sum256(public))
		jwk, jwkErr := jose.PublicJWK(key.Public(), id, key.Algorithm)
		seal, sealErr := sealOf(key.Signer, "upvsauth gateway session")
		if err := errors.Join(publicErr, jwkErr, sealErr); err != nil {
			return nil, fmt.Errorf("a key of identity.token: %w", err)
		}
		if published, s.seals = append(published, jwk), append(s.seals, seal); i == 0 {
			s.keyID = id
		}
	}
	s.jwks = fmt.Appendf(nil, `{"keys":[%s]}`, bytes.Join(published, []byte(",")))
	var err error
	s.keys, err = jose.ParseKeySet(s.jwks)
	return s, err
}

// sealOf derives a key that every instance has, and no service.
func sealOf(key crypto.PrivateKey, purpose string) (cipher.AEAD, error) {
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	secret, err := hkdf.Key(sha256.New, private, nil, purpose, 32)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(secret)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// token returns a token that gives p, or less, and never more. cookie may be empty.
func (s *signer) token(p *claims.Principal, cookie string, now time.Time) (signed, error) {
	// A token has no mailboxes, so these two would read as one person.
	if p.Actor.ID == p.Subject.ID && p.Delegation.Kind != claims.Self {
		return signed{omitted: "token"}, nil
	}
	c, omitted := s.claimsOf(p)
	payload, err := json.Marshal(&c, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return signed{}, err
	}
	key := sha256.Sum256(append(payload, cookie...))
	if known, ok := s.cache.GetIfPresent(key); ok && !now.Before(known.from) && now.Before(known.until) {
		known.omitted = omitted
		return known, nil
	}

	c.ID, c.IssuedAt, c.Expiry = rand.Text(), now.Unix(), min(c.Expiry, now.Add(s.Lifetime).Unix())
	if cookie != "" {
		c.Session = s.seals[0].Seal(nil, nil, []byte(cookie), []byte(c.ID)) //nolint:gosec // this AEAD draws its own random nonce
	}
	if payload, err = json.Marshal(&c, jsontext.AllowInvalidUTF8(true)); err != nil {
		return signed{}, err
	}
	text, err := s.sign("at+jwt", payload)
	if err != nil {
		return signed{}, err
	}
	fresh := signed{text, omitted, now.Truncate(time.Second), now.Add(s.Lifetime / 2)}
	s.cache.Set(key, fresh)
	return fresh, nil
}

func (s *signer) sign(typ string, payload []byte) (string, error) {
	key := s.Keys[0]
	return jose.Sign(key.Algorithm, key.Signer, fmt.Appendf(nil, `{"alg":%q,"typ":%q,"kid":%q}`, key.Algorithm, typ, s.keyID), payload)
}

func (s *signer) claimsOf(p *claims.Principal) (c tokenClaims, omitted string) {
	c = tokenClaims{
		Issuer: s.Issuer, Audience: s.Audience, ClientID: "upvsauth-gateway", Actor: p.Actor.ID, Subject: p.Subject.ID,
		// The issuer's own word could mean more in the service's table than in ours.
		ACR: p.Level.String(), Roles: p.Roles(), Expiry: p.ExpiresAt.Unix(), SessionID: p.SessionID(),
	}
	for _, scope := range p.Scopes() {
		if !strings.Contains(scope, " ") { // which would read as two
			c.Scope = strings.TrimPrefix(c.Scope+" "+scope, " ")
		}
	}
	if p.Delegation.Kind != claims.Unspecified {
		c.Delegation = &p.Delegation.Code
	}
	if !p.AuthTime.IsZero() {
		c.AuthTime = p.AuthTime.Unix()
	}
	size := len(c.Scope)
	for _, role := range c.Roles {
		size += len(role) + len(`"",`)
	}
	if size > maxGrants {
		c.Roles, c.Scope, omitted = nil, "", "token-grants"
	}
	return c, omitted
}

// cookieOf returns the session's cookie from a token of ours that still holds.
func (s *signer) cookieOf(compact string, now time.Time) (string, error) {
	var token jose.Token
	if err := token.Parse(compact); err != nil {
		return "", err
	}
	if !token.HasType("at+jwt") { // the same key signs logout tokens
		return "", errors.New("the token's typ is not at+jwt")
	}
	if _, err := s.keys.Verify(&token); err != nil {
		return "", err
	}
	var c tokenClaims
	if json.Unmarshal(token.Payload, &c) != nil || c.Issuer != s.Issuer || now.Unix() >= c.Expiry {
		return "", errors.New("the token has expired, or is not this gateway's")
	}
	for _, seal := range s.seals {
		if cookie, err := seal.Open(nil, nil, c.Session, []byte(c.ID)); err == nil {
			return string(cookie), nil
		}
	}
	return "", nil // it came from a token, or without keep_assertion
}
