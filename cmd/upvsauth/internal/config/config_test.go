package config_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	xunicode "golang.org/x/text/encoding/unicode"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

const valid = `
# Žiadosť
public_url: https://app.example.sk
listen: 127.0.0.1:8080
upstream: http://127.0.0.1:3000
internal_listen: 127.0.0.1:9090
saml:
  entity_id: https://app.example.sk
  idp_metadata: idp.xml
  signing: {key: keys/a.key, certificate: keys/a.crt}
bearer:
  issuers:
    - {url: "https://issuer.invalid", audiences: [my-api]}
redis:
  addresses: [127.0.0.1:1]
  password: {env: TEST_PASSWORD}
  encryption_keys: [{file: sessions.hex}]
identity:
  token: {key: keys/a.key, audience: service}
routes:
  - {match: /public/, access: public}
  - {match: POST /consent, delegation: self, min_level: 3}
  - match: "/subjects/{id}/"
    delegation: &codes [0, 1]
    subject: id
  - {match: /, delegation: *codes}
`

func folder(t testing.TB) string {
	dir := t.TempDir()
	t.Setenv("TEST_PASSWORD", "hunter2")
	testkit.Must(0, os.Mkdir(filepath.Join(dir, "keys"), 0o700))
	testkit.WritePair(t, filepath.Join(dir, "keys"), "a")
	testkit.WritePair(t, filepath.Join(dir, "keys"), "b")
	testkit.WriteFile(t, filepath.Join(dir, "idp.xml"), testkit.IdPEntity("idp").Metadata(saml2.IdP))
	testkit.WriteFile(t, filepath.Join(dir, "sessions.hex"), []byte("\uFEFF"+strings.Repeat("ab", 32)+"\r\n"))
	return dir
}

func load(t testing.TB, dir, text string) (*config.File, error) {
	return config.Load(testkit.WriteFile(t, filepath.Join(dir, "g.yaml"), []byte(text)), nil)
}

func TestFileWorksAsPeopleSaveIt(t *testing.T) {
	dir, windows := folder(t), strings.NewReplacer("\n", "\r\n", "keys/", `keys\`).Replace
	encode := func(order xunicode.Endianness, mark xunicode.BOMPolicy) func(string) string {
		return func(text string) string {
			return testkit.Must(xunicode.UTF16(order, mark).NewEncoder().String(windows(text)))
		}
	}
	for name, save := range map[string]func(string) string{
		"as it is": strings.Clone, "on Windows": windows, "with a mark": func(text string) string { return "\uFEFF" + windows(text) + "\x1A" },
		"UTF-16": encode(xunicode.LittleEndian, xunicode.UseBOM), "UTF-16 BE": encode(xunicode.BigEndian, xunicode.UseBOM), "unmarked": encode(xunicode.LittleEndian, xunicode.IgnoreBOM),
		"in a code page":  func(text string) string { return testkit.Must(charmap.Windows1250.NewEncoder().String(text)) },
		"indented":        func(text string) string { return strings.ReplaceAll(text, "\n", "  \n  ") },
		"from a web page": func(text string) string { return strings.ReplaceAll(text, " ", "\u00A0") },
		"between markers": func(text string) string { return "---" + text + "---\n" },
	} {
		f, err := load(t, dir, save(valid))
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		if got := fmt.Sprint(len(f.Routes), len(f.Routes[1].Guards), " ", f.Redis.Options.Password, f.Redis.Store.EncryptionKeys[0][31], f.Token.Keys[0].Algorithm); got != "4 2 hunter2171RS256" {
			t.Errorf("%s gives %s", name, got)
		}
		_, err = load(t, dir, save(strings.Replace(valid, "min_level: 3", "min_level: 5", 1)))
		testkit.WantError(t, err, "g.yaml:22: routes[1].min_level")
	}
}

func TestEachFaultIsNamedOnceWithItsLine(t *testing.T) {
	dir := folder(t)
	for _, c := range [][3]string{
		{"min_level: 3", "min_level: ", "22: routes[1].min_level has no value"},
		{"min_level: 3", "min_level: ~", "22: routes[1].min_level has no value"},
		{"min_level: 3", `min_level: ""`, "22: routes[1].min_level is empty"},
		{"min_level: 3", "min_level: 0", "22: routes[1].min_level must be a whole number from 1 to 4"},
		{"min_level: 3", "min_level: [3]", "22: routes[1].min_level must be a single value"},
		{"min_level: 3", "minlevel: 3", "22: routes[1].minlevel is not a known key; here they are match, access, credentials, activity, delegation"},
		{"min_level: 3", "credentials: [cookie]", "22: routes[1].credentials[0] must be one of session, token"},
		{"access: public", "access: public, credentials: session", "21: routes[0].credentials has no effect on a public route"},
		{"access: public", "access: public, activity: false", "21: routes[0].activity has no effect on a public route"},
		{"min_level: 3", "activity: never", "22: routes[1].activity must be true or false"},
		{"POST /consent", "ANY /consent", "22: routes[1].match must have one method that requests use"},
		{"min_level: 3", "min_level: 3, min_level: 1", "22: routes[1].min_level is given twice"},
		{"min_level: 3", "max_age: 300", "22: routes[1].max_age must be a second or more, with its unit"},
		{"min_level: 3", "roles: []", "22: routes[1].roles is an empty list"},
		{"min_level: 3", "roles: [a, null]", "22: routes[1].roles[1] has no value"},
		{"min_level: 3", "roles: [“a”]", "22: routes[1].roles[0] has typographic quotes"},
		{"min_level: 3", "roles: [\x8e]", "22: routes[1].roles[0] is not in UTF-8"},
		{"min_level: 3", "scopes: read write", "22: routes[1].scopes must be a list of scopes"},
		{"min_level: 3", "subject_type: company", "22: routes[1].subject_type must be one of legal_person, natural_person"},
		{"min_level: 3", "subject_from: {}", "22: routes[1].subject_from must have one of header"},
		{"min_level: 3", "attributes: {}", "22: routes[1].attributes is empty"},
		{"delegation: self, ", "", "22: routes[1].delegation is missing: say whom the route admits"},
		{"delegation: self", "delegation: 0", "22: routes[1].delegation must be self, any, or a list"},
		{"delegation: self", "delegation: [-1]", "22: routes[1].delegation[0] must be a whole number from 0 up"},
		{"access: public", "access: optional", "21: routes[0].delegation is missing"},
		{"access: public", "access: open", "21: routes[0].access must be one of public, optional, required"},
		{"access: public", "access: public, min_level: 3", "21: routes[0].min_level has no effect on a public route"},
		{"subject: id", "subject: uuid", "25: routes[2].subject must be the name of a wildcard"},
		{"POST /consent", "post /consent", "22: routes[1].match must have its method in capitals"},
		{"POST /consent", "/admin/*", "22: routes[1].match has a space, a query or another router's notation"},
		{"POST /consent", "app.example.sk/", "22: routes[1].match must be a path"},
		{"POST /consent", `"/a{b}"`, "22: routes[1].match is not a pattern of http.ServeMux: at offset 1"},
		{"POST /consent", "/public/", "22: routes[1].match matches requests that the route on line 21 matches too"},
		{"public_url: https", "public_url: http", "3: public_url must be https, or http on loopback"},
		{"listen: 127.0.0.1:8080", "listen: 8080", "4: listen must be an address and a port"},
		{"listen: 127.0.0.1:8080", "#", "3: listen is missing"},
		{":9090", ":8080", "6: internal_listen must differ from listen"},
		{":3000", ":3000/app", "5: upstream must be http or https and a host, without a path"},
		{":3000", ":8080", "5: upstream is the gateway itself"},
		{"idp.xml", "none.xml", "9: saml.idp_metadata cannot be read: open "},
		{"idp.xml", "keys/a.crt", "9: saml.idp_metadata cannot be used: the XML does not begin with a tag"},
		{"idp.xml", "idp.xml\n  rollover_idp_metadata: keys/a.crt", "10: saml.rollover_idp_metadata cannot be used: the XML does not begin with a tag"},
		{"idp_metadata: idp.xml", "#", "7: saml.idp_metadata is missing, and so is saml.idp_metadata_url"},
		{"idp.xml", "idp.xml\n  idle_timeout: 20m", "10: saml.idle_timeout needs saml.session_lifetime,"},
		{"idp.xml", "idp.xml\n  paths: {acs: /saml/login}", "10: saml.paths.login is the same as saml.paths.acs"},
		{"idp.xml", "idp.xml\n  trusted_origins: [https://a.example/b]", "10: saml.trusted_origins[0] is not an https or loopback origin"},
		{"idp.xml", "idp.xml\n  allow_sha1: maybe", "10: saml.allow_sha1 must be true or false"},
		{"idp.xml", "idp.xml\n  on_logout: /logout", "10: saml.on_logout is not an absolute URL"},
		{"idp.xml", "idp.xml\n  on_logout: http://a:hunter2@app/", "10: saml.on_logout must have no user name"},
		{"idp.xml", "idp.xml\n  clear_cookies: [__Host-upvs-1]", "10: saml.clear_cookies[0] is one of the gateway"},
		{"idp.xml", "idp.xml\n  clear_cookies: [a b]", "10: saml.clear_cookies[0] must be the whole name"},
		{"idp.xml", "idp.xml\n  clear_cookies: ['wp_*']", "10: saml.clear_cookies[0] must be the whole name"},
		{"idp.xml", "idp.xml\n  clear_cookies: [{path: /}]", "10: saml.clear_cookies[0].name is missing"},
		{"idp.xml", "idp.xml\n  clear_cookies: [{name: __host-a, path: /app}]", "10: saml.clear_cookies[0].path must be / for"},
		{"idp.xml", "idp.xml\n  clear_cookies: [{name: __Host-a, domain: example.sk}]", "10: saml.clear_cookies[0].domain cannot be given"},
		{"idp.xml", "idp.xml\n  clear_cookies: [{name: a, path: app}]", "10: saml.clear_cookies[0].path must begin with a slash"},
		{"idp.xml", "idp.xml\n  clear_cookies: [{name: a, path: '/a;b'}]", "10: saml.clear_cookies[0].path must begin with a slash"},
		{"idp.xml", "idp.xml\n  clear_cookies: [{name: a, domain: ample.sk}]", "10: saml.clear_cookies[0].domain must be the host of public_url"},
		{"idp.xml", "idp.xml\n  clear_cookies: [{name: a, secure: true}]", "10: saml.clear_cookies[0].secure is not a known key"},
		{"keys/a.crt", "keys/b.crt", "10: saml.signing cannot be used: the private key does not match"},
		{"keys/a.key, cert", "idp.xml, cert", "10: saml.signing.key cannot be used"},
		{"https://issuer", "http://issuer", "13: bearer.issuers[0].url must be https"},
		{", audiences: [my-api]", "", "13: bearer.issuers[0].audiences is missing"},
		{"[my-api]", "[my-api], keys: keys/a.key", "13: bearer.issuers[0].keys cannot be used: it holds a private key"},
		{"[my-api]", "[my-api], keys: none.pem", "13: bearer.issuers[0].keys cannot be read"},
		{"[my-api]", "[my-api], levels: {gold: 5}", "13: bearer.issuers[0].levels.gold must be a whole number"},
		{"bearer:", "bearer:\n  dpop: {max_age: 1h}", "12: bearer.dpop.max_age is not between"},
		{"bearer:", "bearer:\n  dpop:", "12: bearer.dpop has no value"},
		{"bearer:", "bearer:\n  certificates: {}", "12: bearer.certificates needs tls"},
		{"bearer:", "bearer:\n  certificates: {header: Client-Cert}", "12: bearer.certificates.header needs trusted_proxies"},
		{"bearer:", "bearer:\n  resource: {identifier: api}", "12: bearer.resource.identifier is not an absolute URL"},
		{"bearer:", "bearer:\n  introspection: {issuer: a, url: 'https://a.invalid', client_id: a, client_secret: hunter2, audiences: a}", "12: bearer.introspection.client_secret must be {file"},
		{"[127.0.0.1:1]", "[127.0.0.1:1, 127.0.0.1:2]", "15: redis.addresses has several"},
		{"[127.0.0.1:1]", "[127.0.0.1:1]\n  cluster: true\n  replicas: 1", "17: redis.replicas needs a client of one master"},
		{"{env: TEST_PASSWORD}", "hunter2", "16: redis.password must be {file: NAME} or {env: NAME}"},
		{"TEST_PASSWORD", "hunter2", "16: redis.password.env names a variable that is not set"},
		{"{file: sessions.hex}", "{env: TEST_PASSWORD}", "17: redis.encryption_keys[0] must be 32 random bytes"},
		{"token: {key: keys/a.key", "token: {key: keys/a.crt", "19: identity.token.key cannot be used: it has 0 private keys"},
		{"audience: service", "audience: service, lifetime: 2h", "19: identity.token.lifetime must be an hour at most"},
		{"routes:", "trusted_proxies: proxy\nroutes:", "20: trusted_proxies must be an IP address or a range"},
		{"routes:", "audit_log: none/audit.json\nroutes:", "20: audit_log must be stdout, off, or a file"},
		{"routes:", "audit_log: keys\nroutes:", "20: audit_log must be stdout, off, or a file"},
		{"listen: 127.0.0.1:8080", "listen: 0.0.0.0:3000", "5: upstream is the gateway itself"},
		{"min_level: 3", "subject_from: subject", "22: routes[1].subject_from must say where the subject is"},
		{"POST /consent", "goodbye.php", "22: routes[1].match must be a path that begins with a slash"},
		{"routes:", "limits: 5\nroutes:", "20: limits must be keys with values"},
		{"    subject: id", "\tsubject: id", "25: this is not YAML"},
		{"  - {match: /, ", "---\n  - {match: /x}\n#", "26: a second YAML document"},
	} {
		_, err := load(t, dir, strings.Replace(valid, c[0], c[1], 1))
		if err == nil || !strings.Contains(err.Error(), c[2]) || strings.Contains(err.Error(), "\n") || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("with %q: %v\nwant only %s", c[1], err, c[2])
		}
	}
}

func TestOnLogoutNeedsTheTokensKey(t *testing.T) {
	dir, text := folder(t), strings.Replace(valid, "idp.xml", "idp.xml\n  on_logout: http://app:3000/logout", 1)
	testkit.Must(load(t, dir, text))
	_, err := load(t, dir, strings.Replace(text, "token: {key: keys/a.key, audience: service}", "attributes: [Actor.Email]", 1))
	testkit.WantError(t, err, "10: saml.on_logout needs identity.token")
}

func TestCookiesToClear(t *testing.T) {
	list := "idp.xml\n  clear_cookies: [PHPSESSID, {name: __Host-a, path: /}, {name: b, path: /app, domain: .Example.sk}, {name: c, domain: app.example.sk}]"
	f := testkit.Must(load(t, folder(t), strings.Replace(valid, "idp.xml", list, 1)))
	if got := fmt.Sprint(f.ClearCookies); got != "[{PHPSESSID / } {__Host-a / } {b /app example.sk} {c / app.example.sk}]" {
		t.Errorf("the cookies are %s", got)
	}
}

func TestWhatNeedsAnUpstream(t *testing.T) {
	dir := folder(t)
	text := strings.NewReplacer("audience: service", "audience: service, as_authorization: true", "min_level: 3", "subject_from: {form: a}").Replace(valid)
	if f := testkit.Must(load(t, dir, text+"limits: {max_body_bytes: 5000000000}")); f.MaxBody != 5e9 {
		t.Error(f.MaxBody)
	}
	_, err := load(t, dir, strings.Replace(text, "upstream:", "#", 1))
	testkit.WantError(t, err, "as_authorization needs upstream", "form needs upstream")
	_, err = load(t, dir, strings.Replace(text, "upstream: http://", "upstream: ", 1))
	testkit.WantNoText(t, err.Error(), "needs upstream")
}

func TestAllFaultsComeInOneRun(t *testing.T) {
	dir := folder(t)
	_, err := load(t, dir, strings.NewReplacer("min_level: 3", "min_level:", "listen: 127", "listen: [a]\nlisen: 127", "idp.xml", "idp.xml\n  session_lifetime: 1s").Replace(valid))
	var lines []string
	for line := range strings.Lines(err.Error()) {
		lines = append(lines, strings.Split(line, ":")[1])
	}
	if got := strings.Join(lines, " "); got != "4 5 7 8 12 25" {
		t.Errorf("faults on lines %s:\n%v", got, err)
	}
	for text, cause := range map[string]string{"": "is empty", "# nothing\n": "is empty", "- a": "the file must be keys with values", strings.Repeat("#", 2<<20): "larger than"} {
		_, err := load(t, dir, text)
		testkit.WantError(t, err, cause)
	}
}

func TestMetadataNeedsOnlyWhatIsRegistered(t *testing.T) {
	dir := folder(t)
	name := testkit.WriteFile(t, filepath.Join(dir, "g.yaml"), []byte(valid))
	for _, file := range []string{"idp.xml", "keys/a.key", "sessions.hex"} {
		testkit.Must(0, os.Remove(filepath.Join(dir, file)))
	}
	testkit.WantText(t, string(testkit.Must(config.Metadata(name))), `Location="https://app.example.sk/saml/acs"`)
	testkit.Must(0, os.Remove(filepath.Join(dir, "keys/a.crt")))
	_, err := config.Metadata(name)
	testkit.WantError(t, err, "g.yaml:10: saml.signing.certificate cannot be read")
}

// FuzzRoutes adds text only where no value names a file.
func FuzzRoutes(f *testing.F) {
	for _, seed := range []string{"min_level: 3", "roles: &a [*a]", "attributes: {a: [b]}", "subject_from: {form: a}", "scopes: ['\\']", "<<: {a: b}", "subject_type: []"} {
		f.Add("/a/{b}", seed)
	}
	f.Fuzz(func(t *testing.T, pattern, guards string) {
		if strings.ContainsAny(guards, "\n\r\u0085\u2028\u2029") {
			return
		}
		file, err := load(t, t.TempDir(), fmt.Sprintf("public_url: https://a.example\ninternal_listen: :1\nbearer: {issuers: {url: 'https://a.example', audiences: a}}\nroutes: [{match: %q, delegation: self, %s}]", pattern, guards))
		if err == nil && len(file.Routes[0].Guards) == 0 || err != nil && !strings.Contains(err.Error(), "g.yaml") {
			t.Errorf("a guard is dropped, or the error has no place: %v", err)
		}
	})
}
