"""One suite, recorded and replayed under `-W error`, with the usual plugins all loaded at once."""

PLUGINS = ("asyncio", "pytest_cov", "randomly", "timeout", "rerunfailures")
OPTIONS = ("-Werror", "--cov=.", "--cov-report=term", "--timeout=120")
SUITE = """
import collections, contextlib, psycopg, pytest, redis.asyncio

pytestmark = pytest.mark.adbc_cassette
attempts = collections.Counter()

@pytest.fixture
def db(postgres_url):
    with contextlib.closing(psycopg.connect(postgres_url, autocommit=True)) as connection:
        yield connection

def add(db, name):
    return db.execute("INSERT INTO pets (name) VALUES (%s) RETURNING id", [name]).fetchone()[0]

@pytest.mark.parametrize("name", ["rex", "tom", "kit"])
def test_any_order(db, name):
    assert add(db, name) == 1

@pytest.mark.asyncio
async def test_asyncio(redis_url, postgres_url):
    async with redis.asyncio.from_url(redis_url) as client:
        assert await client.incr("n") == 1
    async with await psycopg.AsyncConnection.connect(postgres_url) as connection:
        assert await (await connection.execute("SELECT count(*) FROM pets")).fetchone() == (0,)

@pytest.mark.flaky(reruns=1)
def test_rerun(db):
    attempts["rerun"] += 1
    assert add(db, "flake") == 1
    assert attempts["rerun"] == 2
    assert add(db, "steady") == 2

@pytest.mark.db_live
@pytest.mark.flaky(reruns=1)
@pytest.mark.timeout(3, func_only=True)
@pytest.mark.filterwarnings("default::dbharness.HarnessWarning")
def test_a_timeout_in_a_query_spoils_nothing(db):
    attempts["timeout"] += 1
    assert add(db, "slow") == 1
    if attempts["timeout"] == 1:
        db.execute("INSERT INTO pets (name) SELECT 'late' FROM pg_sleep(600)")
"""
MISS = """
import pytest

@pytest.mark.adbc_cassette
@pytest.mark.flaky(reruns=1)
def test_unrecorded(redis_client):
    try:
        redis_client.get("n")
    except Exception:
        pass
"""


def test_record_and_replay_beside_other_plugins(project, neighbours):
    project.uses("postgres", "redis").ini(asyncio_default_fixture_loop_scope="function")
    project.write("schema.sql", "CREATE TABLE pets (id serial, name text)")
    project.write("conftest.py", "import dbharness; dbharness.PG_CONFIG.configure(migrate='schema.sql')")
    project.write("test_it.py", SUITE)
    how = {"env": neighbours, "plugins": PLUGINS}
    result = project.record(*OPTIONS, "-n2", "--randomly-seed=1", **how)
    assert result.parseoutcomes() == {"passed": 6, "rerun": 2, "warnings": 1}
    result.stdout.fnmatch_lines(["*HarnessWarning*INSERT INTO pets*", "test_it.py * 100%"])
    assert b"".join(project.cassettes().values()).count(b"flake") == 1

    project.write("test_miss.py", MISS)
    result = project.replay(*OPTIONS, "--randomly-seed=2", **how)
    assert result.parseoutcomes() == {"passed": 5, "skipped": 1, "failed": 1, "rerun": 2}
    result.stdout.fnmatch_lines(["FAILED test_miss.py::test_unrecorded*"])
