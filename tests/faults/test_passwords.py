"""No password of a real server is in anything that a run prints or writes."""

import secrets
from dataclasses import replace
from urllib.parse import quote

import pytest
import redis

from dbharness.cassette.secrets.policy import Secrets
from dbharness.plugin.masking import Masking

SUITE = """
import logging, os, pytest

def test_arguments(redis_url, redis_server, redis_client):
    password = redis_server.password
    settings = redis_client.connection_pool.connection_kwargs
    print(redis_url, os.environ["DBHARNESS_REDIS_URL"])
    logging.error("connecting with %s", password)
    try:
        raise ValueError(redis_server.url)
    except ValueError as error:
        raise ExceptionGroup("both", [error]) from error

def test_skip(redis_server):
    pytest.skip(redis_server.url)

@pytest.mark.adbc_cassette
def test_echo(redis_client, redis_server):
    assert redis_client.set("url", redis_server.url)

@pytest.mark.adbc_cassette
def test_error_of_the_harness(redis_url, redis_client):
    redis_client.flushall()

def test_wrong_password(postgres_url): pass
def test_wrong_mysql_password(mysql_url): pass
"""


@pytest.fixture
def account(live_redis):
    """With a password that must be quoted, and that is in no other text."""
    server = replace(live_redis, user=f"u{secrets.token_hex(4)}", password=f"p@/{secrets.token_hex(8)}")
    with redis.Redis.from_url(live_redis.url) as admin:
        admin.execute_command("ACL", "SETUSER", server.user, "on", f">{server.password}", "~*", "&*", "+@all")
        admin.execute_command("ACL", "SETUSER", server.user, "-flushall")
        yield server
        admin.acl_deluser(server.user)


def test_no_report_or_file_holds_a_password(project, account, live_postgres, live_mysql):
    project.write("conftest.py", "import dbharness; dbharness.REDIS_CONFIG.configure()")
    project.write("test_it.py", SUITE)
    project.write("test_import.py", "import os; raise ValueError(os.environ['DBHARNESS_MYSQL_URL'])")
    wrong = secrets.token_hex(8)
    env = {
        "DBHARNESS_REDIS_URL": account.url,
        "DBHARNESS_POSTGRES_URL": replace(live_postgres, password=wrong).url,
        "DBHARNESS_MYSQL_URL": replace(live_mysql, password=wrong).url,
    }
    result = project.record("-n1", "-l", "--tb=long", "-rA", "--junitxml=report.xml", env=env)
    result.assert_outcomes(passed=1, failed=2, skipped=1, errors=3)
    shown = f"redis://{account.user}:***@{account.host}:{account.port}"
    assert shown in result.stdout.str()
    assert shown in (project.path / "report.xml").read_text()
    assert project.cassettes()
    # The output is among the files too: pytester keeps it there.
    for path in (path for path in project.path.rglob("*") if path.is_file()):
        for password in (account.password[3:], wrong):
            assert [line for line in path.read_bytes().splitlines() if password.encode() in line] == [], path


@pytest.mark.parametrize(
    ("password", "text", "masked"),
    [
        ("postgres", "postgres://postgres:postgres@h/postgres", "postgres://postgres:***@h/postgres"),
        ("postgres", "user=postgres password=postgres", "user=postgres password=***"),
        ("root", "{'user': 'root', 'password': 'root'}", "{'user': 'root', 'password': '***'}"),
        ("root", "password   = 'root', PGPASSWORD=rooted", "password   = '***', PGPASSWORD=rooted"),
        ("a\\b c/d", repr("a\\b c/d") + quote("a\\b c/d", safe=""), "'***'***"),
    ],
)
def test_a_plain_word_is_masked_only_as_a_password(password, text, masked):
    known = Secrets()
    known.add_password(password)
    report = pytest.CollectReport("test_it.py", "failed", text, [])
    Masking(known).pytest_collectreport(report)
    assert report.longrepr == masked
