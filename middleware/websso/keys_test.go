package websso_test

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"path/filepath"
	"strings"
	"testing"

	"github.com/youmark/pkcs8"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"software.sslmate.com/src/go-pkcs12"

	"github.com/upvsauth/upvsauth/internal/dev"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
	"github.com/upvsauth/upvsauth/upvstest"
)

// saved returns a text file in the forms that editors and shells give it.
func saved(clean []byte) map[string][]byte {
	replace := func(with string) []byte { return bytes.ReplaceAll(clean, []byte("\n"), []byte(with)) }
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) []byte {
		return testkit.Must(unicode.UTF16(order, mark).NewEncoder().Bytes(replace("\r\n")))
	}
	return map[string][]byte{
		"clean": clean, "BOM": append([]byte("\uFEFF"), clean...), "CRLF": replace("\r\n"), "CR": replace("\r"),
		"blank lines": append([]byte("\n\n"), replace("\n\n")...), "indented": replace("  \n\t"), "one line": replace(" "),
		"UTF-16LE": utf16(unicode.LittleEndian, unicode.UseBOM), "UTF-16BE": utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE, no mark": utf16(unicode.LittleEndian, unicode.IgnoreBOM), "UTF-16BE, no mark": utf16(unicode.BigEndian, unicode.IgnoreBOM),
	}
}

func armour(label string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der})
}

const password = "heslo ž" //nolint:gosec // of keys that the test makes

type keyFiles struct{ key, cert []byte }

func keyForms() (plain, encrypted map[string]keyFiles) {
	pair := testkit.Key("a")
	key, _ := pair.PrivateKey.(*rsa.PrivateKey)
	der1, der8, cert := x509.MarshalPKCS1PrivateKey(key), testkit.Must(x509.MarshalPKCS8PrivateKey(key)), armour("CERTIFICATE", pair.Leaf.Raw)
	issuer := testkit.Key("b").Leaf
	plain = map[string]keyFiles{
		"PKCS#1 PEM": {armour("RSA PRIVATE KEY", der1), cert}, "PKCS#1 DER": {der1, pair.Leaf.Raw},
		"PKCS#8 DER and a line break": {append(bytes.Clone(der8), '\n'), append(bytes.Clone(pair.Leaf.Raw), "\r\n"...)},
		"bare base64":                 {[]byte(base64.StdEncoding.EncodeToString(der8)), []byte(base64.StdEncoding.EncodeToString(pair.Leaf.Raw))},
		"spelt-out line breaks":       {bytes.ReplaceAll(armour("PRIVATE KEY", der8), []byte("\n"), []byte(`\n`)), cert},
		"one file, with a chain":      {bytes.Join([][]byte{[]byte("Bag Attributes\n"), armour("CERTIFICATE", issuer.Raw), cert, armour("PRIVATE KEY", der8)}, nil), nil},
		"swapped":                     {cert, armour("PRIVATE KEY", der8)},
	}
	certs := saved(cert)
	for name, key := range saved(armour("PRIVATE KEY", der8)) {
		plain["PKCS#8 PEM, "+name] = keyFiles{key, certs[name]}
	}
	modern := testkit.Must(pkcs12.Modern.Encode(key, pair.Leaf, []*x509.Certificate{issuer}, password))
	old := testkit.Must(x509.EncryptPEMBlock(rand.Reader, "RSA PRIVATE KEY", der1, []byte(password), x509.PEMCipherAES256)) //nolint:staticcheck // users have these
	return plain, map[string]keyFiles{
		"PKCS#12": {modern, nil}, "PKCS#12 as both": {modern, modern}, "PKCS#12 and its certificate": {modern, cert},
		"PKCS#12 in base64": {[]byte(base64.StdEncoding.EncodeToString(modern)), nil},
		"PKCS#12, 3DES":     {testkit.Must(pkcs12.LegacyDES.Encode(key, pair.Leaf, nil, password)), nil},
		"PKCS#8":            {armour("ENCRYPTED PRIVATE KEY", testkit.Must(pkcs8.MarshalPrivateKey(key, []byte(password), nil))), cert},
		"PKCS#1":            {pem.EncodeToMemory(old), cert},
	}
}

func TestKeysAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	plain, encrypted := keyForms()
	check := func(name string, files keyFiles) {
		pair, err := websso.ParseKey(files.key, files.cert, password)
		if key, _ := pair.PrivateKey.(*rsa.PrivateKey); err != nil || !key.Equal(testkit.Key("a").PrivateKey) || !pair.Leaf.Equal(testkit.Key("a").Leaf) {
			t.Errorf("%s: %v", name, err)
		}
	}
	for name, files := range plain {
		check(name, files)
	}
	for name, files := range encrypted {
		check(name, files)
		for _, wrong := range []string{"", "secret"} {
			_, err := websso.ParseKey(files.key, files.cert, wrong)
			testkit.WantError(t, err, "the password is missing or wrong")
			testkit.WantNoText(t, err.Error(), "secret")
		}
	}
}

func TestBadKeyFiles(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	file := func(name string, data []byte) string {
		return testkit.WriteFile(t, filepath.Join(dir, name), data)
	}
	key, cert, err := dev.EncodePEM(testkit.Key("a"))
	keyPath, certPath := file("a.key", testkit.Must(key, err)), file("a.crt", cert)
	testkit.Must(websso.LoadKey(keyPath, certPath, ""))
	for cause, names := range map[string][2]string{
		"does not match the certificate":  {keyPath, file("b.crt", testkit.Key("b").Leaf.Raw)},
		"there is no certificate":         {keyPath, ""},
		"there are 0 private keys":        {certPath, certPath},
		"none.key: no such file":          {filepath.Join(dir, "none.key"), certPath},
		"empty.key: it is empty":          {file("empty.key", []byte("\n")), certPath},
		"cut.key: a PEM block is cut":     {file("cut.key", key[:500]), certPath},
		"text.crt: it is not a whole PEM": {keyPath, file("text.crt", []byte("<html>"))},
		"not its content":                 {string(key), certPath},
	} {
		_, err := websso.LoadKey(names[0], names[1], "")
		testkit.WantError(t, err, cause)
		testkit.WantNoText(t, err.Error(), string(key[40:80]))
	}
}

func TestMetadataAsPeopleSaveIt(t *testing.T) {
	t.Parallel()
	declaration, body, _ := strings.Cut(string(idpMetadata("idp")), "\n")
	body = strings.Replace(body, "</EntityDescriptor>", "<!-- Národná agentúra, Trnavská cesta, žiadosť --></EntityDescriptor>", 1)
	certificate := base64.StdEncoding.EncodeToString(testkit.Key("idp").Leaf.Raw)
	body = strings.ReplaceAll(body, certificate, "\n"+certificate[:64]+"\n"+certificate[64:]+"\n")
	ours := strings.TrimPrefix(string(testkit.Must(websso.Metadata(testkit.NewService(t).Config))), declaration)
	group := func(inner string) string {
		return `<EntitiesDescriptor xmlns="` + saml2.MetadataNS + `">` + inner + `</EntitiesDescriptor>`
	}
	legacy := testkit.Must(charmap.Windows1250.NewEncoder().String(body))

	forms := saved([]byte(declaration + "\n" + body))
	forms["in a group"] = []byte(group(ours + group(body)))
	forms["a declared code page"] = []byte(`<?xml version='1.0' encoding='Windows-1250'?>` + legacy)
	forms["wrongly declared as UTF-16"] = []byte(`<?xml version="1.0" encoding="utf-16"?>` + body)
	for name, metadata := range forms {
		t.Run(name, func(t *testing.T) {
			testkit.NewService(t, func(c *websso.Config) { c.IdPMetadata = metadata }).LogIn(upvstest.Self())
		})
	}
	sso := testkit.NewService(t).SSO
	for cause, metadata := range map[string]string{
		"save it as UTF-8": legacy, "has 2 IDPSSODescriptor": group(body + body), "a service's metadata": ours,
		"KeyDescriptor 1 does not hold": strings.Replace(body, certificate[64:80], "", 1), "not well-formed": body[:len(body)-30],
		"too large": body + strings.Repeat(" ", 1<<20),
	} {
		testkit.WantError(t, sso.SetIdPMetadata([]byte(metadata)), cause)
	}
}
