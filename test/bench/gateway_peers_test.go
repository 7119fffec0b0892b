package bench

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

// Each peer checks an RS256 token's signature, issuer, audience and expiry, keeps its
// connections to the service open, and logs no request. Each returns its port.

func startOAuth2Proxy(b *testing.B, issuer, service string, args ...string) string {
	port := proc.Port(b)
	args = append(args, "--http-address=127.0.0.1:"+port, "--upstream=http://127.0.0.1:"+service,
		"--provider=oidc", "--skip-oidc-discovery", "--oidc-issuer-url="+issuer, "--oidc-jwks-url="+issuer+"/jwks", "--login-url="+issuer, "--redeem-url="+issuer,
		"--skip-jwt-bearer-tokens", "--client-id="+testkit.Audience, "--client-secret=unused", "--cookie-secret=0123456789abcdef", "--email-domain=*",
		"--request-logging=false", "--auth-logging=false", "--standard-logging=false")
	proc.Serve(b, proc.Command(b, nil, "oauth2-proxy", args...), port)
	return port
}

const haproxyConfig = `defaults
	mode http
	timeout connect 5s
	timeout client 30s
	timeout server 30s
frontend api
	bind 127.0.0.1:%s
	http-request set-var(txn.token) http_auth_bearer
	http-request set-var(txn.now) date()
	http-request deny unless { var(txn.token),jwt_header_query('$.alg') -m str RS256 }
	http-request deny unless { var(txn.token),jwt_verify("RS256","%s") -m int 1 }
	http-request deny unless { var(txn.token),jwt_payload_query('$.iss') -m str %s }
	http-request deny unless { var(txn.token),jwt_payload_query('$.aud') -m str my-api }
	http-request deny unless { var(txn.token),jwt_payload_query('$.exp','int'),sub(txn.now) -m int gt 0 }
	default_backend service
backend service
	server one 127.0.0.1:%s
`

func startHAProxy(b *testing.B, issuer, service string) string {
	port, dir := proc.Port(b), b.TempDir()
	public := pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: testkit.Must(x509.MarshalPKIXPublicKey(testkit.Key("a").Leaf.PublicKey))})
	key := testkit.WriteFile(b, filepath.Join(dir, "key.pem"), public)
	file := testkit.WriteFile(b, filepath.Join(dir, "haproxy.cfg"), fmt.Appendf(nil, haproxyConfig, port, key, issuer, service))
	proc.Serve(b, proc.Command(b, nil, "haproxy", "-db", "-f", file), port)
	return port
}

const apacheConfig = `ServerName 127.0.0.1
Listen 127.0.0.1:%[1]s
PidFile %[2]s/pid
DefaultRuntimeDir %[2]s
ErrorLog %[2]s/errors
LogLevel crit
User nobody
Group nogroup
MaxKeepAliveRequests 0
%[5]s
OIDCCryptoPassphrase unused
OIDCOAuthVerifyCertFiles a#%[2]s/a.crt
<Location />
	AuthType oauth20
	<RequireAll>
		Require claim iss:%[3]s
		Require claim aud:my-api
	</RequireAll>
	ProxyPass http://127.0.0.1:%[4]s/
</Location>
`

func startApache(b *testing.B, issuer, service string) string {
	port, dir, modules := proc.Port(b), testkit.Must(os.MkdirTemp("", "apache")), "" // its workers must be able to enter
	b.Cleanup(func() { _ = os.RemoveAll(dir) })
	testkit.WritePair(b, dir, "a")
	testkit.Must(0, os.Chmod(dir, 0o755))          //nolint:gosec // the same
	testkit.Must(0, os.Chmod(dir+"/a.crt", 0o644)) //nolint:gosec // a certificate
	for _, name := range []string{"mpm_event", "authn_core", "authz_core", "authz_user", "proxy", "proxy_http", "auth_openidc"} {
		modules += fmt.Sprintf("LoadModule %s_module /usr/lib/apache2/modules/mod_%[1]s.so\n", name)
	}
	file := testkit.WriteFile(b, filepath.Join(dir, "apache.conf"), fmt.Appendf(nil, apacheConfig, port, dir, issuer, service, modules))
	cmd := proc.Command(b, nil, "apache2", "-d", dir, "-f", file, "-DFOREGROUND")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // it signals its whole group
	proc.Serve(b, cmd, port)
	b.Cleanup(func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) })
	return port
}
