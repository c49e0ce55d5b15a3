"""What `dbharness doctor` says about a project's families, and about an account that lacks rights."""

import secrets
from contextlib import closing
from dataclasses import replace

import pytest

from dbharness.cli import main
from dbharness.errors import ServerError
from dbharness.families.mysql import session as mysql
from dbharness.families.postgres import session as postgres
from dbharness.families.redis.connection import RedisConnection
from dbharness.servers.pool import ServerPool
from dbharness.servers.source import examine_running
from dbharness.servers.url import UrlHandle, UrlSource
from tests.support.servers import recipe_of

CONFTEST = """\
import dbharness
dbharness.PG_CONFIG.configure(databases=["shop", "audit"], migrate=upgrade(password="hunter2"))
MYSQL_CONFIG.configure(worker_init=make_them)
RABBITMQ_CONFIG.configure()
"""


def test_each_configured_family_is_explained(tmp_path, runtime_dir, monkeypatch, capsys):
    (tmp_path / "tests").mkdir()
    (tmp_path / "tests" / "conftest.py").write_text(CONFTEST, newline="\r\n")
    (tmp_path / "pytest.ini").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ServerPool, "sources", lambda pool: {"url": UrlSource()})
    assert main(["doctor"]) == 1
    _, first, second, third = capsys.readouterr().out.split("\n\n")
    assert "tests/conftest.py:2 gives each worker its own shop, audit, built by migrate=..." in first
    assert "hunter2" not in first
    assert second.startswith("mysql\n  tests/conftest.py:3 only renames")
    assert "DBHARNESS_MYSQL_URL" not in second
    assert "DBHARNESS_RABBITMQ_URL is not set" in third


def check_only_the_administrator_passes(server, user, reason):
    recipe = recipe_of(server.family)
    assert "takes logins" in examine_running(recipe, UrlHandle(server, ""))
    with pytest.raises(ServerError, match=f"a run would fail: .*{reason}"):
        examine_running(recipe, UrlHandle(replace(server, user=user, password="pw0", database=""), ""))


@pytest.fixture
def user():
    return f"weak_{secrets.token_hex(4)}"


def test_a_postgres_account_needs_createdb(live_postgres, user):
    with postgres.connect(live_postgres) as session:
        session.execute(f"CREATE ROLE {user} LOGIN PASSWORD 'pw0'")
        try:
            check_only_the_administrator_passes(live_postgres, user, "CREATEDB")
        finally:
            session.execute(f"DROP ROLE {user}")


def test_a_mysql_account_must_create_databases(live_mysql, user):
    with mysql.connect(live_mysql) as connection, connection.cursor() as cursor:
        cursor.execute(f"CREATE USER {user} IDENTIFIED BY 'pw0'")
        try:
            check_only_the_administrator_passes(live_mysql, user, "may create and drop databases")
        finally:
            cursor.execute(f"DROP USER {user}")


def test_a_redis_account_must_run_scripts(live_redis, user):
    with closing(RedisConnection(live_redis)) as connection:
        connection.call("ACL", "SETUSER", user, "on", ">pw0", "+@all", "-eval")
        try:
            check_only_the_administrator_passes(live_redis, user, "refuses EVAL")
        finally:
            connection.call("ACL", "DELUSER", user)
