"""No route changes the developer's own server, with any driver, live, recording or replaying.

Each test starts a private server that plays the developer's, and runs the family's file in `cases` against
its address. The harness's server is another one.
"""

import os
from contextlib import closing
from pathlib import Path

import psycopg
import pymysql
import pytest
import redis

from dbharness.servers.pool import ServerPool
from tests.drivers.support import preload_connector_openssl
from tests.support.servers import recipe_of

CASES = Path(__file__).with_name("cases")
SCHEMA = "CREATE TABLE t (n int)"
COMPOSE = "services: {db: {container_name: shop-db, networks: {default: {aliases: [alias]}}}, queue: {}}"


def postgres_rows(server, name, *statements):
    with psycopg.connect(server.url_for(name), autocommit=True) as connection:
        cursors = [connection.execute(sql) for sql in statements]
        return [cursor.fetchall() for cursor in cursors if cursor.description]


def fill_postgres(server):
    databases = "CREATE DATABASE shop", "CREATE DATABASE only_the_developers"
    postgres_rows(server, "postgres", "CREATE ROLE developer", *databases)
    postgres_rows(server, "shop", SCHEMA, "INSERT INTO t VALUES (7)")


def dump_postgres(server):
    return postgres_rows(server, "shop", "SELECT oid, datname FROM pg_database ORDER BY 1", "TABLE t")


def mysql_rows(server, *statements):
    login = {"host": server.host, "port": server.port, "user": server.user, "password": server.password}
    rows = []
    with pymysql.connect(**login, autocommit=True) as connection, connection.cursor() as cursor:
        for sql in statements:
            cursor.execute(sql)
            rows.append(cursor.fetchall())
    return rows


def fill_mysql(server):
    databases = "CREATE DATABASE shop", "CREATE DATABASE only_the_developers"
    mysql_rows(server, *databases, "USE shop", SCHEMA, "INSERT INTO t VALUES (7)")


def dump_mysql(server):
    return mysql_rows(server, "SHOW DATABASES", "SELECT * FROM shop.t")


def fill_redis(server):
    for number in "01":
        with redis.from_url(server.url_for(number)) as client:
            client.set("n", 7)


def dump_redis(server):
    with redis.from_url(server.url_for("0")) as zero, redis.from_url(server.url_for("1")) as one:
        return zero.info("keyspace"), zero.get("n"), one.get("n")


@pytest.fixture
def developers_server(server_programs, family):
    with closing(ServerPool("local", CASES, f"developer-{family}-{os.getpid()}", {}, False, print)) as pool:
        yield pool.get(recipe_of(family))


@pytest.mark.parametrize(
    ("family", "fill", "dump"),
    [
        pytest.param("postgres", fill_postgres, dump_postgres, id="postgres"),
        pytest.param("mysql", fill_mysql, dump_mysql, id="mysql"),
        pytest.param("redis", fill_redis, dump_redis, id="redis"),
    ],
)
def test_the_dump_is_unchanged(developers_server, project, monkeypatch, family, fill, dump):
    fill(developers_server)
    before = dump(developers_server)
    project.uses(family).ini(db_cassettes="all")
    project.write("conftest.py", (CASES / "conftest_for_cases.py").read_text())
    project.write("test_cases.py", (CASES / f"{family}.py").read_text())
    project.write("schema.sql", SCHEMA)
    project.write("compose.yaml", COMPOSE)
    project.write(".devcontainer/docker-compose.yml", "services: {db: {hostname: dev-db}}")
    if family == "mysql":
        preload_connector_openssl(monkeypatch)
    env = {"FAMILY": family, "DEV_URL": developers_server.url}
    for run, mode in (project.run, "off"), (project.run, "all"), (project.replay, "none"):
        # A refused test fails, and so has no cassette.
        selected = "not refused" if mode == "none" else "test_"
        result = run(f"--db-record={mode}", "-k", selected, "-v", "--tb=short", env=env | {"COLUMNS": "300"})
        assert dump(developers_server) == before, mode
        failed = [line for line in result.outlines if line.startswith(("FAILED", "ERROR"))]
        refused = [line for line in failed if "test_refused" in line and "OwnershipError" in line]
        assert failed == refused, mode
        assert not [line for line in result.outlines if "test_refused" in line and "PASSED" in line], mode
        assert result.parseoutcomes()["passed"] > 50, mode
        late = (project.path / "late").read_text().splitlines()
        assert ["has ended" in line for line in late] == [True, True], late
        (project.path / "late").unlink()


def test_a_connection_from_before_configure_is_reported(project, live_redis):
    project.write(
        "conftest.py",
        f"""
        import redis
        from dbharness import PG_CONFIG, REDIS_CONFIG

        client = redis.from_url({live_redis.url!r})
        client.ping()
        PG_CONFIG.configure()
        REDIS_CONFIG.configure()
        """,
    )
    project.write("test_it.py", "def test_it(): pass")
    result = project.run()
    result.stdout.fnmatch_lines(
        ["dbharness: a foreign redis connection of redis was open before configure()*"]
    )
    assert result.stdout.str().count("was open before") == 1
