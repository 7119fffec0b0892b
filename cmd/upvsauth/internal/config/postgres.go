package config

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// Postgres is the database that keeps the sessions.
type Postgres struct {
	Connection     *pgx.ConnConfig
	MaxConnections int
	EncryptionKeys [][]byte
	Migrate        bool
}

func (f *File) readPostgres(s *section) {
	migrate := s.get("migrate")
	f.Postgres = &Postgres{
		Connection:     f.readConnection(s.get("url").required()),
		MaxConnections: cmp.Or(s.get("max_connections").number(2, unbounded), 16),
		EncryptionKeys: s.get("encryption_keys").keys32(),
		Migrate:        !migrate.given() || migrate.flag(),
	}
}

// readConnection parses postgres.url. It sets defaults for what the URL leaves out, so that a plain
// URL works through PgBouncer and during a failover.
func (f *File) readConnection(v value) *pgx.ConnConfig {
	url := strings.TrimSpace(v.secret())
	if !v.given() || v.faulty() {
		return nil
	}
	c, err := parsePostgresURL(url)
	if err != nil {
		v.fault("%v", err)
		return nil
	}
	if !strings.Contains(url, "default_query_exec_mode=") {
		c.DefaultQueryExecMode = pgx.QueryExecModeExec // PgBouncer before 1.21 loses prepared statements
	}
	dropGSSMode(c.RuntimeParams)
	c.ValidateConnect = takesWrites // whatever target_session_attrs says, because the store uses no other server
	servers := PostgresServers(&c.Config)
	severalHosts := slices.ContainsFunc(servers, func(s *pgconn.FallbackConfig) bool { return s.Host != c.Host || s.Port != c.Port })
	if severalHosts {
		c.ConnectTimeout = cmp.Or(c.ConnectTimeout, time.Second) // short, so that a request has time to try the next host
	}
	c.ConnectTimeout = cmp.Or(c.ConnectTimeout, 5*time.Second)
	for _, s := range servers {
		if s.TLSConfig != nil {
			s.TLSConfig.RootCAs = cmp.Or(s.TLSConfig.RootCAs, f.Roots)
		}
	}
	rememberPrimary(&c.Config, severalHosts)
	return c
}

var (
	freeParameter = regexp.MustCompile(`[?&](user|password|sslpassword|application_name)=[^&]*`)
	strayAt       = regexp.MustCompile(`[@/].*@`)
)

const escapeIt = "in a name or a password, write @ as %40, / as %2F, % as %25 and a space as %20"

// parsePostgresURL parses a URL without leaking its password. Its errors quote nothing of a malformed
// URL. It also refuses a URL in which part of the password would be parsed as a host, a database or a
// parameter, because later errors quote those.
func parsePostgresURL(url string) (*pgx.ConnConfig, error) {
	scheme, rest, _ := strings.Cut(url, "://")
	switch beforeQuery, _, _ := strings.Cut(rest, "?"); {
	case scheme != "postgres" && scheme != "postgresql":
		return nil, errors.New("must have the form postgres://USER:PASSWORD@HOST:PORT/DATABASE, without quotes")
	case strings.ContainsAny(rest, "\r\n"):
		return nil, errors.New("has more than one line")
	case strayAt.MatchString(freeParameter.ReplaceAllString(rest, "")):
		return nil, errors.New("has an @ that does not end the password; " + escapeIt)
	case strings.Contains(strings.ToLower(beforeQuery), "password="):
		return nil, errors.New("needs a ? before its parameters")
	}
	c, err := pgx.ParseConfig(url)
	if err == nil {
		return c, nil
	}
	if fault, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
		fault.ConnString = ""
		switch cause, _, _ := strings.Cut(strings.TrimPrefix(fault.Error(), "cannot parse ``: "), " ("); {
		case cause == "failed to configure TLS":
			return nil, errors.New("cannot be used: " + fault.Unwrap().Error())
		case cause != "failed to parse as URL":
			return nil, errors.New("cannot be used: " + cause)
		}
	}
	return nil, errors.New("is not a URL; " + escapeIt)
}
