"""200 tests of 10 distinct queries each: recording against live, and replay against the peer and live."""

import os

from benchmarks.suites import ROUNDS, Suite, medians, peer, row

TESTS = """
    import os, pytest
    from {driver} import connect

    @pytest.mark.adbc_cassette
    @pytest.mark.parametrize("n", range(200))
    def test_read(n):
        if os.environ.get("EMPTY"):
            return
        with connect(os.environ["DBHARNESS_POSTGRES_URL"]) as connection, connection.cursor() as cursor:
            for q in range(n * 10, n * 10 + 10):
                cursor.execute(f"SELECT i, 'row ' || i AS name FROM generate_series({{q}}, {{q + 4}}) AS i")
                assert cursor.fetchall()[0] == (q, f"row {{q}}")
"""
ADBC = "adbc_driver_postgresql.dbapi"
INI = f"[pytest]\nadbc_auto_patch = {ADBC}\nmarkers = adbc_cassette"


def _files(suite):
    return sum(len(names) for _, _, names in os.walk(suite.path / "tests" / "cassettes"))


def measure(scratch):
    files = {"ini": INI, "test_it": TESTS.format(driver=ADBC)}
    ours = Suite(scratch / "adbc", ("-pdbharness",)).write(**files)
    rival = peer("pytest-adbc-replay", "sqlglot")
    theirs = Suite(scratch / "peer", ("-ppytest_adbc_replay.plugin",), rival).write(**files)
    # With no plugin at all, so that what either plugin costs to load is counted against it.
    empty, live = Suite(ours.path, env={"EMPTY": "1"}), Suite(ours.path)
    theirs.using("--adbc-record=all").run()
    recording, live_time = medians(ours.using("--adbc-record=all").run, live.run)
    replays = ours.using("--db-servers=none"), theirs, empty
    replay, their_replay, floor = medians(*(way.run for way in replays), rounds=ROUNDS * 3)

    twin = Suite(scratch / "psycopg", ("-pdbharness",)).write(test_it=TESTS.format(driver="psycopg"))
    ways = twin.using("--adbc-record=all"), twin.using("--db-servers=none"), Suite(twin.path)
    twin_recording, twin_replay, twin_live = medians(*(way.run for way in ways))
    against = "against pytest-adbc-replay"
    return [
        row(
            f"ADBC replay above empty tests, {against}",
            replay - floor,
            their_replay - floor,
            "s",
            "at most 0.25x",
        ),
        row(f"ADBC cassette files, {against}", _files(ours), _files(theirs), "files", "at most 0.2x"),
        row("ADBC recording, against live", recording, live_time, "s", "at most 1.2x"),
        row("psycopg recording, against live", twin_recording, twin_live, "s", "at most 1.5x"),
        row("psycopg replay, against live", twin_replay, twin_live, "s", "at most 1x"),
    ]
