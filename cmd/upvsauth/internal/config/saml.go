package config

import (
	"crypto/tls"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"strconv"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

// Metadata returns the service's SAML metadata for a configuration file. It needs no private key, and
// not the IdP's metadata, which NASES sends only later.
func Metadata(name string) ([]byte, error) {
	root, err := open(name)
	if err != nil {
		return nil, err
	}
	top := root.peek()
	saml := top.get("saml").required()
	if !saml.given() {
		return nil, root.doc.err()
	}
	public := top.get("public_url").required()
	config, fields := readRegistration(saml.peek(), public, value.certificate)
	config.BaseURL = public.text()
	metadata, err := websso.Metadata(config)
	fields.explain(err, saml)
	return metadata, root.doc.err()
}

// readRegistration reads what goes into the metadata.
func readRegistration(s *section, public value, readPair func(value) tls.Certificate) (websso.Config, libraryFields) {
	fields := libraryFields{
		"BaseURL": public, "EntityID": s.get("entity_id").required(),
		"SigningKey": s.get("signing").required(), "EncryptionKey": s.get("encryption"),
		"RolloverSigningKey": s.get("rollover_signing"), "RolloverEncryptionKey": s.get("rollover_encryption"),
	}
	c := websso.Config{
		EntityID: fields["EntityID"].text(), SigningKey: readPair(fields["SigningKey"]), EncryptionKey: readPair(fields["EncryptionKey"]),
		RolloverSigningKey: readPair(fields["RolloverSigningKey"]), RolloverEncryptionKey: readPair(fields["RolloverEncryptionKey"]),
	}
	s.get("paths").read(func(s *section) {
		path := func(field, key string) string { return fields.add("Paths."+field, s.get(key)).text() }
		c.Paths = websso.Paths{
			ACS: path("ACS", "acs"), LogoutRequest: path("LogoutRequest", "logout_request"), LogoutResponse: path("LogoutResponse", "logout_response"),
			Login: path("Login", "login"), Logout: path("Logout", "logout"), Metadata: path("Metadata", "metadata"),
			Switch: path("Switch", "switch"), Session: path("Session", "session"),
		}
	})
	return c, fields
}

func (f *File) readSAML(s *section, public value, test *TestIdP) {
	c, fields := readRegistration(s, public, value.pair)
	maps.Copy(fields, libraryFields{
		"IdPMetadata": s.get("idp_metadata"), "IdPMetadataURL": s.get("idp_metadata_url"), "Levels": s.get("levels"),
		"RolloverIdPMetadata": s.get("rollover_idp_metadata"),
		"SessionLifetime":     s.get("session_lifetime"), "IdleTimeout": s.get("idle_timeout"),
		"TrustedOrigins": s.get("trusted_origins"), "CORS": s.get("cors"),
	})
	c.BaseURL = f.PublicURL.String()
	if test != nil {
		c.IdPMetadata = test.Metadata
	} else {
		c.IdPMetadata = fields["IdPMetadata"].content()
		c.IdPMetadataURL = fields["IdPMetadataURL"].text()
		c.RolloverIdPMetadata = fields["RolloverIdPMetadata"].content()
	}
	c.SessionLifetime = fields["SessionLifetime"].duration()
	c.IdleTimeout = fields["IdleTimeout"].duration()
	c.KeepAssertion = s.get("keep_assertion").flag()
	c.MinLevel = s.get("min_level").level()
	c.Levels = fields["Levels"].levels()
	for i, origin := range fields["TrustedOrigins"].items() {
		fields["TrustedOrigins["+strconv.Itoa(i)+"]"] = origin
		c.TrustedOrigins = append(c.TrustedOrigins, origin.text())
	}
	c.PreferPOST = s.get("prefer_post").flag()
	c.AllowSHA1 = s.get("allow_sha1").flag()
	c.AllowExpiredCertificates = s.get("allow_expired_certificates").flag()
	c.CORS = fields["CORS"].flag()
	f.MaxSessions = s.get("max_sessions").number(1, unbounded)
	f.AllowCaching = s.get("allow_caching").flag()
	f.SAML = new(c)

	c.HTTPClient = &http.Client{Transport: offline{}}
	c.Logger = slog.New(slog.DiscardHandler)
	sso, err := websso.New(c)
	fields.explain(err, s.value)
	if err == nil {
		_ = sso.Close()
	}
}

// offline is a transport that fails every request, so that a constructor can validate its
// configuration without a download.
type offline struct{}

func (offline) RoundTrip(*http.Request) (*http.Response, error) { return nil, errors.ErrUnsupported }
