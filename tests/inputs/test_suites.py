"""Whole runs with `db_deterministic`, on a real Redis."""

import shutil
import sys

import pytest

ELSEWHERE = {"TZ": "Pacific/Kiritimati", "PYTHONHASHSEED": "77", "REVERSE": "1"}
LAZY = "import secrets, time\nTOKEN, LOADED = secrets.token_hex(), time.time()\n"


def passes(result):
    assert result.ret == 0, "\n".join(
        line for line in result.outlines if line.startswith(("FAILED", "ERROR"))
    )
    assert "recorded clock" not in result.stdout.str()


def test_the_standard_librarys_inputs_are_the_same_in_every_run(fixed, tmp_path, monkeypatch):
    fixed.add("standard")
    fixed.write("lazy.py", LAZY)
    passes(fixed.record(env={"TZ": "America/Lima"}))
    passes(fixed.replay("-n2", "--log-level=DEBUG"))
    passes(fixed.replay("-k", "second_test or alone or only_a_test"))
    monkeypatch.chdir(shutil.copytree(fixed.path, tmp_path / "another" / "folder"))
    passes(fixed.replay(env=ELSEWHERE | {"TMPDIR": str(tmp_path)}))


def test_two_recordings_give_the_same_bytes(fixed):
    fixed.add("standard")
    fixed.write("lazy.py", LAZY)
    passes(fixed.record("-k", "not threads and not tasks"))
    first = fixed.cassettes()
    shutil.rmtree(fixed.path / "tests" / "cassettes")
    passes(fixed.record("-k", "not threads and not tasks", "-n2", env=ELSEWHERE))
    assert fixed.cassettes() == first


def test_libraries_that_draw_values_or_change_the_clock(fixed, neighbours):
    fixed.add("libraries")
    plugins = ["faker.contrib.pytest.plugin", "_hypothesis_pytestplugin"]
    passes(fixed.record(env=neighbours, plugins=plugins))
    passes(fixed.replay("-pfreezegun", env=neighbours | ELSEWHERE, plugins=[*plugins, "pytest_randomly"]))
    passes(fixed.replay("-k", "factory_alone", env=neighbours, plugins=plugins))


APPLICATION = """
    import os, secrets, time, uuid
    from datetime import datetime, timedelta

    CHANGE = os.environ.get("CHANGE", "").split()
    AT_IMPORT = uuid.uuid4()

    def trace():
        return uuid.uuid4(), time.time(), datetime.now()

    def salt():
        return "salt" if "constant_salt" in CHANGE else secrets.token_hex()

    def new_id():
        return AT_IMPORT if "id_at_import" in CHANGE else uuid.uuid4()

    def begin():
        return datetime.now()

    def finish():
        return datetime.now()

    def swapped():
        if "swapped" in CHANGE:
            end = finish()
            return begin(), end
        return begin(), finish()

    def expiry():
        return datetime.now() + timedelta(seconds=61 if "longer_expiry" in CHANGE else 60)

    def backoff():
        start = time.time()
        for _ in range(1 if "fewer_sleeps" in CHANGE else 2):
            time.sleep(0.02)
        assert time.time() - start >= 0.04
"""
BUGS = {
    "constant_salt": "salt",
    "id_at_import": "new_id",
    "swapped": "swapped",
    "longer_expiry": "expiry",
    "fewer_sleeps": "backoff",
}


def test_a_harmless_draw_changes_nothing_and_each_bug_fails_its_test(fixed):
    fixed.write("app.py", APPLICATION)
    fixed.write(
        "test_app.py",
        f"""
        import app, pytest

        @pytest.mark.parametrize("name", {list(BUGS.values())})
        def test_it(name, send):
            if "trace" in app.CHANGE:
                app.trace()
            send(getattr(app, name)())
        """,
    )
    passes(fixed.record())
    passes(fixed.replay(env={"CHANGE": "trace"}))
    fixed.replay(env={"CHANGE": " ".join(BUGS)}).assert_outcomes(failed=len(BUGS))


def test_a_test_that_needs_the_real_time_gets_a_recorded_clock(fixed):
    fixed.add("real_time")
    result = fixed.record(env={"FAIL": "1"})
    result.assert_outcomes(passed=5, failed=1)
    assert result.stdout.str().count("so it has a recorded clock") == 3
    result.stdout.fnmatch_lines(["FAILED *test_a_real_failure*"])
    fixed.replay().assert_outcomes(passed=5, skipped=1)
    fixed.record("-k", "test_live").assert_outcomes(passed=1)
    assert len(set((fixed.path / "live-ids").read_text().split())) == 2


def test_a_pattern_gives_a_fixture_and_its_test_the_recorded_clock(fixed):
    fixed.write(
        "test_token.py",
        """
        import time, pytest, redis

        @pytest.fixture(scope="module")
        def expiry():
            return time.time() + 60

        def test_it(expiry):
            assert time.time() < expiry and redis.Redis().time()[0] < expiry
            assert abs(time.time() - redis.Redis().time()[0]) < 30
        """,
    )
    result = fixed.record()
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["The fixture expiry ran on the logical clock*", "*db_recorded_clock*"])
    passes(fixed.record("-o", "db_recorded_clock=test_token.py"))
    passes(fixed.replay("-o", "db_recorded_clock=test_token.py"))


def test_the_second_round_has_a_timeout_too(fixed):
    fixed.write("test_it.py", "import time, threading\ndef test_it(): time.time(); threading.Event().wait()")
    result = fixed.record("--timeout=0.5", plugins=["timeout"], timeout=60)
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["*Timeout*"])


def test_the_mode_off_keeps_real_inputs(fixed):
    fixed.add("real_time")
    passes(fixed.run("--db-record=off", "-k", "servers_clock"))


def test_a_seed_that_cannot_be_fixed_is_reported_in_one_line(fixed):
    fixed.write("test_it.py", "def test_it(): pass")
    code = "import pytest; pytest.main(['--db-servers=none', '-pno:cacheprovider'])"
    result = fixed.pytester.run(sys.executable, "-c", code)
    result.stdout.fnmatch_lines(
        ["dbharness: *order of sets*pytest.main()*set PYTHONHASHSEED=0*", "*1 passed*"]
    )


@pytest.mark.parametrize("beside_a_new_cassette", [False, True])
def test_cassettes_from_before_the_setting_replay_as_they_did(project, beside_a_new_cassette):
    project.uses("redis").ini(db_cassettes="all", db_volatile="uuid timestamp")
    project.write("conftest.py", "import dbharness\ndbharness.REDIS_CONFIG.configure()")
    old = """
        import datetime, uuid, pytest, redis

        @pytest.fixture(scope="session")
        def started():
            return datetime.datetime.now()

        def test_it(started):
            redis.Redis().set(str(uuid.uuid4()), f"{started} {datetime.datetime.now()}")
    """
    project.write("test_old.py", old)
    passes(project.record())
    if beside_a_new_cassette:
        project.write("test_new.py", old)
        passes(project.record("-o", "db_deterministic=true", "test_new.py"))
    result = project.replay("-o", "db_deterministic=true")
    passes(result)
    assert ("predate db_deterministic" in result.stdout.str()) != beside_a_new_cassette
