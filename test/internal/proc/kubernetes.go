package proc

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

const kubernetesVersion = "1.34.3"

// Kubernetes is a real API server on its etcd. It has no node, so no pod runs.
type Kubernetes struct {
	t   testing.TB
	dir string
}

// StartKubernetes waits until the server is ready. Its namespace default enforces the restricted policy, and warns by it.
func StartKubernetes(t testing.TB) *Kubernetes {
	k := &Kubernetes{t, t.TempDir()}
	file := func(name string) string { return filepath.Join(k.dir, name) }

	etcdPort := Port(t)
	etcd, peer := "http://127.0.0.1:"+etcdPort, "http://127.0.0.1:"+Port(t)
	Serve(t, Command(t, nil, FromConda("etcd", "3.4.16"), "--data-dir", file("etcd"), "--listen-client-urls", etcd, "--advertise-client-urls", etcd,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer), etcdPort)

	port := Port(t)
	testkit.WritePair(t, k.dir, "a")
	testkit.WriteFile(t, file("tokens.csv"), []byte("test,admin,admin,system:masters\n"))
	Serve(t, Command(t, nil, kubernetesProgram("server", "kube-apiserver"), "--etcd-servers", etcd,
		"--bind-address=127.0.0.1", "--advertise-address=127.0.0.1", "--endpoint-reconciler-type=none", "--secure-port", port,
		"--service-cluster-ip-range=192.0.2.0/24", "--cert-dir", k.dir, "--token-auth-file", file("tokens.csv"),
		"--service-account-issuer=test", "--service-account-key-file", file("a.crt"), "--service-account-signing-key-file", file("a.key")), port)

	testkit.WriteFile(t, file("kubeconfig"), fmt.Appendf(nil, `current-context: test
contexts: [{name: test, context: {cluster: test, user: test}}]
clusters: [{name: test, cluster: {server: "https://127.0.0.1:%s", certificate-authority: apiserver.crt}}]
users: [{name: test, user: {token: test}}]
`, port))
	for _, args := range [][]string{
		{"get", "--raw", "/readyz"},
		{"label", "namespace", "default", "pod-security.kubernetes.io/enforce=restricted", "pod-security.kubernetes.io/warn=restricted"},
		{"create", "serviceaccount", "default"}, // as a cluster's controllers would
	} {
		Eventually(t, fmt.Sprint("kubectl can ", args), func() bool {
			_, err := k.Kubectl(k.dir, args...)
			return err == nil
		})
	}
	return k
}

func kubernetesProgram(part, name string) string {
	return filepath.Join(filepath.Dir(FromConda("kubernetes-"+part, kubernetesVersion)), name)
}

// Kubectl runs in dir, and never reads the user's own configuration. A warning is an error.
func (k *Kubernetes) Kubectl(dir string, args ...string) ([]byte, error) {
	env := []string{"HOME=" + k.dir, "KUBECONFIG=" + filepath.Join(k.dir, "kubeconfig")}
	cmd := Command(k.t, env, kubernetesProgram("client", "kubectl"), append([]string{"--warnings-as-errors"}, args...)...)
	var said testkit.Log
	cmd.Dir, cmd.Stderr = dir, &said
	out, err := cmd.Output()
	if text := said.Take(); err != nil {
		return nil, fmt.Errorf("kubectl %v: %w\n%s", args, err, text)
	}
	return out, nil
}
