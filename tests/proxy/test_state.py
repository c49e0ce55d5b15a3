"""Changes to transactions and sessions: those that can alter an answer miss, and the others replay.

Each case has the recorded steps and the replayed ones. The differential test finds such cases by chance, and
always allows a miss. These cases are fixed, and include those that must not miss.
"""

import contextlib
import gc

import psycopg
import pytest
from mysql import connector

from dbharness.cassette.cassette import CassetteMode
from dbharness.errors import Cause
from dbharness.families.address import Address
from tests.differential import clients, search
from tests.differential.programs import CLOSE, Step

READ, WRITE = "SELECT n FROM a ORDER BY id", "UPDATE a SET n = n + 1 WHERE id = 1"
LOCK = "SELECT n FROM a WHERE id = 1 FOR UPDATE NOWAIT"
SNAPSHOT, SERIALIZABLE = "BEGIN ISOLATION LEVEL REPEATABLE READ", "BEGIN ISOLATION LEVEL SERIALIZABLE"
ADVISORY, UNLOCK = "SELECT pg_try_advisory_lock(1)", "SELECT pg_advisory_unlock(1)"
TEMPORARY, COUNT = "CREATE TEMPORARY TABLE work (n int)", "SELECT count(*) FROM work"
ALTER = "ALTER TABLE a ALTER n SET DEFAULT 0"

# A step starts with its connection. A step with "-" is only recorded, and one with "+" is only replayed.
HARMFUL = {
    "postgres": {
        "dropped rollback": ["0 BEGIN", f"0 {LOCK}", "-0 ROLLBACK", f"1 {LOCK}"],
        "dropped close": ["0 BEGIN", f"0 {LOCK}", f"-0 {CLOSE}", f"1 {LOCK}"],
        "added rollback": ["0 BEGIN", f"0 {LOCK}", "+0 ROLLBACK", f"1 {LOCK}"],
        "added close": ["0 BEGIN", f"0 {LOCK}", f"+0 {CLOSE}", f"1 {LOCK}"],
        "stale snapshot": [
            f"0 {SNAPSHOT}",
            f"0 {READ}",
            "-0 ROLLBACK",
            f"-0 {SNAPSHOT}",
            f"1 {WRITE}",
            f"0 {READ}",
        ],
        "dropped first read": [f"0 {SNAPSHOT}", "-0 SELECT 1", f"1 {WRITE}", f"0 {READ}"],
        "reader blocks DDL": ["0 BEGIN", f"0 {READ}", "-0 ROLLBACK", f"1 {ALTER}"],
        "dropped read that blocked DDL": ["0 BEGIN", f"-0 {READ}", f"1 {ALTER}"],
        "write skew": [
            *[f"0 {SERIALIZABLE}", f"1 {SERIALIZABLE}", "0 SELECT 1", "-0 SELECT n FROM b", f"1 {READ}"],
            *[f"0 {WRITE}", "1 UPDATE b SET n = 1", "0 COMMIT", "1 COMMIT"],
        ],
        "advisory lock kept": [f"0 {ADVISORY}", f"-0 {CLOSE}", f"1 {ADVISORY}"],
        "advisory lock discarded": [f"0 {ADVISORY}", "+0 DISCARD ALL", f"1 {ADVISORY}"],
        "temporary table discarded": [f"0 {TEMPORARY}", "+0 DISCARD ALL", f"0 {COUNT}"],
        "new listener": ["0 LISTEN news", "-0 UNLISTEN news", "1 NOTIFY news", "0 SELECT 'notifications'"],
        "local setting reset": ["0 BEGIN", "0 SET LOCAL work_mem = '6MB'", "+0 RESET ALL", "0 SHOW work_mem"],
        "reserved channel": [f"0 {READ}", "+0 LISTEN order"],
        "misspelt reset": ["-0 RESET search_path", "+0 RESET serch_path"],
        "malformed set": ["-0 SET app.user_name = 'a b'", "+0 SET app.user_name = a b"],
    },
    "mysql": {
        "dropped rollback": ["0 BEGIN", f"0 {LOCK}", "-0 ROLLBACK", f"1 {LOCK}"],
        "dropped close": ["0 BEGIN", f"0 {LOCK}", f"-0 {CLOSE}", f"1 {LOCK}"],
        "stale snapshot": ["0 SET autocommit = 0", f"0 {READ}", "-0 ROLLBACK", f"1 {WRITE}", f"0 {READ}"],
        "dropped first read": ["0 BEGIN", "0 SELECT 1", "-0 SELECT n FROM b", f"1 {WRITE}", f"0 {READ}"],
        "dirty read": [
            *["1 SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED", "0 BEGIN", f"0 {WRITE}"],
            *["+0 ROLLBACK", f"1 {READ}"],
        ],
        "level set after BEGIN": [
            *["+0 BEGIN", "0 SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED", "-0 BEGIN"],
            *["1 BEGIN", f"1 {WRITE}", f"0 {READ}"],
        ],
        "tables stay locked": ["0 LOCK TABLES a WRITE", f"-0 {CLOSE}", f"1 {READ}"],
        "another connection's variable": ["0 SET @v = 1", "1 SET @v = 2", "-0 SELECT @v", "+1 SELECT @v"],
        "unknown database": [f"0 {READ}", "+0 USE missing_database"],
    },
}
HARMLESS = {
    "postgres": {
        "reset of a reader": ["0 BEGIN", f"0 {READ}", "-0 ROLLBACK", f"1 {WRITE}", f"1 {READ}"],
        "reset of an idle connection": [f"0 {WRITE}", "+0 ROLLBACK", "+0 DISCARD ALL", f"0 {READ}"],
        "writer closed later": ["0 BEGIN", f"0 {WRITE}", f"-0 {CLOSE}", f"1 {READ}"],
        "writer closed sooner": ["0 BEGIN", f"0 {WRITE}", f"+0 {CLOSE}", "1 UPDATE b SET n = 1"],
        "cached read": ["0 BEGIN", "-0 SELECT n FROM b", f"1 {WRITE}", f"0 {READ}"],
        "cached read in a new snapshot": [f"0 {SNAPSHOT}", "-0 SELECT n FROM b", f"0 {WRITE}", f"0 {READ}"],
        "lock on another connection": [f"0 {ADVISORY}", f"0 {UNLOCK}", f"-0 {ADVISORY}", f"+1 {ADVISORY}"],
        "table that was rolled back": [
            *["0 BEGIN", f"0 {TEMPORARY}", "0 ROLLBACK", f"-0 {TEMPORARY}", f"+1 {TEMPORARY}"],
        ],
        "on-connect hook": [
            *["0 LISTEN jobs", "0 SET app.tenant = 'a'", "0 RESET work_mem", f"0 {WRITE}"],
            *["+1 LISTEN jobs", "+1 SET app.tenant = 'b'", "+1 RESET work_mem"],
        ],
    },
    "mysql": {
        "reset of a reader": ["0 SET autocommit = 0", f"0 {READ}", "-0 ROLLBACK", f"1 {WRITE}"],
        "cached read": ["0 SET autocommit = 0", "-0 SELECT n FROM b", f"0 {WRITE}", f"0 {READ}", "0 COMMIT"],
        "variable on another connection": ["0 SET @v = 1", "-0 SET @v = 2", "+1 SET @v = 2"],
    },
}


def cases(table):
    return [
        pytest.param(family, steps, id=f"{family}: {name}")
        for family in table
        for name, steps in table[family].items()
    ]


def program(steps, without):
    kept = (step.lstrip("+-").partition(" ") for step in steps if not step.startswith(without))
    return tuple(Step(int(connection), text) for connection, _, text in kept)


def open_family(kind, server, tmp_path_factory):
    address = Address(server.host, server.port, server.user, server.password)
    return contextlib.closing(kind(address, tmp_path_factory.mktemp("cassettes")))


@pytest.fixture(scope="module")
def postgres(live_postgres, tmp_path_factory):
    with open_family(clients.Postgres, live_postgres, tmp_path_factory) as family:
        yield family


@pytest.fixture(scope="module")
def mysql(live_mysql, tmp_path_factory):
    with open_family(clients.Mysql, live_mysql, tmp_path_factory) as family:
        yield family


@pytest.fixture
def families(postgres, mysql):
    return {"postgres": postgres, "mysql": mysql}


@pytest.mark.parametrize(("name", "steps"), cases(HARMFUL))
def test_a_change_that_alters_an_answer_misses(families, name, steps):
    family, recorded, changed = families[name], program(steps, "+"), program(steps, "-")
    search.record(family, recorded)
    assert search.replay(family, recorded) == search.run_directly(family, recorded)
    assert search.replay(family, changed) is None


@pytest.mark.parametrize(("name", "steps"), cases(HARMLESS))
def test_a_change_that_alters_no_answer_replays(families, name, steps):
    family, changed = families[name], program(steps, "-")
    search.record(family, program(steps, "+"))
    assert search.replay(family, changed) == search.run_directly(family, changed)


def test_the_miss_names_the_state_and_a_rollback_still_works(postgres):
    search.record(postgres, program(HARMFUL["postgres"]["dropped rollback"], "+"))
    cassette = postgres.rig.play(CassetteMode.REPLAY)
    with postgres.connect() as first, postgres.connect() as second:
        postgres.run(first, "BEGIN")
        postgres.run(first, LOCK)
        postgres.run(second, "BEGIN; ROLLBACK")
        with pytest.raises(psycopg.Error, match="Look for a rollback or a close"):
            second.execute(LOCK)
        assert first.execute("ROLLBACK").statusmessage == "ROLLBACK"
    assert [miss.cause for miss in cassette.failures] == [Cause.STATE]


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_connection_that_waits_for_the_collector_holds_nothing(postgres):
    search.record(postgres, program(HARMFUL["postgres"]["dropped close"], "+"))
    cassette = postgres.rig.play(CassetteMode.REPLAY)
    gc.disable()
    try:
        cycle = [postgres.connect()]
        cycle.append(cycle)
        for text in ("BEGIN", LOCK):
            postgres.run(cycle[0], text)
        del cycle
        with postgres.connect() as second:
            assert postgres.run(second, LOCK)[1] == [b"0"]
    finally:
        gc.enable()
    assert cassette.failures == []


def test_a_new_episode_asks_the_server_in_another_state(postgres):
    steps = HARMFUL["postgres"]["dropped first read"]
    search.record(postgres, program(steps, "+"))
    postgres.reset_data()
    cassette = postgres.rig.play(CassetteMode.EXTEND)
    with postgres.connect() as reader, postgres.connect() as writer:
        postgres.run(reader, SNAPSHOT)
        postgres.run(writer, WRITE)
        assert postgres.run(reader, READ)[1] == [b"1", b"0"]
    assert cassette.failures == []


def test_a_savepoint_test_replays_whatever_came_before_it_in_the_transaction(mysql):
    """A Django TestCase runs all its tests in one transaction, with autocommit off."""

    def run_tests(mode, names):
        with contextlib.closing(mysql.connect()) as connection:
            mysql.run(connection, "SET autocommit = 0")
            for name in names:
                cassette = mysql.rig.play(mode, name)
                for text in ("SAVEPOINT s1_x1", *tests[name], "ROLLBACK TO SAVEPOINT s1_x1"):
                    mysql.run(connection, text)
                assert (cassette.failures, cassette.unsent(final=True)) == ([], None)
            mysql.run(connection, "ROLLBACK")

    tests = {"no table": ["SELECT 1"], "a table": ["SELECT 2", WRITE]}
    mysql.rig.play(CassetteMode.RECORD, "login")
    run_tests(CassetteMode.RECORD, ["no table", "a table"])
    run_tests(CassetteMode.REPLAY, ["a table", "no table"])


def test_a_login_that_asks_for_compression_is_refused(mysql):
    cassette = mysql.rig.play(CassetteMode.RECORD)
    login = {**mysql.rig.login, "user": "me", "database": "shop", "connection_timeout": 10}
    with pytest.raises(connector.Error, match="asks for compression"):
        connector.connect(**login, use_pure=True, compress=True)
    assert ["asks for compression" in str(failure) for failure in cassette.failures] == [True]
