package gateway_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

const grpcType = "Content-Type: application/grpc"

// overHTTP2 sends a request without TLS, as a gRPC client does.
func (r *rig) overHTTP2(address, request string, body io.Reader, headers ...string) (*http.Response, error) {
	method, target, _ := strings.Cut(request, " ")
	out := testkit.Must(http.NewRequestWithContext(r.t.Context(), method, "http://"+address, body))
	out.URL.Opaque = "//" + address + target // which is sent as it is
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		out.Header.Add(name, value)
	}
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	r.t.Cleanup(transport.CloseIdleConnections)
	return transport.RoundTrip(out)
}

func (r *rig) call(request string, headers ...string) testkit.Page {
	r.t.Helper()
	response, err := r.overHTTP2(r.public, request, nil, headers...)
	if err != nil {
		r.t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()
	return testkit.Page{Status: response.StatusCode, Header: response.Header, Body: string(testkit.Must(io.ReadAll(response.Body)))}
}

func TestACallIsRefusedWithAGRPCStatus(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "grpc: true\nroutes:")
	for want, page := range map[string]testkit.Page{
		"16 unauthenticated":       r.call("POST /consent", grpcType),
		"7 delegation_not_allowed": r.call("POST /consent", grpcType+"+proto", r.token(upvstest.Delegated())),
	} {
		if got := page.Header.Get("Grpc-Status") + " " + page.Header.Get("Grpc-Message"); got != want || page.Status != http.StatusOK || page.Body != "" {
			t.Errorf("%s: %+v", want, page)
		}
	}
	r.call("POST /consent", grpcType+"-web").Want(t, 401, middleware.CodeUnauthenticated)
	r.call("GET /consent", grpcType).Want(t, 401, middleware.CodeUnauthenticated)
	r.raw(r.public, "POST /consent", grpcType).Want(t, 401, middleware.CodeUnauthenticated)
}

func TestACheckNeverRefusesACallWith200(t *testing.T) {
	t.Parallel()
	r := newRig(t, "routes:", "grpc: true\nroutes:")
	representative, citizen := r.token(upvstest.Delegated()), r.token(upvstest.Self())
	r.inEveryMode(func(t *testing.T, send sender) {
		send("POST /consent", grpcType, "TE: trailers").Want(t, 401, middleware.CodeUnauthenticated)
		send("POST /consent", grpcType, "TE: trailers", representative).Want(t, 403, middleware.CodeDelegationNotAllowed)
		send("POST /consent", grpcType, "TE: trailers", citizen).Want(t, 200, "")
	})
	r.raw(r.internal, "POST /auth/traefik", grpcType).Want(t, 500, "invalid_check")
	if response, err := r.overHTTP2(r.internal, "POST /auth/traefik", nil, grpcType); err == nil {
		t.Error("the internal listener speaks HTTP/2:", response.Status, response.Body.Close())
	}
}
