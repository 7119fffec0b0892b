package dpop_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

func TestAProofServesItsRequestInEveryLayerAndNoOther(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	used, fresh := r.proof(nil), r.proof(nil)
	r.send(used).Want(t, 200, "")
	for _, c := range []struct {
		outer, inner [2]string // Authorization and DPoP
		cause        string
	}{
		{[2]string{"DPoP " + r.token, fresh}, [2]string{"DPoP " + r.token, fresh}, ""},
		// A handler may send requests of its client's making through the router, as a batch does.
		{[2]string{"DPoP " + r.token, r.proof(nil)}, [2]string{"DPoP " + r.token, used}, "is replayed"},
		{[2]string{"Bearer " + r.issue(nil), used}, [2]string{"DPoP " + r.token, used}, "is replayed"},
	} {
		with := func(request *http.Request, headers [2]string) *http.Request {
			request.Header = http.Header{"Authorization": headers[:1], "Dpop": headers[1:]}
			return request
		}
		reached := false
		inner := r.Auth.Required(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { reached = true }))
		r.Auth.Optional(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
			inner.ServeHTTP(w, with(request, c.inner))
		})).ServeHTTP(httptest.NewRecorder(), with(httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/a", nil), c.outer))
		if testkit.WantText(t, r.Log.Take(), c.cause); reached != (c.cause == "") {
			t.Errorf("the handler ran: %v; want the cause %q", reached, c.cause)
		}
	}
}
