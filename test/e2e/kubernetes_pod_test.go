package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/test/internal/proc"
)

type podSpec struct {
	InitContainers, Containers []container
	SecurityContext            struct{ FSGroup int }
	Volumes                    []struct {
		Name      string
		Projected struct {
			DefaultMode os.FileMode
			Sources     []struct{ ConfigMap, Secret struct{ Name string } }
		}
	}
}

type container struct {
	Args  []string
	Ports []struct {
		Name          string
		ContainerPort int
	}
	VolumeMounts                  []struct{ Name, MountPath string }
	LivenessProbe, ReadinessProbe probe
}

type probe struct {
	HTTPGet struct {
		Path string
		Port json.RawMessage // a number or a name
	}
}

func (p probe) at(path string) probe {
	p.HTTPGet.Path = path
	return p
}

// kubelet runs a pod's gateway as a plain process. A folder stands for its volume, and
// a free port on loopback for each of its addresses; nothing else is changed.
type kubelet struct {
	t       *testing.T
	gateway *os.Process
	ports   map[string]string // by the address in the pod
}

func startPod(t *testing.T, c cluster, pod podSpec) *kubelet {
	k, dir := &kubelet{t: t, ports: map[string]string{}}, t.TempDir()
	gateway, volume := pod.Containers[0], pod.Volumes[0]
	if pod.SecurityContext.FSGroup == 0 || volume.Projected.DefaultMode&0o044 != 0o040 {
		t.Error("the keys belong to root, so the pod's group must read them, and no one else")
	}
	if gateway.VolumeMounts[0].Name != volume.Name || len(pod.InitContainers[0].VolumeMounts) != 0 {
		t.Error("the gateway must mount the keys, and the service must not")
	}
	for _, source := range volume.Projected.Sources {
		if source.Secret.Name != "" {
			for name, data := range stored[struct{ Data map[string][]byte }](t, c, "secret", source.Secret.Name).Data {
				write(t, dir, name, data)
			}
			continue
		}
		for name, text := range stored[struct{ Data map[string]string }](t, c, "configmap", source.ConfigMap.Name).Data {
			write(t, dir, name, []byte(regexp.MustCompile(`[\d.]*:\d+`).ReplaceAllStringFunc(text, k.move)))
		}
	}
	var args []string
	for _, arg := range gateway.Args {
		args = append(args, strings.Replace(arg, gateway.VolumeMounts[0].MountPath, dir, 1))
	}
	cmd := proc.Command(t, nil, built(t, "./cmd/upvsauth"), args...)
	proc.Serve(t, cmd, k.port(gateway, gateway.LivenessProbe))
	k.gateway = cmd.Process
	return k
}

func (k *kubelet) move(address string) string {
	if k.ports[address] == "" {
		k.ports[address] = proc.Port(k.t)
	}
	return "127.0.0.1:" + k.ports[address]
}

// port looks a name up in the probe's own container. A probe comes from outside the pod.
func (k *kubelet) port(c container, p probe) string {
	k.t.Helper()
	number := string(p.HTTPGet.Port)
	for _, port := range c.Ports {
		if strconv.Quote(port.Name) == number {
			number = strconv.Itoa(port.ContainerPort)
		}
	}
	port := k.ports["0.0.0.0:"+number]
	if port == "" {
		k.t.Fatalf("nothing listens at the pod's address on port %s", number)
	}
	return port
}

func (k *kubelet) await(c container, p probe, status int) {
	k.t.Helper()
	address := "http://127.0.0.1:" + k.port(c, p) + p.HTTPGet.Path
	proc.Eventually(k.t, fmt.Sprint(p.HTTPGet.Path, " gives ", status), func() bool {
		response, err := http.DefaultTransport.RoundTrip(testkit.Must(http.NewRequestWithContext(k.t.Context(), http.MethodGet, address, nil)))
		return err == nil && response.Body.Close() == nil && response.StatusCode == status
	})
}

// startService answers one path, on the pod's loopback.
func (k *kubelet) startService(port, path string) {
	listener := testkit.Must(new(net.ListenConfig).Listen(k.t.Context(), "tcp", k.move("127.0.0.1:"+port)))
	k.t.Cleanup(func() { _ = listener.Close() })
	mux := http.NewServeMux()
	mux.Handle(path, testkit.Body(nil))
	go func() { _ = http.Serve(listener, mux) }() //nolint:gosec // only the test's gateway calls it
}
