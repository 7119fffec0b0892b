package pgstore

import (
	"context"
	"database/sql"
	_ "embed"
	"errors"
	"fmt"
)

//go:embed schema.sql
var schema string

const version = 1

// Schema returns the SQL that [Store.Migrate] runs, for a migration tool of your own. The tables
// go into the first schema of the search_path. The store's role needs SELECT, INSERT, UPDATE and
// DELETE on them.
func Schema() string { return schema }

// SchemaVersion returns the version of [Schema], which the table upvsauth_schema records. A later
// version only adds to an earlier one, so a store also works on tables that are newer than it.
func SchemaVersion() int { return version }

var errNoTables = errors.New("the tables are missing or too old; call Migrate, or apply Schema")

// Migrate creates the tables. Many instances may call it at once. If the tables exist already, it
// needs no CREATE privilege.
func (s *Store) Migrate(ctx context.Context) error {
	err := s.checkTables(ctx)
	if errors.Is(err, errNoTables) {
		err = s.db.write(ctx, func(ctx context.Context, tx *sql.Tx) error {
			if _, err := tx.ExecContext(ctx, `SELECT pg_advisory_xact_lock(`+lockClass+`)`); err != nil {
				return err
			}
			// Another instance may have created the tables while we waited for the lock. Running the
			// schema again would lock tables that the other instance is now using.
			if err := checkTables(ctx, tx); !errors.Is(err, errNoTables) {
				return err
			}
			_, err := tx.ExecContext(ctx, schema)
			return err
		})
	}
	if err != nil {
		return fmt.Errorf("pgstore: making the tables: %w", err)
	}
	return nil
}

// selectHasTables reports whether the tables exist, and whether the server refuses writes. It queries
// pg_tables, for which each statement gets a new snapshot. A look-up by name would use the server's
// catalogue cache, and could miss tables that another instance has just created.
const selectHasTables = `SELECT EXISTS (SELECT FROM pg_tables WHERE tablename = 'upvsauth_schema' AND schemaname = ANY (current_schemas(false))), ` + refusesWrites

func (s *Store) checkTables(ctx context.Context) error {
	return s.db.run(ctx, func(ctx context.Context, conn *sql.Conn) error { return checkTables(ctx, conn) })
}

func checkTables(ctx context.Context, db querier) error {
	var readOnly, there bool
	var found int
	err := db.QueryRowContext(ctx, selectHasTables).Scan(&there, &readOnly)
	if err == nil && there {
		err = db.QueryRowContext(ctx, `SELECT coalesce(max(version), 0) FROM upvsauth_schema`).Scan(&found)
	}
	switch {
	case err != nil:
		return err
	case readOnly:
		return errNotPrimary
	case found < version:
		return errNoTables
	}
	return nil
}
