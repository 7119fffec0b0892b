package middleware_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/upvsauth/upvsauth/middleware"
	"github.com/upvsauth/upvsauth/upvstest"
)

func ExampleAllowDelegation() {
	sign := middleware.AllowDelegation(0)(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))

	for _, persona := range []upvstest.Persona{upvstest.Self(), upvstest.Statutory(), upvstest.Delegated()} {
		w := httptest.NewRecorder()
		sign.ServeHTTP(w, upvstest.As(httptest.NewRequestWithContext(context.Background(), http.MethodPost, "/sign", nil), persona))
		fmt.Println(persona.Name, w.Code)
	}
	// Output:
	// self 200
	// statutory 200
	// delegated 403
}
