import os

from dbharness import PG_CONFIG

PG_CONFIG.configure(databases=["shop"], migrate="schema.sql")
os.environ["APP_URI"] = "postgresql://app:unused@localhost:1/shop"
