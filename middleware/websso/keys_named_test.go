package websso_test

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"path/filepath"
	"slices"
	"testing"

	"software.sslmate.com/src/go-pkcs12"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

func TestTheNamedCertificateWins(t *testing.T) {
	t.Parallel()
	root, intermediate, old := chainTo("a")
	_, _, ofAnotherKey := chainTo("idp")
	renewed := dated("a", -day, day)
	certFile := func(pairs ...tls.Certificate) (file []byte) {
		for _, pair := range pairs {
			file = append(file, armour("CERTIFICATE", pair.Leaf.Raw)...)
		}
		return file
	}
	for _, keyFile := range [][]byte{
		testkit.Must(pkcs12.Modern.Encode(old.PrivateKey, old.Leaf, nil, password)),
		append(certFile(old), armour("PRIVATE KEY", testkit.Must(x509.MarshalPKCS8PrivateKey(old.PrivateKey)))...),
	} {
		for name, c := range map[string]struct {
			named []byte
			want  *x509.Certificate
		}{
			"renewed":                   {certFile(renewed), renewed.Leaf},
			"renewed, after a chain":    {certFile(root, renewed), renewed.Leaf},
			"only the chain":            {certFile(intermediate, root), old.Leaf},
			"another key's":             {certFile(ofAnotherKey), nil},
			"another key's, in a chain": {certFile(ofAnotherKey, intermediate), nil},
		} {
			dir := t.TempDir()
			parsed, parseErr := websso.ParseKey(keyFile, c.named, password)
			loaded, loadErr := websso.LoadKey(testkit.WriteFile(t, filepath.Join(dir, "key"), keyFile), testkit.WriteFile(t, filepath.Join(dir, "crt"), c.named), password)
			if c.want == nil {
				testkit.WantError(t, parseErr, "does not match the certificate")
				testkit.WantError(t, loadErr, "does not match the certificate")
			} else if !c.want.Equal(parsed.Leaf) || !c.want.Equal(loaded.Leaf) {
				t.Errorf("%s: another certificate is used (%v, %v)", name, parseErr, loadErr)
			}
		}
	}
}

func TestBytesAfterTheEndOfAKeyFile(t *testing.T) {
	t.Parallel()
	pair := testkit.Key("a")
	p12 := testkit.Must(pkcs12.Modern.Encode(pair.PrivateKey, pair.Leaf, nil, password))
	key := testkit.Must(x509.MarshalPKCS8PrivateKey(pair.PrivateKey))
	zeros := make([]byte, 999)
	for name, files := range map[string]keyFiles{
		"PKCS#12 and zeros":              {slices.Concat(p12, zeros), nil},
		"PKCS#12 over a longer old file": {slices.Concat(p12, p12[len(p12)-300:]), nil},
		"PKCS#12 and zeros, in base64":   {[]byte(base64.StdEncoding.EncodeToString(slices.Concat(p12, zeros))), nil},
		"DER and zeros":                  {slices.Concat(key, zeros), slices.Concat(pair.Leaf.Raw, zeros)},
	} {
		if got, err := websso.ParseKey(files.key, files.cert, password); err != nil || !got.Leaf.Equal(pair.Leaf) {
			t.Errorf("%s: %v", name, err)
		}
	}
	_, err := websso.ParseKey(p12[:len(p12)-1], nil, password)
	testkit.WantError(t, err, "not a whole")
	_, err = websso.ParseKey(key, bytes.Repeat(pair.Leaf.Raw, 2), "") // the second certificate must not be dropped in silence
	testkit.WantError(t, err, "not a whole")
}
