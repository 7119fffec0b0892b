package config

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"time"

	"github.com/upvsauth/upvsauth/internal/common/keyfile"
)

// Token describes the access token that the gateway signs for the service.
type Token struct {
	Keys             []Key // the first signs, and all are published
	Issuer, Audience string
	Lifetime         time.Duration
	AsAuthorization  bool
	FullIdentity     bool // the token has all that the headers have
}

// Key is a private key, and the algorithm that it signs with.
type Key struct {
	crypto.Signer
	Algorithm string
}

func (f *File) readIdentity(s *section) {
	for _, name := range s.get("attributes").names() {
		f.Attributes = append(f.Attributes, name.text())
	}
	s.get("token").read(func(s *section) {
		key := s.get("key").required()
		rollover := s.get("rollover_keys")
		password := s.get("password").secret()
		f.Token = &Token{
			Issuer: cmp.Or(s.get("issuer").text(), f.PublicURL.String()), Audience: s.get("audience").required().text(),
			Lifetime: cmp.Or(s.get("lifetime").duration(), 5*time.Minute), AsAuthorization: s.get("as_authorization").flag(),
			FullIdentity: s.get("full_identity").flag(),
		}
		if f.Token.AsAuthorization && f.forwardAuthOnly {
			s.values["as_authorization"].fault("needs upstream; under forward-auth the token is in Upvs-Token")
		}
		if f.Token.Lifetime > time.Hour {
			s.values["lifetime"].fault("must be an hour at most, because a logout cannot recall a token")
		}
		for _, v := range append([]value{key}, rollover.items()...) {
			f.Token.Keys = append(f.Token.Keys, v.tokenKey(password))
		}
	})
}

func (v value) tokenKey(password string) Key {
	var contents keyfile.Contents
	if !v.addTo(&contents, password) {
		return Key{}
	}
	if len(contents.Keys) != 1 {
		v.fault("cannot be used: %v", contents.Lacks("it has %d private keys, and exactly one is needed", len(contents.Keys)))
		return Key{}
	}
	key := Key{Signer: contents.Keys[0]}
	switch public := key.Public().(type) {
	case *rsa.PublicKey:
		if bits := public.N.BitLen(); bits >= 2048 && bits <= 4096 {
			key.Algorithm = "RS256"
		}
	case *ecdsa.PublicKey:
		key.Algorithm = map[string]string{"P-256": "ES256", "P-384": "ES384", "P-521": "ES512"}[public.Params().Name]
	case ed25519.PublicKey:
		key.Algorithm = "EdDSA"
	}
	if key.Algorithm == "" {
		v.fault("must be RSA of 2048 to 4096 bits, P-256, P-384, P-521 or Ed25519")
	}
	return key
}
