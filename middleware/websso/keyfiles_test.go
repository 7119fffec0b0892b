package websso_test

import (
	"bytes"
	"crypto/rsa"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/base64"
	"encoding/pem"
	"os"
	"path/filepath"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// sample reads a file that OpenSSL or keytool made; see make.sh beside it.
func sample(name string) []byte {
	return testkit.Must(os.ReadFile(filepath.Join("testdata", "keyfiles", name))) //nolint:gosec // the test's own files
}

func inBase64(data []byte) []byte { return []byte(base64.StdEncoding.EncodeToString(data) + "\n") }

func unarmoured(data []byte) []byte {
	block, _ := pem.Decode(data)
	return block.Bytes
}

func TestKeyFilesOfOtherToolsLoad(t *testing.T) {
	t.Parallel()
	key, cert := sample("sample.key"), sample("sample.crt")
	want := testkit.Must(websso.ParseKey(key, cert, ""))
	forms := map[string]keyFiles{
		"keytool's PKCS#12": {sample("keytool.p12"), nil}, "PKCS#12 with RC2": {sample("rc2.p12"), nil},
		"PKCS#7": {key, sample("chain.p7b")}, "PKCS#7 in DER": {key, sample("chain-der.p7b")},
		"PKCS#7 labelled as a certificate": {key, armour("CERTIFICATE", sample("chain-der.p7b"))},
		"trusted certificate":              {key, sample("trusted.crt")},
		"the key in both files":            {key, append(bytes.Clone(cert), key...)},
		"beside what is not needed":        {key, bytes.Join([][]byte{sample("sample.csr"), armour("PKCS7", []byte("x")), cert}, nil)},
		"base64 twice":                     {inBase64(inBase64(key)), inBase64(inBase64(cert))},
		"a JSON string":                    {[]byte(`"` + string(bytes.ReplaceAll(bytes.ReplaceAll(key, []byte("\n"), []byte(`\n`)), []byte("/"), []byte(`\/`))) + `"`), cert},
		"base64 in quotes":                 {[]byte("'" + string(inBase64(key)) + "'"), cert},
	}
	for name, text := range saved(key) {
		forms["a whole PEM in base64, "+name] = keyFiles{inBase64(text), inBase64(cert)}
	}
	for name, files := range forms {
		pair, err := websso.ParseKey(files.key, files.cert, "changeit")
		if got, _ := pair.PrivateKey.(*rsa.PrivateKey); err != nil || !got.Equal(want.PrivateKey) || !pair.Leaf.Equal(want.Leaf) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// withKeyLength adds the optional PBKDF2 parameter that Java writes.
func withKeyLength(der []byte) []byte {
	var key struct {
		Scheme struct {
			ID     asn1.ObjectIdentifier
			Params struct {
				KDF struct {
					ID     asn1.ObjectIdentifier
					Params struct {
						Salt       []byte
						Iterations int
						KeyLength  int `asn1:"optional"`
						Hash       pkix.AlgorithmIdentifier
					}
				}
				Cipher asn1.RawValue
			}
		}
		Data []byte
	}
	testkit.Must(asn1.Unmarshal(der, &key))
	key.Scheme.Params.KDF.Params.KeyLength = 32
	return testkit.Must(asn1.Marshal(key))
}

func TestKeyFilesThatDoNotLoadAreNamed(t *testing.T) {
	t.Parallel()
	const keytool, pkey, pkcs12 = "keytool -importkeystore", "openssl pkey", "openssl pkcs12"
	key, cert := sample("sample.key"), sample("sample.crt")
	for _, c := range []struct {
		key, cert      []byte
		format, remedy string
	}{
		{sample("two-aliases.p12"), nil, "PKCS#12 with several keys", keytool},
		{sample("sample.jks"), nil, "(JKS)", keytool},
		{sample("sample.jceks"), nil, "(JCEKS)", keytool},
		{sample("key-only.p12"), cert, "certificate missing", pkcs12},
		{sample("no-mac.p12"), nil, "no MAC", pkcs12},
		{[]byte("\x30\x80\x02\x01\x03" + string(make([]byte, 40))), nil, "it is PKCS#12", pkcs12},
		{key, []byte("\x30\x80\x06\x09" + string(make([]byte, 40))), "it is PKCS#7", "openssl pkcs7"},
		{sample("sha512.key"), cert, "PBKDF2 with SHA-512", pkey},
		{sample("pbes1.key"), cert, "PBES1", pkey},
		{withKeyLength(unarmoured(sample("sha512.key"))), cert, "state a key length", pkey},
		{sample("camellia.key"), cert, "PKCS#1 under a cipher", pkey},
		{sample("sample.pvk"), cert, "PVK key", "openssl rsa"},
		{armour("OPENSSH PRIVATE KEY", []byte("openssh-key-v1")), cert, "OpenSSH key", "ssh-keygen"},
		{[]byte("PuTTY-User-Key-File-3: ssh-rsa\nEncryption: none\n"), cert, "PuTTY key", "puttygen"},
		{sample("pss.key"), cert, "RSA-PSS", "upvsauth keys"},
		{key, sample("negative-serial.crt"), "negative serial", "issued again"},
		{key, sample("sample.csr"), "(CSR)", "there is no certificate"},
		{key, unarmoured(sample("sample.csr")), "(CSR)", "the certificate: "},
		{armour("PUBLIC KEY", testkit.Key("a").Leaf.RawSubjectPublicKeyInfo), cert, "bare public key", "0 private keys"},
		{testkit.Key("a").Leaf.RawSubjectPublicKeyInfo, cert, "bare public key", "the key: "},
	} {
		for _, files := range []keyFiles{{c.key, c.cert}, {inBase64(c.key), c.cert}} {
			_, err := websso.ParseKey(files.key, files.cert, "changeit")
			testkit.WantError(t, err, c.format, c.remedy)
			testkit.WantNoText(t, err.Error(), "password", "changeit")
		}
	}
}
