package gateway_test

import (
	"testing"

	"github.com/upvsauth/upvsauth/upvstest"
)

func TestATargetArrivesByteForByteOnEveryTransport(t *testing.T) {
	t.Parallel()
	onEveryTransport(t, func(t *testing.T, r *rig) {
		token := r.token(upvstest.Self())
		for _, target := range []string{
			"//api/x", "//", "///a?", "//api/123%2f2026?a=%zz;b", `//a\b`, "//ž|^?a", "/api//graphql", "/spisy/123%2F2026", `/a\b`,
		} {
			got := seen(r.raw(r.public, "POST "+target, token, "Content-Length: 5", "\r\na b c").Want(t, 200, ""))
			if got.URI != target || got.Host != r.public || got.Body != "a b c" {
				t.Errorf("over HTTP/1.1, %s arrives as %+v", target, got)
			}
			if got := seen(r.call("POST "+target, grpcType, token)); got.URI != target || got.Host != r.public {
				t.Errorf("over HTTP/2, %s arrives as %+v", target, got)
			}
		}
	})
}
