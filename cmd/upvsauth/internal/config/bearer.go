package config

import (
	"cmp"
	"fmt"

	"github.com/upvsauth/upvsauth/claims"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/middleware/bearer"
	"github.com/upvsauth/upvsauth/middleware/bearer/dpop"
	"github.com/upvsauth/upvsauth/middleware/bearer/introspect"
	"github.com/upvsauth/upvsauth/middleware/bearer/mtls"
	"github.com/upvsauth/upvsauth/middleware/bearer/resource"
)

// Tokens is the bearer section. A field is nil if its key is absent.
type Tokens struct {
	JWT           *bearer.Config
	Introspection []introspect.Config
	Proofs        *dpop.Config
	Certificates  *mtls.Config
	Resource      *resource.Config
}

func (f *File) readBearer(s *section, test *TestIdP) {
	t := &f.Tokens
	issuers, introspection, levels := s.get("issuers"), s.get("introspection"), s.get("levels")
	if !introspection.given() && !introspection.faulty() {
		issuers.required()
	}
	c := bearer.Config{Levels: levels.levels(), CacheBytes: s.get("cache_bytes").number(1, unbounded), DisableCache: s.get("disable_cache").flag()}
	if issuers.given() {
		t.JWT = readIssuers(c, libraryFields{"Issuers": issuers, "Levels": levels}, s.value)
	}
	for _, item := range introspection.items() {
		item.read(func(s *section) { t.Introspection = append(t.Introspection, readIntrospection(s, c.Levels)) })
	}
	s.get("dpop").read(f.readProofs)
	s.get("certificates").read(f.readCertificates)
	s.get("resource").read(f.readResource)
	if test != nil {
		t.trustOnly(test)
	}
}

func readIssuers(c bearer.Config, fields libraryFields, in value) *bearer.Config {
	for _, item := range fields["Issuers"].items() {
		item.read(func(s *section) {
			field := func(name, key string) value {
				return fields.add(fmt.Sprintf("Issuers[%d].%s", len(c.Issuers), name), s.get(key))
			}
			keys := field("Keys", "keys")
			issuer := bearer.Issuer{
				URL: field("URL", "url").required().text(), Audiences: field("Audiences", "audiences").required().texts(),
				JWKSURL: field("JWKSURL", "jwks_url").text(), Keys: keys.content(), AllowHTTP: s.get("allow_http").flag(),
				RequireATJWT: s.get("require_at_jwt").flag(), Levels: field("Levels", "levels").levels(),
				ScopeClaim: field("ScopeClaim", "scope_claim").texts(), RolesClaim: field("RolesClaim", "roles_claim").texts(),
			}
			if keys.faulty() {
				// With keys, url need not be fetchable. Non-nil Keys avoid a second, misleading error
				// about url.
				issuer.Keys = []byte{}
			}
			c.Issuers = append(c.Issuers, issuer)
		})
	}
	_, err := bearer.New(c) // only to validate: New starts no goroutine and no request
	fields.explain(err, in)
	return &c
}

func readIntrospection(s *section, levels claims.Levels) introspect.Config {
	fields := libraryFields{}
	field := func(name, key string) value { return fields.add(name, s.get(key)) }
	c := introspect.Config{
		Issuer: field("Issuer", "issuer").required().text(), URL: field("URL", "url").required().text(),
		ClientID: field("ClientID", "client_id").required().text(), ClientSecret: field("ClientSecret", "client_secret").required().secret(),
		Audiences: field("Audiences", "audiences").required().texts(), CacheFor: field("CacheFor", "cache_for").duration(),
		MaxMisses: s.get("max_misses").number(1, unbounded), TokenPrefix: s.get("token_prefix").text(),
		AllowMissingType: s.get("allow_missing_type").flag(), AllowHTTP: s.get("allow_http").flag(), Levels: field("Levels", "levels").levels(),
		ScopeClaim: field("ScopeClaim", "scope_claim").texts(), RolesClaim: field("RolesClaim", "roles_claim").texts(),
		SecretInBody: s.get("secret_in_body").flag(), ClaimsUnder: s.get("claims_under").text(), InactiveStatus: s.get("inactive_status").number(400, 404),
	}
	if c.Levels == nil {
		c.Levels = levels
	}
	_, err := introspect.New(c)
	fields.explain(err, s.value)
	return c
}

func (f *File) readProofs(s *section) {
	fields := libraryFields{"MaxAge": s.get("max_age")}
	c := dpop.Config{PublicURL: "https://stand-in.invalid", Required: s.get("required").flag(), MaxAge: fields["MaxAge"].duration()}
	c.MaxPerMinute = s.get("max_per_minute").number(1, unbounded)
	_, err := dpop.New(c) // only to validate; public_url and nonce_key are checked elsewhere
	fields.explain(err, s.value)
	if key := s.get("nonce_key"); key.given() {
		c.NonceKey = key.key32()
	}
	c.PublicURL = f.PublicURL.String()
	f.Tokens.Proofs = &c
}

func (f *File) readCertificates(s *section) {
	header := s.get("header")
	c := mtls.Config{Required: s.get("required").flag(), Header: header.text()}
	switch {
	case header.given() && len(f.TrustedProxies) == 0:
		header.fault("needs trusted_proxies, the only peers whose header is believed")
	case header.given():
		c.Proxies = f.TrustedProxies
		_, err := mtls.New(c)
		libraryFields{"Header": header}.explain(err, s.value)
	case f.TLS == nil:
		s.fault("needs tls to see certificates, or the header in which a proxy passes them")
	}
	f.Tokens.Certificates = &c
}

func (f *File) readResource(s *section) {
	identifier := s.get("identifier")
	c := resource.Config{Identifier: cmp.Or(identifier.text(), f.PublicURL.String()), Name: s.get("name").freeText().text(), Scopes: s.get("scopes").texts()}
	f.Tokens.Resource = new(c)
	if f.Listen == "" {
		s.fault("needs listen, where the document is served")
	}
	standIn, _ := bearer.New(bearer.Config{Issuers: []bearer.Issuer{{URL: "https://stand-in.invalid", Audiences: []string{"any"}}}})
	c.Authenticators = []middleware.Authenticator{standIn}
	if identifier.given() {
		_, err := resource.New(c)
		libraryFields{"Identifier": identifier}.explain(err, s.value)
	}
}

// trustOnly replaces the JWT issuers and the introspection endpoints with the test IdP. It keeps their
// audiences.
func (t *Tokens) trustOnly(test *TestIdP) {
	if t.JWT != nil {
		standIn := bearer.Issuer{URL: test.URL}
		for _, issuer := range t.JWT.Issuers {
			standIn.Audiences = append(standIn.Audiences, issuer.Audiences...)
		}
		t.JWT.Issuers = []bearer.Issuer{standIn}
		t.JWT.Levels = nil
	}
	for i, c := range t.Introspection {
		t.Introspection[i] = introspect.Config{
			Issuer: test.URL, URL: test.URL + "/introspect", ClientID: "test", ClientSecret: "test", Audiences: c.Audiences, CacheFor: c.CacheFor,
		}
	}
}
