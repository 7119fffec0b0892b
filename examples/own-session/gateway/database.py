"""The accounts, and a row for each login. A login's ID is the sid of the gateway's token."""

import sqlite3
import time
from contextlib import closing

LIFETIME = 8 * 3600  # of the own session, in seconds


def query(sql, *values):
    """Runs one statement, and returns its first row or None."""
    with closing(sqlite3.connect("service.db")) as db, db:
        db.row_factory = sqlite3.Row
        rows = db.execute(sql, values).fetchall()
    return rows[0] if rows else None


# Accounts are keyed by the subject's UUID. A foreigner has no birth number, and a mailbox can change.
query("CREATE TABLE IF NOT EXISTS accounts (id INTEGER PRIMARY KEY, subject TEXT UNIQUE NOT NULL, name TEXT)")
query("""CREATE TABLE IF NOT EXISTS logins (
    id TEXT PRIMARY KEY, expires REAL NOT NULL, ended INTEGER NOT NULL, subject TEXT, actor TEXT, actor_name TEXT)""")


def start_login(claims):
    """Finds or makes the subject's account, and records the login. Returns False for a login that has ended."""
    query("DELETE FROM logins WHERE expires < ?", time.time())
    query("INSERT INTO accounts (subject, name) VALUES (?, ?) ON CONFLICT (subject) DO UPDATE SET name = excluded.name",
          claims["sub"], claims.get("subject_name", ""))
    query("INSERT INTO logins VALUES (?, ?, FALSE, ?, ?, ?) ON CONFLICT (id) DO NOTHING",
          claims["sid"], time.time() + LIFETIME, claims["sub"], claims["act"], claims.get("actor_name", ""))
    return find_login(claims["sid"]) is not None


def end_login(login_id):
    """Marks a login as ended, even one that start_login has yet to record."""
    query("INSERT INTO logins (id, expires, ended) VALUES (?, ?, TRUE) ON CONFLICT (id) DO UPDATE SET ended = TRUE",
          login_id, time.time() + LIFETIME)


def find_login(login_id):
    """Returns who is logged in, or None for a login that is unknown, has expired or has ended."""
    return query("""SELECT accounts.id AS account, subject, name AS subject_name, actor, actor_name
        FROM logins JOIN accounts USING (subject) WHERE logins.id = ? AND NOT ended AND expires > ?""", login_id, time.time())
