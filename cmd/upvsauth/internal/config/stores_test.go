package config_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/upvsauth/upvsauth/internal/testkit"
)

const (
	redisSection = "redis:\n  addresses: [127.0.0.1:1]\n  password: {env: TEST_PASSWORD}\n"
	proofs       = "bearer:\n  dpop: {}"
	someURL      = "postgres://app:hunter2@db.invalid/app" //nolint:gosec // made up
)

var withPostgres = strings.Replace(valid, redisSection, "postgres:\n  url: {env: TEST_URL}\n", 1)

func TestFaultOfAPostgresURLHoldsNoPassword(t *testing.T) {
	dir := folder(t)
	for url, want := range map[string]string{ //nolint:gosec // made up
		"postgres://app:a@hunter2@db.invalid/app":                "has an @ that does not end the password",
		"postgres://app:12/hunter2@db.invalid/app":               "has an @ that does not end the password",
		"postgres://app:12/a?hunter2=@db.invalid/app":            "has an @ that does not end the password",
		"postgres://app:hunter2%zz@db.invalid/app":               "is not a URL; in a name or a password, write",
		"postgres://db.invalid/app?password=a&hunter2":           "is not a URL",
		"postgres://app:hunter2/app":                             "cannot be used: invalid port",
		"postgres://db.invalid/app&password=hunter2":             "needs a ? before its parameters",
		"postgresql+psycopg://app:hunter2@db.invalid/app?a=b":    "must have the form postgres://",
		"jdbc:postgresql://db.invalid/app?password=hunter2":      "must have the form postgres://",
		"Host=db.invalid;Password=hunter2":                       "must have the form postgres://",
		`"` + someURL + `"`:                                      "must have the form postgres://",
		"postgres://db.invalid/app\nhunter2":                     "has more than one line",
		someURL + "?sslmode=on":                                  "cannot be used: sslmode is invalid",
		someURL + "?sslmode=verify-full&sslrootcert=missing.crt": "cannot be used: unable to read CA file",
		someURL + "?connect_timeout=soon":                        "cannot be used: invalid connect_timeout",
	} {
		t.Setenv("TEST_URL", url)
		_, err := load(t, dir, withPostgres)
		if err == nil || !strings.Contains(err.Error(), "15: postgres.url "+want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s gives %v, want %s", url, err, want)
		}
	}
}

func TestPostgresURLGetsDefaults(t *testing.T) {
	dir := folder(t)
	for url, want := range map[string]string{ //nolint:gosec // made up
		someURL + "\r\n": "hunter2 exec 5s",
		"postgresql://app:a%40b%2F@db.invalid/app":                           "a@b/ exec 5s",
		"postgres://db.invalid/app?user=app@corp&password=a@b/":              "a@b/ exec 5s",
		"postgres://app:a@one.invalid,two.invalid/app":                       "a exec 1s",
		"postgres://app:a@one.invalid,two.invalid/app?connect_timeout=3":     "a exec 3s",
		"postgres://app:a@/app?host=/run/postgresql":                         "a exec 5s",
		someURL + "?default_query_exec_mode=cache_statement&sslmode=require": "hunter2 cache statement 5s",
	} {
		t.Setenv("TEST_URL", url)
		c := testkit.Must(load(t, dir, withPostgres)).Postgres.Connection
		if got := fmt.Sprint(c.Password, " ", c.DefaultQueryExecMode, c.ConnectTimeout); got != want {
			t.Errorf("%s gives %s, want %s", url, got, want)
		}
	}
}

func TestUnusualPostgresParameterGetsAWarning(t *testing.T) {
	dir := folder(t)
	for query, want := range map[string]string{ //nolint:gosec // made up
		"conect_timeout=1&TimeZone=UTC&gssencmode=prefer&sslmode=require&application_name=a": `the parameter "conect_timeout"`,
		"pool_max_conns=10&password=hunter2":                                                 `the parameter "pool_max_conns"`,
		"gssencmode=require":                                                                 `the parameter "gssencmode"`,
		"password=a&hunter2=b":                                                               "a parameter after its password",
	} {
		t.Setenv("TEST_URL", someURL+"?"+query)
		warnings := testkit.Must(load(t, dir, withPostgres+"service_checks_headers: true\n")).Warnings()
		if len(warnings) != 1 || !strings.Contains(warnings[0], want) || strings.Contains(warnings[0], "hunter2") {
			t.Errorf("%s gives the warnings %q", query, warnings)
		}
	}
}

func TestEachStoreHasOneJob(t *testing.T) {
	dir := folder(t)
	t.Setenv("TEST_URL", someURL)
	withProofs := strings.Replace(withPostgres, "bearer:", proofs, 1)
	for text, want := range map[string]string{
		withPostgres + redisSection: "redis has no use, because postgres keeps the sessions",
		withProofs + redisSection + "  encryption_keys: {file: sessions.hex}":   "redis.encryption_keys is about sessions, which postgres keeps",
		strings.Replace(withPostgres, "{env: TEST_URL}", someURL, 1):            "postgres.url must be {file: NAME} or {env: NAME}",
		strings.Replace(withPostgres, "url: {env: TEST_URL}", "migrate: no", 1): "postgres.url is missing",
		strings.Replace(withPostgres, "saml:", "other:", 1):                     "postgres keeps only sessions, which need saml",
	} {
		_, err := load(t, dir, text)
		testkit.WantError(t, err, want)
		testkit.WantNoText(t, err.Error(), "hunter2")
	}
	for text, want := range map[string]bool{withProofs: true, withPostgres: false, withProofs + redisSection: false, strings.Replace(valid, "bearer:", proofs, 1): false} {
		if got := fmt.Sprint(testkit.Must(load(t, dir, text)).Warnings()); strings.Contains(got, "does not keep DPoP proofs") != want {
			t.Errorf("warnings: %s, for %s", got, text)
		}
	}
}

// TestAMasterFallsSilent in test/e2e runs a real failover with these settings.
func TestSentinelGetsItsOwnTimeouts(t *testing.T) {
	dir := folder(t)
	for extra, want := range map[string]string{"": "0s 0s 0 false", "  master_name: main\n": "12s 2s 1 true"} {
		o := testkit.Must(load(t, dir, strings.Replace(valid, redisSection, redisSection+extra, 1))).Redis.Options
		if got := fmt.Sprint(o.DialTimeout, o.ReadTimeout, o.DialerRetries, o.Dialer != nil); got != want {
			t.Errorf("%q gives %s, want %s", extra, got, want)
		}
	}
}
