"""The conftest.py of the suite. `SUITE_ROUNDS` says how often each test runs."""

import os

from dbharness import MYSQL_CONFIG, PG_CONFIG, REDIS_CONFIG

PG_CONFIG.configure(databases=["shop"], migrate="schema.sql")
MYSQL_CONFIG.configure(databases=["shop"], migrate="schema.sql")
REDIS_CONFIG.configure(databases=[0])


def pytest_runtestloop(session):
    items = session.items * int(os.environ.get("SUITE_ROUNDS", "1"))
    for item, following in zip(items, [*items[1:], None], strict=True):
        item.ihook.pytest_runtest_protocol(item=item, nextitem=None if following is item else following)
    return True
