package contracts

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/upvstest"
)

func TestSign(t *testing.T) {
	for _, c := range []struct {
		persona upvstest.Persona
		status  int
		body    string
	}{
		{upvstest.Statutory(), http.StatusOK, "signed for " + upvstest.Statutory().Subject.ID.String()},
		{upvstest.Delegated(), http.StatusForbidden, "delegation_not_allowed"},
		{upvstest.LowLevel(), http.StatusUnauthorized, "insufficient_user_authentication"},
	} {
		w := httptest.NewRecorder()
		r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/sign", nil)
		Routes().ServeHTTP(w, upvstest.As(r, c.persona))
		if w.Code != c.status || !strings.Contains(w.Body.String(), c.body) {
			t.Errorf("%s: got %d %s", c.persona.Name, w.Code, w.Body)
		}
	}
}
