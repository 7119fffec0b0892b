package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/upvsauth/upvsauth/internal/sso/saml2"
	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
	"github.com/upvsauth/upvsauth/upvstest"
)

// cluster is an API server on which the manual's steps have been taken.
type cluster struct {
	*proc.Kubernetes
	dir string
}

func deployByTheManual(t *testing.T) cluster {
	c := cluster{proc.StartKubernetes(t), t.TempDir()}
	shell{t, c.dir, nil}.run(built(t, "./cmd/upvsauth"), "init", "--public-url", "https://service.example.sk")
	write(t, c.dir, "upvs-metadata.xml", upvstest.Start(t, upvstest.Config{}).Metadata())
	write(t, c.dir, "keys/postgres.url", []byte(proc.StartPostgres(t).URL+"\n"))
	write(t, c.dir, "keys/sessions.hex", []byte(strings.Repeat("5a", 32)+"\n"))
	testkit.Must(0, os.CopyFS(filepath.Join(c.dir, "base"), os.DirFS("../../deploy/kubernetes")))
	write(t, c.dir, "gateway.yaml", testkit.Must(os.ReadFile("../../deploy/kubernetes/gateway.yaml")))

	_, steps, _ := strings.Cut(manualPage("deploying.md"), "## Kubernetes")
	write(t, c.dir, "kustomization.yaml", []byte(blocks(steps, "yaml")[0]))
	for line := range strings.Lines(blocks(steps, "sh")[0]) {
		c.must(t, strings.Fields(line)[1:]...)
	}
	return c
}

func (c cluster) must(t *testing.T, args ...string) []byte {
	t.Helper()
	out, err := c.Kubectl(c.dir, args...)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

// stored returns an object as the server has it, with its defaults.
func stored[T any](t *testing.T, c cluster, kind, name string) (object T) {
	t.Helper()
	testkit.Must(0, json.Unmarshal(c.must(t, "get", kind, name, "--output=json"), &object))
	return object
}

func TestKubernetes(t *testing.T) {
	c := deployByTheManual(t)
	template := stored[struct {
		Spec struct {
			Template struct {
				Metadata struct{ Labels map[string]string }
				Spec     json.RawMessage
			}
		}
	}](t, c, "deployment", "upvsauth").Spec.Template
	var pod podSpec
	testkit.Must(0, json.Unmarshal(template.Spec, &pod))

	t.Run("the policy admits the pod and not a weaker one", func(t *testing.T) {
		create := func(spec string) error {
			file := write(t, t.TempDir(), "pod.json", []byte(`{"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "a"}, "spec": `+spec+`}`))
			_, err := c.Kubectl(c.dir, "create", "--dry-run=server", "--filename", file)
			return err
		}
		if err := create(string(template.Spec)); err != nil {
			t.Error(err)
		}
		testkit.WantError(t, create(strings.Replace(string(template.Spec), "RuntimeDefault", "Unconfined", 1)), "Forbidden", "restricted", "seccompProfile")
	})

	t.Run("a warning is a failure", func(t *testing.T) {
		weaker := strings.Replace(string(c.must(t, "kustomize")), "allowPrivilegeEscalation: false", "allowPrivilegeEscalation: true", 1)
		_, err := c.Kubectl(c.dir, "apply", "--dry-run=server", "--filename", write(t, t.TempDir(), "all.yaml", []byte(weaker)))
		testkit.WantError(t, err, "Warning: would violate PodSecurity", "allowPrivilegeEscalation")
	})

	t.Run("each object selects the pods", func(t *testing.T) {
		for kind, selector := range map[string]string{"service": "selector", "poddisruptionbudget": "selector.matchLabels", "networkpolicy": "podSelector.matchLabels"} {
			var labels map[string]string
			out := c.must(t, "get", kind, "upvsauth", "--output=jsonpath={.spec."+selector+"}")
			if json.Unmarshal(out, &labels) != nil || !maps.Equal(labels, template.Metadata.Labels) {
				t.Errorf("the %s selects %s", kind, out)
			}
		}
	})

	t.Run("the gateway runs as the manifest says", func(t *testing.T) {
		gateway, service := pod.Containers[0], pod.InitContainers[0]
		node := startPod(t, c, pod)
		node.await(gateway, gateway.LivenessProbe, http.StatusOK)
		node.await(gateway, gateway.ReadinessProbe, http.StatusOK)
		node.await(gateway, gateway.ReadinessProbe.at("/readyz"), http.StatusOK)
		node.await(service, service.ReadinessProbe, http.StatusBadGateway)
		node.startService("3000", "/health")
		node.await(service, service.ReadinessProbe, http.StatusOK)

		// The one port that others reach is the one that wants a login.
		var open probe
		open.HTTPGet.Port = c.must(t, "get", "service", "upvsauth", "--output=jsonpath=\"{.spec.ports[*].targetPort}\"")
		rules := c.must(t, "get", "networkpolicy", "upvsauth", "--output=jsonpath={.spec.ingress}")
		if want := fmt.Sprintf(`[{"ports":[{"port":%s,"protocol":"TCP"}]}]`, open.HTTPGet.Port); string(rules) != want {
			t.Errorf("the network policy has %s, want %s", rules, want)
		}
		node.await(gateway, open.at("/metrics"), http.StatusUnauthorized)

		testkit.Must(0, node.gateway.Signal(syscall.SIGTERM))
		node.await(gateway, gateway.ReadinessProbe, http.StatusServiceUnavailable)
	})

	t.Run("a pod with new keys and an expired certificate enters service", func(t *testing.T) {
		idp := testkit.IdPEntity("idp")
		idp.Signing[0] = testkit.DatedKey("idp", time.Now().AddDate(-2, 0, 0), time.Now().AddDate(0, 0, -1)).Leaf
		write(t, c.dir, "upvs-metadata.xml", idp.Metadata(saml2.IdP))
		shell{t, c.dir, nil}.run(built(t, "./cmd/upvsauth"), "keys", "--dir", "keys/next")
		secret := c.must(t, "create", "secret", "generic", "upvsauth", "--from-file=keys", "--from-file=upvs-metadata.xml",
			"--from-file=next-signing.key=keys/next/signing.key", "--from-file=next-signing.crt=keys/next/signing.crt", "--dry-run=client", "-o", "yaml")
		c.must(t, "replace", "-f", write(t, t.TempDir(), "secret.yaml", secret))
		base := string(testkit.Must(os.ReadFile("../../deploy/kubernetes/gateway.yaml")))
		write(t, c.dir, "gateway.yaml", []byte(strings.Replace(base, "saml:\n", "saml:\n  rollover_signing: {key: next-signing.key, certificate: next-signing.crt}\n", 1)))
		c.must(t, "apply", "-k", ".")

		var next podSpec
		testkit.Must(0, json.Unmarshal(c.must(t, "get", "deployment", "upvsauth", "--output=jsonpath={.spec.template.spec}"), &next))
		gateway := next.Containers[0]
		node := startPod(t, c, next)
		node.await(gateway, gateway.ReadinessProbe, http.StatusOK)
		node.await(gateway, gateway.ReadinessProbe.at("/readyz"), http.StatusServiceUnavailable)
	})
}
