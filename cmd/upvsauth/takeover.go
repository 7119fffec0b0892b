package main

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/registration"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// takeover is what "init --from" adds to a setup.
type takeover struct {
	From         string // the registered metadata's file
	Keys         []neededKey
	Paths        []pathSetting
	Routes       []string // see [registration.URLs.Routes]
	CommonPrefix string   // empty if --public-url was given

	Differences []registration.Difference // those that no setting removes
}

// neededKey is a private key that the user must supply.
type neededKey struct {
	Name         string // of its files
	YAMLKey      string
	Field        string              // of websso.Config
	Certificates []*x509.Certificate // the key of any one of them will do
}

// pathSetting is a field of websso.Paths with its value.
type pathSetting struct{ Field, YAMLKey, Path string }

// takeOver fills s from the registered metadata. It returns the token key and the registered
// certificates.
func (s *setup) takeOver(flags *flag.FlagSet) ([]file, error) {
	if isSet(flags, "name") {
		return nil, errors.New("--name is for new certificates, and --from makes none")
	}
	registered, err := readRegistration("--from", s.From)
	if err != nil {
		return nil, err
	}
	if s.EntityID != "" && s.EntityID != registered.EntityID() {
		return nil, fmt.Errorf("--entity-id is not the registered %q; leave the flag out", registered.EntityID())
	}
	if !isSet(flags, "public-url") {
		s.PublicURL = ""
	}
	urls, urlErr := registered.URLs(s.PublicURL)
	keys, keyErr := registered.Keys()
	if err := errors.Join(urlErr, keyErr); err != nil {
		return nil, fmt.Errorf("%s: %w\nNothing was written. To register anew, run \"upvsauth init\" without --from", s.From, err)
	}

	if s.PublicURL == "" {
		s.CommonPrefix = urls.CommonPrefix()
	}
	s.PublicURL = urls.BaseURL
	s.EntityID = registered.EntityID()
	s.Paths = pathSettings(urls.Paths)
	s.Routes = urls.Routes()
	sso := websso.Config{BaseURL: s.PublicURL, EntityID: s.EntityID, Paths: urls.Paths}
	s.needKey(&sso.SigningKey, neededKey{"signing", "signing", "SigningKey", keys.Signing})
	s.needKey(&sso.EncryptionKey, neededKey{"encryption", "encryption", "EncryptionKey", []*x509.Certificate{keys.Encryption}})
	s.needKey(&sso.RolloverEncryptionKey, neededKey{"rollover-encryption", "rollover_encryption", "RolloverEncryptionKey", []*x509.Certificate{keys.RolloverEncryption}})

	metadata, err := websso.Metadata(sso)
	if err != nil {
		return nil, fmt.Errorf("%s cannot be taken over: %w", s.From, err)
	}
	report, err := registered.Compare(registration.Service{Metadata: metadata, BaseURL: s.PublicURL, Setting: yamlKeys.Replace})
	if err != nil {
		return nil, err
	}
	s.Differences = report.Differences

	files, err := gatewayKeys(s.File("keys"), "upvsauth", &sso, "token")
	return append(files, s.certificateFiles()...), err
}

// needKey adds key to the keys that the user must supply, and sets field to its certificate. It does
// nothing if the key has no certificate.
func (s *setup) needKey(field *tls.Certificate, key neededKey) {
	if cert := key.Certificates[0]; cert != nil {
		field.Certificate = [][]byte{cert.Raw}
		s.Keys = append(s.Keys, key)
	}
}

// certificateFiles returns the registered certificates, for a user whose keys are bare PEM files.
func (s *setup) certificateFiles() (files []file) {
	for _, key := range s.Keys {
		for i, cert := range key.Certificates {
			name := "keys/registered-" + key.Name
			if i > 0 {
				name += fmt.Sprint("-", i+1)
			}
			files = append(files, file{s.File(name + ".crt"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Raw}), 0o644})
		}
	}
	return files
}

func pathSettings(paths websso.Paths) []pathSetting {
	all := []pathSetting{
		{"ACS", "acs", paths.ACS},
		{"LogoutRequest", "logout_request", paths.LogoutRequest},
		{"LogoutResponse", "logout_response", paths.LogoutResponse},
		{"Login", "login", paths.Login},
		{"Logout", "logout", paths.Logout},
		{"Metadata", "metadata", paths.Metadata},
		{"Switch", "switch", paths.Switch},
		{"Session", "session", paths.Session},
	}
	return slices.DeleteFunc(all, func(setting pathSetting) bool { return setting.Path == "" })
}

// MuxPatterns returns Routes as patterns of http.ServeMux, in which a final slash would match all
// that is below it.
func (t *takeover) MuxPatterns() []string {
	patterns := slices.Clone(t.Routes)
	for i := 1; i < len(patterns); i++ {
		if strings.HasSuffix(patterns[i], "/") {
			patterns[i] += "{$}"
		}
	}
	return patterns
}
