package gateway

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/upvsauth/upvsauth/cmd/upvsauth/internal/config"
	"github.com/upvsauth/upvsauth/middleware/websso/pgstore"
)

// postgresStore is the session store for one version of the postgres section. It begins on trial: it
// can be checked for readiness, but the pool keeps its settings until the reload is accepted.
type postgresStore struct {
	*pgstore.Store
	settings *config.Postgres
	target   *target
	logger   *slog.Logger
	pool     *pool

	trial     *pool      // nil after the trial; it is pool itself unless the connection's settings are new
	migration *migration // nil under migrate: false
}

func (g *gateway) openPostgres(ctx context.Context) (*postgresStore, error) {
	settings := g.file.Postgres
	target := g.pool.target.Load()
	if !sameConnection(target.ConnConfig, settings.Connection) {
		target = newTarget(settings)
	}
	key := partKey{"postgres", fmt.Sprintf("%s %p", g.file.Fingerprints.Postgres, target)}
	return keep(g, key, func() (*part[*postgresStore], error) {
		s := &postgresStore{settings: settings, target: target, logger: g.logger, pool: g.pool}
		if err := s.beginTrial(ctx); err != nil {
			s.close()
			return nil, err
		}
		return &part[*postgresStore]{value: s, close: s.close, replaced: s.migration.stopRetries}, nil
	})
}

func (s *postgresStore) beginTrial(ctx context.Context) (err error) {
	s.trial = s.pool
	if s.target != s.pool.target.Load() {
		s.trial = newPool(s.target, 1)
		if err := checkSameTables(ctx, s.pool, s.trial); err != nil {
			return fmt.Errorf("%w: %w", errLogsPeopleOut, err)
		}
	}
	s.Store, err = s.storeOn(s.trial)
	if err == nil && s.settings.Migrate {
		s.migration = &migration{logger: s.logger}
		s.migration.attempt(ctx, s.Store)
	}
	return err
}

// endTrial gives the pool the store's settings, and moves the store to it. No request has used the
// store yet, unless its trial has ended already.
func (s *postgresStore) endTrial() {
	if s.trial == nil {
		return
	}
	s.close()
	s.trial = nil
	s.pool.configure(s.target, s.settings.MaxConnections)
	s.Store, _ = s.storeOn(s.pool) // the same settings have passed in beginTrial
	s.migration.startRetries(s.Store)
}

func (s *postgresStore) storeOn(p *pool) (*pgstore.Store, error) {
	return pgstore.New(pgstore.Config{DB: p.db, EncryptionKeys: s.settings.EncryptionKeys, Logger: s.logger})
}

func (s *postgresStore) close() {
	s.migration.stopRetries()
	if s.Store != nil {
		_ = s.Close()
	}
	if s.trial != nil && s.trial != s.pool {
		_ = s.trial.db.Close()
	}
}

// sameConnection compares two values of postgres.url, with what the driver has read from the files
// that they name.
func sameConnection(a, b *pgx.ConnConfig) bool {
	return a.ConnString() == b.ConnString() && sameNames(a, b) && a.Password == b.Password &&
		slices.EqualFunc(config.PostgresServers(&a.Config), config.PostgresServers(&b.Config), func(a, b *pgconn.FallbackConfig) bool {
			return a.Host == b.Host && a.Port == b.Port && sameCertificates(a.TLSConfig, b.TLSConfig)
		})
}

func sameCertificates(a, b *tls.Config) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.RootCAs.Equal(b.RootCAs) && slices.EqualFunc(a.Certificates, b.Certificates, func(a, b tls.Certificate) bool {
		return slices.EqualFunc(a.Certificate, b.Certificate, bytes.Equal)
	})
}

// sameNames compares all the settings by which a server could choose the database and the schema.
func sameNames(a, b *pgx.ConnConfig) bool {
	return a.Database == b.Database && a.User == b.User && maps.Equal(a.RuntimeParams, b.RuntimeParams)
}

// checkSameTables returns an error unless both pools use the same database and schema. The server's
// address may change. It asks the servers, because a schema can be chosen in many ways: by search_path,
// by options, by the role's own settings, or by "$user".
func checkSameTables(ctx context.Context, before, after *pool) error {
	old, oldErr := placeOfTables(ctx, before)
	next, nextErr := placeOfTables(ctx, after)
	a := before.target.Load().ConnConfig
	b := after.target.Load().ConnConfig
	switch {
	case nextErr != nil && !sameNames(a, b):
		return fmt.Errorf("postgres.url has another database, user or parameter, and the server cannot be asked for its schema: %w", nextErr)
	case nextErr != nil && oldErr == nil:
		return fmt.Errorf("the new postgres.url does not work, and the old one does: %w", nextErr)
	case oldErr != nil && !sameWrittenPlace(a, b): // another user may pass, because the old one may have been locked
		return fmt.Errorf("postgres.url has another database, search_path or options, and the old URL cannot be asked for its schema: %w", oldErr)
	case oldErr == nil && nextErr == nil && old != next:
		return fmt.Errorf("sessions are stored in %s, and postgres.url now leads to %s", old, next)
	}
	return nil
}

// sameWrittenPlace compares the settings that name the database and the schema in the URL itself.
func sameWrittenPlace(a, b *pgx.ConnConfig) bool {
	return cmp.Or(a.Database, a.User) == cmp.Or(b.Database, b.User) && // the user's name is the default database
		a.RuntimeParams["search_path"] == b.RuntimeParams["search_path"] && a.RuntimeParams["options"] == b.RuntimeParams["options"]
}

// selectPlace finds the schema that has the sessions, or else the one in which they would be created.
const selectPlace = `SELECT current_database(), coalesce(
	(SELECT nspname FROM pg_namespace n JOIN pg_class c ON c.relnamespace = n.oid WHERE c.oid = to_regclass('upvsauth_sessions')),
	current_schema(), '')`

func placeOfTables(ctx context.Context, p *pool) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	var database, schema string
	err := p.db.QueryRowContext(ctx, selectPlace).Scan(&database, &schema)
	return fmt.Sprintf("the schema %q of the database %q", schema, database), err
}
