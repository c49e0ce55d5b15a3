import psycopg

from dbharness import MYSQL_CONFIG, PG_CONFIG, REDIS_CONFIG

PG_CONFIG.configure(databases=["extras"], migrate="schema.sql")
MYSQL_CONFIG.configure(databases=["extras"])
REDIS_CONFIG.configure()

with psycopg.connect(host="localhost", dbname="extras") as connection:
    connection.execute("INSERT INTO notes (body) VALUES ('from conftest')")
