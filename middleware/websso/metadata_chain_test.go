package websso_test

import (
	"crypto"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware/websso"
)

// issue returns the key of a name with a certificate from issuer, or a self-signed one if issuer is nil.
func issue(keyName string, template x509.Certificate, issuer *tls.Certificate) tls.Certificate {
	key, _ := testkit.Key(keyName).PrivateKey.(crypto.Signer)
	template.NotBefore = testkit.Epoch.Add(-day)
	template.NotAfter = testkit.Epoch.Add(99 * day)
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: &template, PrivateKey: key}
	}
	der := testkit.Must(x509.CreateCertificate(rand.Reader, &template, issuer.Leaf, key.Public(), issuer.PrivateKey))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: testkit.Must(x509.ParseCertificate(der))}
}

func authority(name string, usage x509.KeyUsage) x509.Certificate {
	return x509.Certificate{Subject: pkix.Name{CommonName: name}, IsCA: true, BasicConstraintsValid: true, KeyUsage: usage}
}

// chainTo returns a chain whose leaf is for the key of a name.
func chainTo(keyName string) (root, intermediate, leaf tls.Certificate) {
	root = issue("b", authority("root", x509.KeyUsageCertSign), nil)
	intermediate = issue("stranger", authority("intermediate", 0), &root)
	return root, intermediate, issue(keyName, x509.Certificate{Subject: pkix.Name{CommonName: "leaf"}}, &intermediate)
}

// withX509Data returns metadata in which every KeyDescriptor holds certs, with between after each but the last.
func withX509Data(metadata []byte, between string, certs ...*x509.Certificate) []byte {
	var elements []string
	for _, cert := range certs {
		elements = append(elements, "<X509Certificate>"+base64.StdEncoding.EncodeToString(cert.Raw)+"</X509Certificate>")
	}
	return regexp.MustCompile(`<X509Certificate>[^<]*</X509Certificate>`).ReplaceAll(metadata, []byte(strings.Join(elements, between)))
}

func TestOnlyTheLeafOfAChainSigns(t *testing.T) {
	t.Parallel()
	root, intermediate, leaf := chainTo("idp")
	s := testkit.NewService(t, withFiles(withX509Data(idpMetadata("idp"), "", root.Leaf, intermediate.Leaf, leaf.Leaf), nil))
	wantTrust(t, s, leaf, true)
	wantTrust(t, s, intermediate, false)
	wantTrust(t, s, root, false)
}

func TestWhichCertificatesOfAKeyDescriptorCount(t *testing.T) {
	t.Parallel()
	type certs = []*x509.Certificate
	rootPair, intermediatePair, leafPair := chainTo("idp")
	root, intermediate, leaf := rootPair.Leaf, intermediatePair.Leaf, leafPair.Leaf
	selfSigned := issue("a", authority("same", 0), nil) // as "openssl req -x509" makes it
	namesake := issue("idp", authority("same", 0), &selfSigned).Leaf
	expired, renewed := dated("idp", -9*day, -day).Leaf, dated("idp", -day, day).Leaf
	signingRoot := issue("b", authority("root", x509.KeyUsageCertSign|x509.KeyUsageDigitalSignature), nil).Leaf
	empty := &x509.Certificate{}
	damaged := &x509.Certificate{Raw: leaf.Raw[:99]}
	files := map[saml2.Role][]byte{saml2.IdP: idpMetadata("idp"), saml2.SP: testkit.Must(websso.Metadata(testkit.NewService(t).Config))}
	for name, c := range map[string]struct {
		listed, want certs
		note         string // an error, if want is empty
	}{
		"the leaf first":            {certs{leaf, intermediate, root}, certs{leaf}, ""},
		"the root first":            {certs{root, intermediate, leaf}, certs{leaf}, ""},
		"the leaf in the middle":    {certs{intermediate, leaf, root}, certs{leaf}, ""},
		"no intermediate":           {certs{root, leaf}, certs{leaf}, ""},
		"one name for both":         {certs{selfSigned.Leaf, namesake}, certs{namesake}, ""},
		"a CA's certificate alone":  {certs{root}, certs{root}, ""},
		"the same one twice":        {certs{leaf, leaf}, certs{leaf}, ""},
		"renewed for the same key":  {certs{expired, renewed}, certs{expired, renewed}, ""},
		"unrelated":                 {certs{selfSigned.Leaf, leaf}, certs{selfSigned.Leaf}, "only the first counts"},
		"a damaged issuer":          {certs{leaf, damaged}, certs{leaf}, ""},
		"a damaged leaf, in a pair": {certs{intermediate, damaged}, nil, "does not hold an X.509 certificate"},
		"a root that may sign":      {certs{signingRoot, leaf}, certs{leaf}, ""},
		"an empty element":          {certs{selfSigned.Leaf, empty}, certs{selfSigned.Leaf}, ""},
		"only an empty element":     {certs{empty}, nil, "does not hold an X.509 certificate"},
		"too many":                  {slices.Repeat(certs{leaf}, 17), nil, "more than 16 certificates"},
	} {
		for role, file := range files {
			for _, between := range []string{"", "</X509Data><X509Data>"} {
				t.Run(name, func(t *testing.T) {
					got, err := saml2.ReadMetadata(withX509Data(file, between, c.listed...), role)
					if c.want == nil {
						testkit.WantError(t, err, c.note)
						return
					}
					got = testkit.Must(got, err)
					for _, used := range []certs{got.Signing, got.Encryption} {
						if !slices.EqualFunc(used, c.want, (*x509.Certificate).Equal) {
							t.Errorf("%s: %d certificates count, and the first is %s", role, len(used), used[0].Subject)
						}
					}
					if notes := strings.Join(got.Skipped, ""); !strings.Contains(notes, c.note) || c.note == "" && notes != "" {
						t.Errorf("%s: skipped %q", role, notes)
					}
				})
			}
		}
	}
}
