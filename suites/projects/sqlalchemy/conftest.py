"""Give SQLAlchemy's tests the harness's Postgres."""

from dbharness import PG_CONFIG

PG_CONFIG.configure(databases=["test"], migrate="schema.sql")
