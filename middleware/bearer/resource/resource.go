// Package resource publishes a service's OAuth metadata (RFC 9728), from which a client
// learns where to get a token, and of what kind.
//
// A page of any origin may fetch it. There is one identifier for the whole service, so a client that
// compares it with the full URL of its request, as section 3.3 can be read, will not use it.
package resource

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/upvsauth/upvsauth/internal/common/fetch"
	"github.com/upvsauth/upvsauth/internal/common/glue"
	"github.com/upvsauth/upvsauth/middleware"
)

// Config configures [Metadata]. Identifier and Authenticators are required.
type Config struct {
	// Identifier is the service's URL, such as https://api.example.sk. It is published
	// letter for letter, because clients compare it so.
	Identifier string
	// Authenticators are those that the service gives to middleware.New. The document
	// lists the issuers and the kinds of bound token that they accept. The issuers keep
	// their configured order, because many clients take the first. An issuer whose
	// name is no URL is left out, because a client could not ask it for a token.
	Authenticators []middleware.Authenticator

	Name   string   // the service's name, for people to read
	Scopes []string // the scopes that a client may ask for
}

// Metadata is the http.Handler of the document. Route every method of [Metadata.Path] to it
// outside Required, and give [Metadata.URL] to [middleware.Config].
type Metadata struct {
	origin, path string
	document     []byte
	cors         glue.CORS
}

type document struct {
	Resource        string   `json:"resource"`
	Issuers         []string `json:"authorization_servers,omitempty"`
	Methods         []string `json:"bearer_methods_supported"`
	Name            string   `json:"resource_name,omitempty"`
	Scopes          []string `json:"scopes_supported,omitempty"`
	ProofAlgorithms []string `json:"dpop_signing_alg_values_supported,omitempty"`
	ProofRequired   bool     `json:"dpop_bound_access_tokens_required,omitempty"`
	Certificates    bool     `json:"tls_client_certificate_bound_access_tokens,omitempty"`
}

// New returns Metadata, or an error that names every fault in config.
func New(config Config) (*Metadata, error) {
	var errs []error
	u, err := fetch.SecureURL(config.Identifier)
	if err != nil {
		errs = append(errs, fmt.Errorf("resource: Identifier %w", err))
	} else if strings.Contains(config.Identifier, "?") {
		errs = append(errs, errors.New("resource: Identifier must have no query"))
	}
	d := document{Resource: config.Identifier, Methods: []string{"header"}, Name: config.Name, Scopes: config.Scopes, ProofRequired: true}
	var cors glue.CORS
	takesTokens := false
	for _, a := range config.Authenticators {
		cors = append(cors, glue.CORSOf(a)...)
		tokens := glue.Of(a).Tokens
		if tokens == nil {
			continue
		}
		takesTokens = true
		for _, issuer := range tokens.IssuerOrder {
			if isIdentifier(issuer) && !slices.Contains(d.Issuers, issuer) {
				d.Issuers = append(d.Issuers, issuer)
			}
		}
		if tokens.ProofAlgorithms != "" {
			d.ProofAlgorithms = strings.Fields(tokens.ProofAlgorithms)
		}
		d.ProofRequired = d.ProofRequired && tokens.ProofRequired
		d.Certificates = d.Certificates || tokens.Certificates
	}
	if !takesTokens {
		errs = append(errs, errors.New("resource: Authenticators has none from package bearer or introspect"))
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	m := &Metadata{origin: u.Scheme + "://" + u.Host, path: "/.well-known/oauth-protected-resource", cors: cors}
	if u.Path != "/" { // section 3.1 puts the well-known part between the host and the path
		m.path += u.EscapedPath()
	}
	m.document, err = json.Marshal(d)
	return m, err
}

// isIdentifier reports whether a client can find an issuer's metadata by its name (RFC 8414).
func isIdentifier(issuer string) bool {
	_, err := fetch.ParseURL(issuer, true)
	return err == nil && !strings.Contains(issuer, "?")
}

// Path returns where on the identifier's host the document must be served.
func (m *Metadata) Path() string { return m.path }

// URL returns the document's address.
func (m *Metadata) URL() string { return m.origin + m.path }

const allowed = "GET, HEAD, OPTIONS"

// ServeHTTP serves the document to anyone, a page of another origin too.
func (m *Metadata) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if m.cors.AnswerPreflight(w, r) {
		return
	}
	h := w.Header()
	h.Set("Access-Control-Allow-Origin", "*")
	m.cors.AllowOrigin(h, r) // browsers do not accept "*" for a request with credentials
	switch r.Method {
	case http.MethodGet, http.MethodHead:
		h.Set("Content-Type", "application/json")
		h.Set("Cache-Control", "max-age=300")
		_, _ = w.Write(m.document)
	case http.MethodOptions: // The CORS preflight of a page that adds a header of its own.
		h.Set("Allow", allowed)
		h.Set("Access-Control-Allow-Methods", allowed)
		h["Access-Control-Allow-Headers"] = slices.Clone(r.Header["Access-Control-Request-Headers"]) // "*" would not cover Authorization
		h.Set("Access-Control-Max-Age", "600")
		w.WriteHeader(http.StatusNoContent)
	default:
		h.Set("Allow", allowed)
		w.WriteHeader(http.StatusMethodNotAllowed)
	}
}
