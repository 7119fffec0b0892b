-- Version 1 of the tables of upvsauth's pgstore. It is safe to run again.

-- A record is about 2 KB. Keeping it in its row saves each request a second look-up.
CREATE TABLE IF NOT EXISTS upvsauth_sessions (
    id         bytea PRIMARY KEY,
    record     bytea NOT NULL,
    expires_at timestamptz NOT NULL
) WITH (toast_tuple_target = 8160);
CREATE INDEX IF NOT EXISTS upvsauth_sessions_expiry ON upvsauth_sessions (expires_at);

-- The keys by which a logout finds a session.
CREATE TABLE IF NOT EXISTS upvsauth_listings (
    logout_key bytea,
    id         bytea REFERENCES upvsauth_sessions ON DELETE CASCADE,
    PRIMARY KEY (logout_key, id)
);
CREATE INDEX IF NOT EXISTS upvsauth_listings_session ON upvsauth_listings (id);

-- Recent logouts, which refuse a login that arrives late. closed_at is in milliseconds since 1970.
CREATE TABLE IF NOT EXISTS upvsauth_logouts (
    id         bytea PRIMARY KEY,
    closed_at  bigint NOT NULL,
    expires_at timestamptz NOT NULL
);
CREATE INDEX IF NOT EXISTS upvsauth_logouts_expiry ON upvsauth_logouts (expires_at);

-- The messages that have been used.
CREATE TABLE IF NOT EXISTS upvsauth_used (
    id         bytea PRIMARY KEY,
    expires_at timestamptz NOT NULL
);
CREATE INDEX IF NOT EXISTS upvsauth_used_expiry ON upvsauth_used (expires_at);

CREATE TABLE IF NOT EXISTS upvsauth_schema (version integer PRIMARY KEY);
INSERT INTO upvsauth_schema VALUES (1) ON CONFLICT DO NOTHING;
