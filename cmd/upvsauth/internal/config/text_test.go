package config_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestWhatNobodyMeantIsAFault(t *testing.T) {
	const entity, hint = "entity_id: https://app.example.sk", "has a placeholder, and nothing fills it in; write {env: NAME}"
	cases := [][3]string{
		{"[my-api]", "[${AUDIENCE}]", "13: this is not YAML: the line " + hint},
		{entity, "entity_id: %ENTITY_ID%", "8: this is not YAML: the line " + hint},
		{entity, "entity_id: {{ host }}/sp", "8: this is not YAML: the line " + hint},
		{"{env: TEST_PASSWORD}", "${TEST_PASSWORD}", "16: redis.password " + hint},
		{"# Žiadosť", "```yaml", "2: this is not YAML: the line is a fence from Markdown"},
		{"idp.xml", "${METADATA}", "9: saml.idp_metadata " + hint},
		{"listen: 127.0.0.1:8080", "listen: 0.0.0.0:$PORT", "4: listen " + hint},
		{"public_url: https://app.example.sk", "public_url: https://${HOST}", "3: public_url " + hint},
		{"POST /consent", "/$PREFIX/consent", "22: routes[1].match " + hint},
		{"delegation: self", "delegation: $WHO", "22: routes[1].delegation " + hint},
		{entity, "entity_id: {env: TEST_UNSET}", "8: saml.entity_id.env names a variable that is not set"},
		{entity, "entity_id: &a {env: *a}", "8: saml.entity_id.env must be a single value"},
		{entity, "entity_id: false", "8: saml.entity_id is not a switch"},
		{"min_level: 3", "min_level: {env: TEST_PASSWORD}", "22: routes[1].min_level must be a whole number"},
		{"redis:", "redis:\n  prefix: False", "15: redis.prefix is not a switch"},
		{"idp.xml", "idp.xml\n  clear_cookies: yes", "10: saml.clear_cookies is not a switch"},
		{"identity:", "identity:\n  attributes: all", "19: identity.attributes is not a switch"},
		{"redis:", "redis:\n  client_certificate: {key: keys/a.key, certificate: keys/a.crt}", "15: redis.client_certificate needs tls: true"},
	}
	for _, text := range []string{
		"${ID}", `"${id:-a}"`, "$ID", "$entity_id", "https://$HOST/sp", "$(ID)", "$env:ID", "{{ id }}", "{{ .Values.id | quote }}", `"{{ id }}"`,
		"'%ID%'", "<%= id %>", `"#{id}"`, "<your entity ID>", "__ID__", "!ENV ID",
	} {
		cases = append(cases, [3]string{entity, "entity_id: " + text, "8: saml.entity_id " + hint})
	}
	for _, word := range []string{"false", "'false'", "no", "None", "true", "on", "OFF", "0", "disabled", "stderr", "STDOUT", "syslog", "'-'"} {
		cases = append(cases, [3]string{"routes:", "audit_log: " + word + "\nroutes:", "20: audit_log must be stdout, off, or a file; if you mean"})
	}
	dir := folder(t)
	for _, c := range cases {
		_, err := load(t, dir, strings.Replace(valid, c[0], c[1], 1))
		if err == nil || !strings.Contains(err.Error(), c[2]) || strings.Contains(err.Error(), "\n") || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("with %q: %v\nwant only %s", c[1], err, c[2])
		}
	}
}

func TestWhatOnlyLooksUnmeantStands(t *testing.T) {
	dir := folder(t)
	for _, c := range [][2]string{
		{"POST /consent", "/odata/$metadata"}, {"POST /consent", `"/a/{$}"`}, {"POST /consent", "/%C5%BDiados%C5%A5/%C3%BA%C4%8Det"},
		{"POST /consent", "/%C3%A1no%20A%C5%BE"}, {"POST /consent", "/%C5%A0KOLA%C4%8C"}, {"POST /consent", "/%C3%BAPVS%20a"}, {"POST /consent", "!!str /mail.nsf/$FILE/"},
		{"min_level: 3", "subject_from: {form: ctl00$Main$UUID}"}, {"min_level: 3", "subject_from: {query: no}"},
		{"min_level: 3", "attributes: {Verified: true, env: test}"}, {"min_level: 3", "roles: ['true', $admin]"}, {"# Žiadosť", "# ${A}"},
	} {
		if _, err := load(t, dir, strings.Replace(valid, c[0], c[1], 1)); err != nil {
			t.Errorf("with %q: %v", c[1], err)
		}
	}
	for text, want := range map[string]string{"off": "off", "stdout": "stdout", "audit": filepath.Join(dir, "audit"), "./false": filepath.Join(dir, "false")} {
		if got := testkit.Must(load(t, dir, valid+"audit_log: "+text)).AuditLog; got != want {
			t.Errorf("audit_log: %s gives %s", text, got)
		}
	}
}

func TestAnyValueCanComeFromAVariable(t *testing.T) {
	for name, content := range map[string]string{"ID": "urn:$AS_IT_IS\n", "DB": "3", "ON": "true", "WHO": "self", "NAME": "sid", "FILE": "sessions.hex", "REDIS": "127.0.0.1:2", "AUDIT": "off"} {
		t.Setenv("TEST_"+name, content)
	}
	f := testkit.Must(load(t, folder(t), strings.NewReplacer(
		"entity_id: https://app.example.sk", "entity_id: {env: TEST_ID}\n  clear_cookies: [{env: TEST_NAME}]",
		"[127.0.0.1:1]", "{env: TEST_REDIS}\n  database: {env: TEST_DB}\n  tls: {env: TEST_ON}",
		"delegation: self", "delegation: {env: TEST_WHO}", "sessions.hex", "{env: TEST_FILE}", "routes:", "audit_log: {env: TEST_AUDIT}\nroutes:",
	).Replace(valid)))
	o := f.Redis.Options
	got := fmt.Sprintln(f.SAML.EntityID, f.ClearCookies[0].Name, o.Addrs, o.DB, o.TLSConfig != nil, len(f.Routes[1].Guards), f.Redis.Store.EncryptionKeys[0][0], f.AuditLog)
	testkit.WantText(t, got, "urn:$AS_IT_IS sid [127.0.0.1:2] 3 true 2 171 off")
}
