"""One Postgres reset against `TRUNCATE` of every table, on the server that DBHARNESS_POSTGRES_URL names."""

import os
import random
import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path

import psycopg
from psycopg.conninfo import conninfo_to_dict

from dbharness.families.migration import Migration, digest
from dbharness.families.postgres.admin import PostgresAdmin
from dbharness.servers.server import Server

ROUNDS = 7
RESETS_A_ROUND = 30
TARGETS = {50: "at least 20x faster", 500: "at least 60x faster"}


def measure() -> list[dict]:
    url = conninfo_to_dict(os.environ["DBHARNESS_POSTGRES_URL"])
    address = url["host"], int(url.get("port", 5432)), url["user"], url.get("password", "")
    server = Server("postgres", "postgresql", *address, database=url.get("dbname", ""))
    rows = []
    for tables, target in TARGETS.items():
        for what, (ours, peer) in _compare(server, tables).items():
            work = f"One Postgres reset, {tables} tables, {what}"
            goal = target if what.startswith("after") else ""
            rows.append({"work": work, "ours": ours, "peer": peer, "unit": "ms", "target": goal})
    return rows


def _compare(server, tables):
    names = [f"t{n}" for n in range(tables)]
    dice = random.Random(0)
    cases = {
        "after inserts into 3": lambda: names[:3],
        "after inserts into any 3": lambda: dice.sample(names, 3),
        "nothing written": list,
    }
    with tempfile.TemporaryDirectory() as folder, closing(PostgresAdmin(server)) as admin:
        script = Path(folder, "schema.sql")
        script.write_text(
            "".join(f"CREATE TABLE {t} (id serial PRIMARY KEY, name text, n int);" for t in names)
        )
        migration = Migration(f"bench{tables}", digest([script]), "benchmark", (script,))
        ours, theirs = (admin.acquire(f"bench_{side}", migration) for side in ("reset", "truncate"))
        with _connect(server, ours) as our_test, _connect(server, theirs) as their_test:

            def truncate():
                their_test.execute(f"TRUNCATE {', '.join(names)}")

            medians = {}
            for what, choose in cases.items():
                our_times, their_times = [], []
                for _ in range(ROUNDS):
                    their_times.append(_time(their_test, choose(), truncate))
                    our_times += [_time(our_test, choose(), ours.reset) for _ in range(RESETS_A_ROUND)]
                medians[what] = [round(statistics.median(t) * 1000, 2) for t in (our_times, their_times)]
            return medians


def _connect(server, database):
    return psycopg.connect(server.url_for(database.name), autocommit=True)


def _time(test, written, reset):
    for table in written:
        test.execute(f"INSERT INTO {table} (name, n) VALUES ('a', 1), ('b', 2)")
    started = time.perf_counter()
    reset()
    return time.perf_counter() - started


if __name__ == "__main__":
    for row in measure():
        print(f"{row['work']}: {row['ours']} ms against {row['peer']} ms, {row['peer'] / row['ours']:.1f}x")
