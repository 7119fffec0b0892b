package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// commonSettings are the parameters that get no warning.
var commonSettings = []string{"application_name", "client_encoding", "datestyle", "lock_timeout", "options", "search_path", "statement_timeout", "timezone"}

// dropGSSMode removes a gssencmode that pgx fulfils, since it never uses GSSAPI encryption.
func dropGSSMode(parameters map[string]string) {
	if mode := parameters["gssencmode"]; mode == "disable" || mode == "prefer" {
		delete(parameters, "gssencmode")
	}
}

// Warnings names each parameter of the URL that may be a mistake. p may be nil.
//
// pgx sends each parameter that it does not know to the server, as a setting. That cannot be a fault,
// because only the server knows which settings it has, and PgBouncer can be told to ignore any.
func (p *Postgres) Warnings() (warnings []string) {
	if p == nil {
		return nil
	}
	_, afterPassword, _ := strings.Cut(p.Connection.ConnString(), "password=")
	for _, name := range slices.Sorted(maps.Keys(p.Connection.RuntimeParams)) {
		if slices.Contains(commonSettings, strings.ToLower(name)) {
			continue
		}
		parameter := fmt.Sprintf("the parameter %q", name)
		if strings.Contains(afterPassword, "&"+name+"=") { // the name may be part of a password with a bare &
			parameter = "a parameter after its password"
		}
		warnings = append(warnings, "postgres.url has "+parameter+", which goes to the server as a setting; no connection succeeds unless the server knows it")
	}
	return warnings
}
