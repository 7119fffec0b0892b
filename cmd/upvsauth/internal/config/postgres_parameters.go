package config

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// pgx sends each parameter of the URL that it does not know to the server, as a setting. The server
// refuses the connection if it has no such setting, and only the server knows which it has.
var (
	// clientParameter matches the parameters of libpq, pgxpool, lib/pq, JDBC and Prisma that no server takes.
	clientParameter = regexp.MustCompile(`(?i)^((ssl|gss)[a-z]*|(keepalives|pool_)\w*|hostaddr|requirepeer|requiressl|load_balance_hosts|` +
		`fallback_application_name|binary_parameters|currentSchema|targetServerType|schema|connection_limit|pgbouncer)$`)
	commonSettings = []string{"application_name", "client_encoding", "datestyle", "lock_timeout", "options", "search_path", "statement_timeout", "timezone"}
)

// checkParameters reports each parameter with which no connection could succeed.
func checkParameters(v value, parameters map[string]string) {
	if mode := parameters["gssencmode"]; mode == "disable" || mode == "prefer" { // pgx never uses GSSAPI encryption
		delete(parameters, "gssencmode")
	}
	var refused []string
	for _, name := range slices.Sorted(maps.Keys(parameters)) {
		if clientParameter.MatchString(name) {
			refused = append(refused, name)
		}
	}
	if refused != nil {
		v.fault("has parameters that neither the gateway nor PostgreSQL knows; remove %s", strings.Join(refused, ", "))
	}
}

// Warnings names each parameter of the URL that may be a mistake. p may be nil.
func (p *Postgres) Warnings() (warnings []string) {
	if p == nil {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(p.Connection.RuntimeParams)) {
		if !slices.Contains(commonSettings, strings.ToLower(name)) {
			warnings = append(warnings, fmt.Sprintf("postgres.url has the parameter %q, which goes to the server as a setting; no connection succeeds unless the server knows it", name))
		}
	}
	return warnings
}
