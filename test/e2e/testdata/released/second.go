//go:build second

package main

import (
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/upvsauth/upvsauth/middleware/websso"
)

// newSSO turns on what the releases since the second have, and gives it routes.
func newSSO(config websso.Config) *websso.SSO {
	config.IdleTimeout, config.SessionLifetime, config.KeepAssertion = 10*time.Minute, 8*time.Hour, true
	sso := must(websso.New(config))
	http.HandleFunc("/assertion", func(w http.ResponseWriter, r *http.Request) {
		xml, err := sso.Assertion(r)
		if err != nil {
			http.Error(w, err.Error(), http.StatusNotFound)
		}
		w.Write(xml)
	})
	http.HandleFunc("POST /end/{id}", func(w http.ResponseWriter, r *http.Request) {
		if err := sso.EndSessions(r.Context(), uuid.MustParse(r.PathValue("id"))); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		}
	})
	return sso
}
