package config

import (
	"crypto/sha256"
	"fmt"
	"io"
	"slices"

	"go.yaml.in/yaml/v4"
)

// Fingerprints are digests of the settings of the parts that a reload can keep. Two are equal if the
// settings are, with the content of the files and secrets that they name. Comments do not count.
type Fingerprints struct {
	CA, Upstream, Signer string

	Redis    string // only its connections
	Postgres string // without the files that postgres.url names, which the driver reads

	Bindings, JWT string
	Introspection []string // in the order of Tokens.Introspection
}

// fingerprintsOf must be called after the whole file has been read.
func fingerprintsOf(root value) Fingerprints {
	top := root.peek()
	limits := top.get("limits").peek()
	tokens := top.get("bearer").peek()
	ca := top.get("ca").fingerprint()
	public := top.get("public_url").fingerprint()
	f := Fingerprints{
		CA:       ca,
		Upstream: ca + top.get("upstream").fingerprint() + limits.get("upstream_timeout").fingerprint() + limits.get("upstream_keep_alive").fingerprint(),
		Signer:   public + top.get("identity").peek().get("token").fingerprint(),
		Redis:    ca + top.get("redis").fingerprint("encryption_keys", "replicas"),
		Postgres: top.get("postgres").fingerprint(),
	}
	if proofs := tokens.get("dpop"); proofs.given() {
		f.Bindings += proofs.fingerprint() + public + f.Redis
	}
	if certificates := tokens.get("certificates"); certificates.given() {
		f.Bindings += certificates.fingerprint() + top.get("trusted_proxies").fingerprint()
	}
	f.JWT = ca + f.Bindings + tokens.fingerprint("introspection", "resource")
	for _, endpoint := range tokens.get("introspection").items() {
		f.Introspection = append(f.Introspection, ca+f.Bindings+tokens.get("levels").fingerprint()+endpoint.fingerprint())
	}
	return f
}

// fingerprint returns a digest of v, without the keys in except.
func (v value) fingerprint(except ...string) string {
	digest := sha256.New()
	if v.given() {
		v.doc.writeNode(digest, v.node, except)
	}
	return string(digest.Sum(nil))
}

func (d *document) writeNode(w io.Writer, node *yaml.Node, except []string) {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	_, _ = fmt.Fprintf(w, "(%d %q %x", node.Kind, node.Value, d.contents[node])
	for i, child := range node.Content {
		if key := node.Content[i-i%2]; !slices.Contains(except, key.Value) { // a mapping has keys and values in turn
			d.writeNode(w, child, nil)
		}
	}
	_, _ = io.WriteString(w, ")")
}
