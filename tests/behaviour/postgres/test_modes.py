"""New episodes, and what is refused while recording."""

import re

EPISODES = """
import asyncio
import os

import asyncpg
import psycopg
import pytest

MORE = bool(os.environ.get("MORE"))


def test_psycopg(postgres_url):
    with psycopg.connect(postgres_url) as first:
        first.execute("INSERT INTO owners (name) VALUES ('cy')")
    with psycopg.connect(postgres_url) as conn:
        conn.execute("SET TIME ZONE 'Asia/Tokyo'")
        conn.execute("DELETE FROM owners")
        conn.rollback()
        conn.execute("SET TIME ZONE 'Asia/Dubai'")
        conn.cursor().executemany("INSERT INTO pets (name) VALUES (%s)", [["rex"], ["tom"]])
        with conn.cursor().copy("COPY ledger FROM STDIN") as copy:
            copy.write_row([1, 10])
        with conn.transaction(force_rollback=True):
            conn.execute("DELETE FROM pets")
        if MORE:
            counts = ", ".join(f"(SELECT count(*) FROM {table})" for table in ("owners", "pets", "ledger"))
            found = conn.execute(f"SELECT {counts}, current_setting('TimeZone')").fetchone()
            assert found == (3, 2, 1, "Asia/Dubai")


def test_asyncpg(postgres_url):
    async def scenario():
        conn = await asyncpg.connect(postgres_url)
        await conn.executemany("INSERT INTO places (moods) VALUES ($1)", [[["sad"]], [["glad"]]])
        sleep = await conn.prepare("SELECT pg_sleep(600)")
        with pytest.raises(TimeoutError):
            await sleep.fetch(timeout=0.2)
        if MORE:
            assert await conn.fetchval("SELECT array_agg(moods[1]) FROM places") == ["sad", "glad"]
        await conn.close()

    asyncio.run(scenario())
"""

UNREPLAYABLE = """
import contextlib
import os

import psycopg
import psycopg2.extras
import pytest

from dbharness import PG_CONFIG

pytestmark = pytest.mark.parametrize("role", ["recorded", pytest.param("live", marks=pytest.mark.db_live)])


def test_large_objects(postgres_url, role):
    with contextlib.closing(psycopg2.connect(postgres_url)) as conn:
        large = conn.lobject(mode="rwb")
        large.write(b"big")
        large.seek(0)
        assert large.read() == b"big"


def test_replication(postgres_url, role):
    with psycopg.connect(postgres_url, replication="database", autocommit=True) as conn:
        assert conn.execute("IDENTIFY_SYSTEM").fetchone()[3] == conn.info.dbname


def test_a_strangers_notification(postgres_url, role):
    with psycopg.connect(postgres_url, autocommit=True) as conn:
        conn.execute("LISTEN news")
        with PG_CONFIG.bypass():
            stranger = psycopg.connect(os.environ["DBHARNESS_POSTGRES_URL"], dbname=conn.info.dbname)
        with stranger:
            stranger.execute("NOTIFY news, 'from outside'")
        assert [n.payload for n in conn.notifies(timeout=20, stop_after=1)] == ["from outside"]


def test_a_refused_login(postgres_url, role):
    with pytest.raises(psycopg.OperationalError, match="no_such_setting"):
        psycopg.connect(postgres_url, options="-c no_such_setting=1")
"""

PINGED = """
import pytest
import sqlalchemy as sa


@pytest.fixture(scope="session")
def engine(postgres_url):
    return sa.create_engine(postgres_url.replace("postgresql", "postgresql+psycopg"), pool_pre_ping=True)


@pytest.mark.parametrize("query", ["SELECT 2", "SELECT 3", "SELECT 1"])
def test_it(engine, query):
    with engine.connect() as conn:
        assert conn.scalar(sa.text(query)) == int(query[-1])
"""


def test_a_new_episode_sees_the_replayed_writes(kennel):
    kennel.write("tests/test_app.py", EPISODES)
    kennel.record().assert_outcomes(passed=2)
    kennel.replay(env={"MORE": "1"}).assert_outcomes(failed=2)
    kennel.run("--adbc-record=new_episodes", env={"MORE": "1"}).assert_outcomes(passed=2)
    kennel.replay(env={"MORE": "1"}).assert_outcomes(passed=2)


def test_what_cannot_be_replayed_is_refused_and_works_live(kennel):
    kennel.write("tests/test_app.py", UNREPLAYABLE)
    result = kennel.record("-rp")
    result.assert_outcomes(passed=4, failed=4)
    assert re.findall(r"^PASSED .*\[(\w+)\]", str(result.stdout), re.M) == ["live"] * 4
    for reason in ("large objects", "replication connection", "notification on 'news'", "refused its login"):
        result.stdout.fnmatch_lines([f"*NotReplayableError*cannot be replayed*{reason}*db_live*"])
    assert not [name for name in kennel.cassettes() if name.startswith("test_app")]


def test_a_ping_needs_no_recording_and_a_tests_own_select_does(kennel):
    kennel.write("tests/test_app.py", PINGED)
    for query in ("2", "3"):
        kennel.record(f"tests/test_app.py::test_it[SELECT {query}]").assert_outcomes(passed=1)
    result = kennel.replay()
    result.assert_outcomes(passed=2, failed=1)
    result.stdout.fnmatch_lines(["FAILED*SELECT 1*"])
