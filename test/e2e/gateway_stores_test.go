package e2e

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"math/big"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// writeLoopbackPair writes a self-signed pair that can serve 127.0.0.1 and be a client, and returns its files.
func writeLoopbackPair(t *testing.T, name string) (key, certificate string) {
	dir, signer := t.TempDir(), testkit.RSAKey(name).Signer
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	template.Subject.CommonName = name
	der := testkit.Must(x509.CreateCertificate(rand.Reader, template, template, signer.Public(), signer))
	return write(t, dir, "tls.key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: testkit.Must(x509.MarshalPKCS8PrivateKey(signer))})),
		write(t, dir, "tls.crt", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
}

func TestGatewayShowsRedisItsCertificate(t *testing.T) {
	serverKey, serverCert := writeLoopbackPair(t, "a")
	key, cert := writeLoopbackPair(t, "b")
	port, service := proc.Port(t), serveOnAPort(t, echoHeader("Upvs-Delegation"))
	proc.StartRedis(t, []string{"tls-port " + port, "tls-key-file " + serverKey, "tls-cert-file " + serverCert, "tls-ca-cert-file " + cert, "tls-auth-clients yes"})
	config := "ca: " + serverCert + "\nredis:\n  addresses: ['127.0.0.1:" + port + "']\n  tls: true\n"

	with := startFront(t, "proxy", service, config+"  client_certificate: {key: "+key+", certificate: "+cert+"}")
	testkit.WantText(t, with.raw("GET /page", with.logIn("statutory")).Want(t, 200, "").Body, "statutory")

	// Redis may reset the connection before its alert has been read, so the cause is not always the same.
	without := startFront(t, "proxy", service, config)
	proc.Eventually(t, "the log names the cause", func() bool {
		testkit.NewBrowser(t).Get(without.gateway.Internal+"/readyz").Want(t, 503, "")
		return strings.Contains(without.gateway.Log.Take(), "certificate required")
	})
}

// reloadWith changes a text in the gateway's file, and waits for the line that tells how the reload went.
func (f front) reloadWith(before, after, want string) {
	f.t.Helper()
	name := filepath.Join(f.gateway.Dir, "gateway.yaml")
	text := string(testkit.Must(os.ReadFile(name))) //nolint:gosec // the test's own file
	testkit.WantText(f.t, text, before)
	testkit.WriteFile(f.t, name, []byte(strings.Replace(text, before, after, 1)))
	f.gateway.Reload(want)
}

func setSessionKeys(t *testing.T) {
	t.Setenv("OLD", strings.Repeat("01", 32))
	t.Setenv("NEW", strings.Repeat("02", 32))
}

// rollKeysOver starts from the key OLD alone, and sees that no reload costs a session.
func rollKeysOver(f front, store string) {
	session, keys := f.logIn("statutory"), "[{env: OLD}]"
	for _, step := range [][2]string{
		{"[{env: NEW}]", store + ".encryption_keys lacks the key that encrypts sessions now"},
		{"[{env: OLD}, {env: NEW}]", "upvsauth: reloaded"},
		{"[{env: NEW}, {env: OLD}]", "upvsauth: reloaded"},
		{"[{env: NEW}]", store + ".encryption_keys lacks a key that sessions may need until"},
	} {
		f.reloadWith(keys, step[0], step[1])
		keys = step[0]
		f.raw("GET /page", session).Want(f.t, 200, "")
		f.raw("GET /page", f.logIn("self")).Want(f.t, 200, "")
	}
}

func TestReloadsKeepTheSessionsInRedis(t *testing.T) {
	setSessionKeys(t)
	config := "redis: {addresses: ['" + proc.StartRedis(t, nil).Addr + "'], encryption_keys: [{env: OLD}]}"
	rollKeysOver(startFront(t, "proxy", serveOnAPort(t, echoHeader("Upvs-Delegation")), config), "redis")
}
