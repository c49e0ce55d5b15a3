"""One MySQL reset against `TRUNCATE` of every table, on the server that DBHARNESS_MYSQL_URL names."""

import os
import statistics
import time
from contextlib import closing
from urllib.parse import unquote, urlsplit

from dbharness.families.migration import Migration
from dbharness.families.mysql.admin import MysqlAdmin
from dbharness.families.mysql.session import MysqlAdminSession, quote
from dbharness.servers.server import Server

TABLES = 50
ROUNDS = 7
RESETS_A_ROUND = 9
"""In a row, as in a test run. Else each side would pay for the flushing that the other has left behind."""
COLUMNS = "(id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(50), made DATETIME, KEY (name))"
WRITES = [f"INSERT INTO t{n} (name) VALUES ('a'), ('b')" for n in (3, 20, 41)]
SEEDS = [f"INSERT INTO t{n} (name) VALUES ('x'), ('y'), ('z')" for n in range(TABLES)]
TRUNCATE_ALL = [f"TRUNCATE t{n}" for n in range(TABLES)]


def measure() -> list[dict]:
    url = urlsplit(os.environ["DBHARNESS_MYSQL_URL"])
    login = unquote(url.username or "root"), unquote(url.password or "")
    server = Server("mysql", "mysql", url.hostname, url.port or 3306, *login)
    cases = [
        ("after inserts into 3", [], WRITES, False, "at least 10x faster"),
        ("all seeded, after inserts into 3", SEEDS, WRITES, False, "at least 10x faster"),
        ("after inserts into 3, beside another worker", [], WRITES, True, ""),
        ("nothing written", [], [], False, ""),
    ]
    rows = []
    for what, seeds, writes, shared, target in cases:
        with closing(MysqlAdmin(server)) as other:
            if shared:
                other.acquire("bench_other", Migration("bench"))
            ours, peer = _compare(server, seeds, writes)
        work = f"One MySQL reset, {TABLES} tables, {what}"
        rows.append({"work": work, "ours": ours, "peer": peer, "unit": "ms", "target": target})
    return rows


def _compare(server, seeds, writes):
    """The peer has to put the seed rows back too."""
    with closing(MysqlAdmin(server)) as admin, closing(MysqlAdminSession(server)) as test:
        ours, theirs = (admin.acquire(f"bench_{side}", Migration("bench")) for side in ("reset", "truncate"))
        for database in (ours, theirs):
            test.run(
                f"USE {quote(database.name)}",
                *(f"CREATE TABLE t{n} {COLUMNS}" for n in range(TABLES)),
                *seeds,
            )
        ours.checkpoint()
        ways = {ours.name: ours.reset, theirs.name: lambda: test.run(*TRUNCATE_ALL, *seeds)}
        times = {name: [] for name in ways}
        for _ in range(ROUNDS):
            for name, reset in ways.items():
                for _ in range(RESETS_A_ROUND):
                    test.run(f"USE {quote(name)}", *writes)
                    started = time.perf_counter()
                    reset()
                    times[name].append(time.perf_counter() - started)
        return [round(statistics.median(found) * 1000, 2) for found in times.values()]


if __name__ == "__main__":
    for row in measure():
        print(f"{row['work']}: {row['ours']} ms against {row['peer']} ms, {row['peer'] / row['ours']:.1f}x")
