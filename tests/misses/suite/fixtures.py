"""The conftest.py of a suite in which CHANGED=1 makes some tests miss, and others fail by themselves."""

import json

import psycopg
import pytest

from dbharness import MYSQL_CONFIG, PG_CONFIG, REDIS_CONFIG

PG_CONFIG.configure(databases=["misses"], migrate="schema.sql")
MYSQL_CONFIG.configure(databases=["misses"], migrate="schema.sql")
REDIS_CONFIG.configure()


@pytest.fixture
def db(postgres_url):
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        yield connection


def pytest_runtest_logreport(report):
    if report.failed and not hasattr(report, "node"):
        crash = getattr(report.longrepr, "reprcrash", None)
        facts = [report.head_line, report.when, getattr(report, "dbharness_cause", None), crash.message]
        with open("failures.jsonl", "a") as file:
            file.write(json.dumps(facts) + "\n")
