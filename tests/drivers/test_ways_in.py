"""Each family's cases, straight to the server and then through the proxy."""

import json
import os
from contextlib import closing
from pathlib import Path

import pytest
import redis

from dbharness.servers.pool import ServerPool
from tests.drivers.support import preload_connector_openssl
from tests.support.servers import recipe_of

CASES = Path(__file__).with_name("cases")
SCHEMA = "CREATE TABLE t (n int);"


@pytest.fixture(scope="module")
def own_redis(server_programs):
    """A hook that let FLUSHALL or SWAPDB through would harm a shared server."""
    with closing(ServerPool("local", CASES, f"drivers-{os.getpid()}", {}, False, print)) as pool:
        yield pool.get(recipe_of("redis"))


@pytest.fixture(params=["postgres", "mysql", "redis"])
def loaded(request, app, monkeypatch):
    app.load(CASES / f"{request.param}.py")
    app.project.write("schema.sql", SCHEMA)
    if request.param == "redis":
        app.env["DBHARNESS_REDIS_URL"] = request.getfixturevalue("own_redis").url
    else:
        app.project.uses(request.param)
    if request.param == "mysql":
        preload_connector_openssl(monkeypatch)
    return app


def test_direct(loaded):
    assert loaded.passes(loaded.project.run) > 20


def test_recorded_and_replayed(loaded):
    loaded.project.ini(db_cassettes="all")
    recorded = loaded.passes(loaded.project.record, "-m", "not db_live")
    assert loaded.passes(loaded.project.replay, "-m", "not db_live") == recorded > 20


def test_flushall_is_allowed_under_the_node_mutex_and_other_slots_are_untouched(app, own_redis):
    app.env["DBHARNESS_REDIS_URL"] = own_redis.url
    app.project.write(
        "test_a.py",
        f"""
        import pytest, redis
        from dbharness import REDIS_CONFIG

        REDIS_CONFIG.configure()

        def test_numbers():
            client = redis.Redis("127.0.0.1", {app.port}, single_connection_client=True)
            for number in (0, 1, 2):
                client.select(number)
                assert client.get("theirs") is None
                client.flushdb()

        @pytest.mark.db_node_mutex
        def test_flushall():
            assert redis.Redis("127.0.0.1", {app.port}).flushall()
        """,
    )
    slots = [redis.from_url(own_redis.url_for(number)) for number in "012"]
    for slot in slots:
        slot.set("theirs", "kept")
    app.passes(app.project.run, "-k", "numbers")
    assert [slot.get("theirs") for slot in slots] == [b"kept"] * 3
    app.passes(app.project.run, "-k", "flushall")
    assert [slot.get("theirs") for slot in slots] == [None] * 3


def test_a_project_with_its_own_server_is_only_renamed(app, live_postgres, live_mysql):
    app.project.write(
        "test_a.py",
        """
        import asyncio, json, os
        import aiomysql, asyncpg, psycopg, psycopg2, pymysql
        from dbharness import MYSQL_CONFIG, PG_CONFIG

        NAME, (PG, MYSQL) = os.environ["APP_DB"], json.loads(os.environ["APP_LOGINS"])
        PG_CONFIG.configure(worker_init=PG_CONFIG.create_worker_init([NAME], **PG))
        MYSQL_CONFIG.configure(worker_init=MYSQL_CONFIG.create_worker_init([NAME], **MYSQL))

        async def async_names():
            first = await asyncpg.connect(database=NAME, **PG)
            second = await aiomysql.connect(db=NAME, **MYSQL)
            names = await first.fetchval("SELECT current_database()"), second.db
            await first.close()
            second.close()
            return names

        def test_a():
            names = [driver.connect(dbname=NAME, **PG).info.dbname for driver in (psycopg, psycopg2)]
            names += [pymysql.connect(database=NAME, **MYSQL).db.decode(), *asyncio.run(async_names())]
            assert names == [f"{NAME}_jw00"] * 5
        """,
    )
    keys = "host", "port", "user", "password"
    logins = [{key: getattr(server, key) for key in keys} for server in (live_postgres, live_mysql)]
    assert app.passes(app.project.run, env={"APP_LOGINS": json.dumps(logins)}) == 1


def test_hooks_import_no_driver_and_are_taken_back_after_a_nested_run(project):
    project.write(
        "test_outer.py",
        """
        import sys
        import pytest

        def test_outer():
            pytest.main(["inner", "-s", "-pdbharness", "--db-servers=none"])
            sys.show("after:")
        """,
    )
    project.write(
        "inner/conftest.py",
        """
        import sys
        import dbharness

        for family in ("PG", "MYSQL", "REDIS", "RABBITMQ", "CASSANDRA"):
            getattr(dbharness, f"{family}_CONFIG").configure()
        drivers = "psycopg psycopg2 asyncpg pymysql aiomysql MySQLdb redis pika aiormq cassandra sqlalchemy"
        drivers += " pg8000 mysql.connector asyncmy valkey"
        assert not set(drivers.split()) & set(sys.modules)
        import psycopg2, pymysql

        def show(when):
            cls = psycopg2.extensions.connection
            kinds = type(cls.__init__).__name__, type(cls.cancel).__name__
            print(when, pymysql.Connection.connect.__module__, *kinds, bool(cls.__flags__ & 256))

        show("during:")
        sys.show = show
        """,
    )
    project.replay("-s", "test_outer.py").stdout.fnmatch_lines(
        [
            "*during: dbharness.* function function False",
            "after: pymysql.connections wrapper_descriptor method_descriptor True",
        ]
    )
