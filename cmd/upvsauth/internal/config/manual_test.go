package config_test

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
)

// The fault of an unknown key lists the known ones.
func TestManualListsTheKeysOfARoute(t *testing.T) {
	t.Parallel()
	_, err := load(t, samlFolder(t), withSessions+"routes: [{match: /, delegation: any, "+probe+": 1}]")
	_, known, _ := strings.Cut(fmt.Sprint(err), probe+" is not a known key; here they are ")
	settings := testkit.Manual(t, "docs/reference/routes.md").Section("Settings").Table(0).CodeSpans(0)
	testkit.WantDocumented(t, append(settings, "match"), strings.Split(known, ", ")) // match has a section of its own
}

func TestManualHasTheDefaultLimits(t *testing.T) {
	t.Parallel()
	f := testkit.Must(load(t, samlFolder(t), withSessions+"routes: [{match: /, delegation: any}]"))
	var documented []string
	for _, row := range testkit.Manual(t, "docs/reference/limits.md").Section("Limits that you can set").Table(0) {
		if key := testkit.CodeSpans(row[3])[0]; strings.HasPrefix(key, "limits.") {
			figures := append(testkit.Figures(row[1]), 0) // no figure means no limit, which the code writes as 0
			documented = append(documented, fmt.Sprint(key, ": ", figures[0]))
		}
	}
	testkit.WantDocumented(t, documented, []string{
		fmt.Sprint("limits.max_body_bytes: ", f.MaxBody),
		fmt.Sprint("limits.max_connections: ", f.MaxConnections),
		fmt.Sprint("limits.upstream_timeout: ", f.UpstreamTimeout.Nanoseconds()),
	})
}

// readersFile is what a reader has before they add a sample.
const readersFile = `public_url: https://app.example.sk
listen: 127.0.0.1:8080
internal_listen: 127.0.0.1:9090
upstream: http://127.0.0.1:3000
saml:
  entity_id: https://app.example.sk
  idp_metadata: upvs-metadata.xml
  signing: {key: keys/signing.key, certificate: keys/signing.crt}
  encryption: {key: keys/encryption.key, certificate: keys/encryption.crt}
routes: [{match: /, delegation: [0]}]
`

// readersFolder has the files and the variables that the samples name.
func readersFolder(t *testing.T) string {
	dir := t.TempDir()
	testkit.Must(0, os.MkdirAll(filepath.Join(dir, "keys", "next"), 0o700))
	for _, name := range []string{"signing", "encryption", "token", "next/signing", "next/encryption"} {
		testkit.WritePair(t, filepath.Join(dir, "keys"), name)
	}
	testkit.WriteFile(t, filepath.Join(dir, "keys", "sessions.hex"), []byte(strings.Repeat("ab", 32)))
	testkit.WriteFile(t, filepath.Join(dir, "upvs-metadata.xml"), testkit.IdPEntity("idp").Metadata(saml2.IdP))
	testkit.WriteFile(t, filepath.Join(dir, "upvs-metadata-next.xml"), testkit.IdPEntity("a").Metadata(saml2.IdP))
	t.Setenv("DATABASE_URL", "postgres://app:secret@127.0.0.1:1/app?sslmode=verify-full")
	t.Setenv("REDIS_PASSWORD", "secret")
	return dir
}

type mapping = map[string]any

// merge adds a sample to a file as a reader would: a section gains keys, and any other value is replaced.
func merge(file, sample mapping) {
	for key, value := range sample {
		section, hadSection := file[key].(mapping)
		if added, isSection := value.(mapping); hadSection && isSection {
			maps.Copy(section, added)
		} else {
			file[key] = value
		}
	}
}

func TestEverySampleInTheManualLoads(t *testing.T) {
	dir, found := readersFolder(t), 0
	for _, pattern := range []string{"*.md", "docs/*.md", "docs/*/*.md"} {
		for name, page := range testkit.ManualPages(t, pattern) {
			for _, block := range page.Blocks("yaml") {
				var file, sample mapping
				testkit.Must(0, yaml.Unmarshal([]byte(readersFile), &file))
				err := yaml.Unmarshal([]byte(block), &sample)
				if sample["resources"] != nil {
					continue // a kustomization.yaml, which TestKubernetes applies
				}
				if err == nil {
					merge(file, sample)
					_, err = load(t, dir, string(testkit.Must(yaml.Marshal(file))))
				}
				if err != nil {
					t.Errorf("%s: %v, in:\n%s", name, err, block)
				}
				found++
			}
		}
	}
	if found < 10 {
		t.Errorf("only %d samples were found", found)
	}
}
