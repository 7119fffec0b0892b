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
	maxGrants       = 800 // bytes of roles and scopes in a token, unless it has the full identity
)

// claimsFormat always writes the same claims in the same way, because their digest is the cache's key.
var claimsFormat = json.JoinOptions(jsontext.AllowInvalidUTF8(true), json.Deterministic(true))

// signer issues the JWT access tokens that describe a principal to the service, in the same format
// that package bearer accepts.
type signer struct {
	*config.Token
	keyID string // of the key that signs
	jwks  []byte
	keys  *jose.KeySet
	aeads []cipher.AEAD // for the session cookie in a token; one is derived from each signing key
	cache *otter.Cache[[sha256.Size]byte, signedToken]

	overhead int // the length of a token's header and signature
}

// signedToken is a token as it is cached.
type signedToken struct {
	text        string
	omitted     string    // what was left out, for Upvs-Omitted
	from, until time.Time // the period in which the cached token is reused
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

	tokenDetails
}

func (c *tokenClaims) grantsSize() int {
	size := len(c.Scope)
	for _, role := range c.Roles {
		size += len(role) + len(`"",`)
	}
	return size
}

func newSigner(c *config.Token) (*signer, error) {
	s := &signer{Token: c, cache: otter.Must(&otter.Options[[sha256.Size]byte, signedToken]{
		MaximumSize: maxCachedTokens, Executor: func(task func()) { task() },
	})}
	var published [][]byte
	for i, key := range c.Keys {
		public, publicErr := x509.MarshalPKIXPublicKey(key.Public())
		id := fmt.Sprintf("%.8x", sha256.Sum256(public))
		jwk, jwkErr := jose.PublicJWK(key.Public(), id, key.Algorithm)
		aead, aeadErr := deriveAEAD(key.Signer, "upvsauth gateway session")
		if err := errors.Join(publicErr, jwkErr, aeadErr); err != nil {
			return nil, fmt.Errorf("a key of identity.token: %w", err)
		}
		published = append(published, jwk)
		s.aeads = append(s.aeads, aead)
		if i == 0 {
			s.keyID = id
		}
	}
	s.jwks = fmt.Appendf(nil, `{"keys":[%s]}`, bytes.Join(published, []byte(",")))
	empty, err := s.sign("at+jwt", nil)
	if err != nil {
		return nil, fmt.Errorf("the key of identity.token: %w", err)
	}
	s.overhead = len(empty)
	s.keys, err = jose.ParseKeySet(s.jwks)
	return s, err
}

// deriveAEAD derives an AES-GCM key from a private key, with purpose as the HKDF label. Every instance
// of the gateway gets the same key, and the service, which has only public keys, cannot.
func deriveAEAD(key crypto.PrivateKey, purpose string) (cipher.AEAD, error) {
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

// token returns a token that grants what p has, or less, but never more. It reuses a token for half of
// its lifetime. id has p's other headers. cookie is the session cookie to embed, and may be empty.
func (s *signer) token(p *claims.Principal, id *identity, cookie string, now time.Time) (signedToken, error) {
	// The actor and the subject share a UUID and differ in their mailboxes. A token has only the
	// UUIDs, so the service would take them for one person. Issue none.
	if p.Actor.ID == p.Subject.ID && p.Delegation.Kind != claims.Self {
		return signedToken{omitted: "token"}, nil
	}
	c, omitted := s.claimsOf(p, id)
	payload, err := json.Marshal(&c, claimsFormat)
	if err != nil {
		return signedToken{}, err
	}
	key := sha256.Sum256(append(payload, cookie...))
	if known, ok := s.cache.GetIfPresent(key); ok && !now.Before(known.from) && now.Before(known.until) {
		known.omitted = omitted
		return known, nil
	}

	c.ID = rand.Text()
	c.IssuedAt = now.Unix()
	c.Expiry = min(c.Expiry, now.Add(s.Lifetime).Unix())
	if cookie != "" {
		c.Session = s.aeads[0].Seal(nil, nil, []byte(cookie), []byte(c.ID)) //nolint:gosec // this AEAD draws its own random nonce
	}
	payload, err = json.Marshal(&c, claimsFormat)
	if err != nil {
		return signedToken{}, err
	}
	text, err := s.sign("at+jwt", payload)
	if err != nil {
		return signedToken{}, err
	}
	fresh := signedToken{text, omitted, now.Truncate(time.Second), now.Add(s.Lifetime / 2)}
	s.cache.Set(key, fresh)
	return fresh, nil
}

func (s *signer) sign(typ string, payload []byte) (string, error) {
	key := s.Keys[0]
	return jose.Sign(key.Algorithm, key.Signer, fmt.Appendf(nil, `{"alg":%q,"typ":%q,"kid":%q}`, key.Algorithm, typ, s.keyID), payload)
}

func (s *signer) claimsOf(p *claims.Principal, id *identity) (c tokenClaims, omitted string) {
	c = tokenClaims{
		Issuer: s.Issuer, Audience: s.Audience, ClientID: "upvsauth-gateway", Actor: p.Actor.ID, Subject: p.Subject.ID,
		// Use our name for the level. The issuer's original acr could map to a higher level in the
		// service's table than in ours.
		ACR: p.Level.String(), Roles: p.Roles(), Expiry: p.ExpiresAt.Unix(), SessionID: p.SessionID(),
	}
	for _, scope := range p.Scopes() {
		if !strings.Contains(scope, " ") { // a space would split it into two scopes
			c.Scope = strings.TrimPrefix(c.Scope+" "+scope, " ")
		}
	}
	if p.Delegation.Kind != claims.Unspecified {
		c.Delegation = &p.Delegation.Code
	}
	if !p.AuthTime.IsZero() {
		c.AuthTime = p.AuthTime.Unix()
	}
	if s.FullIdentity {
		c.tokenDetails = id.details()
		omitted = strings.Join(s.shrinkToFit(&c, id.spaceForToken()), " ")
	} else if c.grantsSize() > maxGrants {
		c.Roles = nil
		c.Scope = ""
		omitted = "token-grants"
	}
	return c, omitted
}

// cookieOf verifies an unexpired token of this gateway, and returns the session cookie in it, or "" if
// it has none.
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
	for _, aead := range s.aeads {
		if cookie, err := aead.Open(nil, nil, c.Session, []byte(c.ID)); err == nil {
			return string(cookie), nil
		}
	}
	return "", nil // the principal came from a bearer token, or keep_assertion was off
}
