"""Each family's cases, straight to the server and then through the endpoint."""

import os
from contextlib import closing
from pathlib import Path

import pytest
import redis

from dbharness.servers.pool import ServerPool
from tests.support.servers import recipe_of

CASES = Path(__file__).with_name("cases")
SCHEMA = "CREATE TABLE t (n int);"


@pytest.fixture(scope="module")
def own_redis():
    """A hook that let FLUSHALL or SWAPDB through would harm a shared server."""
    with closing(ServerPool("local", CASES, f"drivers-{os.getpid()}", {}, False, print)) as pool:
        yield pool.get(recipe_of("redis"))


@pytest.fixture(params=["postgres", "mysql", "redis"])
def loaded(request, app):
    app.load(CASES / f"{request.param}.py")
    app.project.write("schema.sql", SCHEMA)
    if request.param == "redis":
        app.env["DBHARNESS_REDIS_URL"] = request.getfixturevalue("own_redis").url
    else:
        app.project.uses(request.param)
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


def test_hooks_import_no_driver_and_are_taken_back(project):
    project.write(
        "conftest.py",
        """
        import atexit, sys
        import dbharness

        for family in ("PG", "MYSQL", "REDIS", "RABBITMQ", "CASSANDRA"):
            getattr(dbharness, f"{family}_CONFIG").configure()
        drivers = "psycopg psycopg2 asyncpg pymysql aiomysql MySQLdb redis pika aiormq cassandra sqlalchemy"
        assert not set(drivers.split()) & set(sys.modules)
        import pymysql

        print("during:", pymysql.Connection.connect.__module__)
        atexit.register(lambda: print("after:", pymysql.Connection.connect.__module__))
        """,
    )
    project.replay("-s").stdout.fnmatch_lines(["during: dbharness.*", "after: pymysql.connections"])
