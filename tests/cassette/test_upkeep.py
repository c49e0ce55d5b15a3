"""The `cassettes` commands, and misses that a test asserts, in a user's project."""

import shutil
import subprocess
import sys

import pytest

from dbharness.cli import main

TESTS = """
    import adbc_driver_sqlite.dbapi as sqlite
    import pytest

    pytestmark = pytest.mark.adbc_cassette

    def ask(sql="SELECT 'ann' AS name, 7 AS n"):
        with sqlite.connect() as conn, conn.cursor() as cursor:
            cursor.execute(sql)
            return cursor.fetchall()

    @pytest.fixture(scope="module")
    def shared_{0}():
        return ask()

    def test_kept(shared_{0}): ask()

    @pytest.mark.parametrize("n", {1})
    def test_each(n): ask()

    @pytest.mark.adbc_cassette("named_{0}")
    def test_named(): ask()
"""


@pytest.fixture
def app(project):
    project.ini(adbc_auto_patch="adbc_driver_sqlite.dbapi")
    return project


def test_prune_takes_only_what_surely_has_no_owner(app, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    for name in ("changed", "gone", "broken", "skipped", "ignored"):
        app.write(f"tests/test_{name}.py", TESTS.format(name, [1, 2]))
    app.record().assert_outcomes(passed=20)
    app.write(
        "tests/test_changed.py",
        TESTS.format("changed", [1]).replace("def test_kept", "@pytest.mark.skip\n    def test_kept"),
    )
    (app.path / "tests/test_gone.py").unlink()
    app.write("tests/test_broken.py", "import no_such_module")
    app.write("tests/test_skipped.py", "import pytest; pytest.importorskip('no_such_module')")
    app.write("tests/cassettes/test_gone/test_kept/notes.txt", "not ours")
    before = app.cassettes()

    def prune(*flags):
        hidden = ["--", "-pdbharness", "--ignore=tests/test_ignored.py", "-k", "not named"]
        program = "from dbharness.cli import main; main()"
        command = [sys.executable, "-c", program, "cassettes", "prune", *flags, *hidden]
        done = subprocess.run(command, cwd=app.path, capture_output=True, text=True, check=True)
        return [line.removeprefix("tests/cassettes/") for line in done.stdout.splitlines()[:-1]]

    listed = prune()
    assert [path.partition("-")[0] for path in listed] == [
        "_fixtures/test_gone/shared_gone",
        "named_gone",
        "test_changed/test_each_2",
        "test_gone/test_each_1",
        "test_gone/test_each_2",
        "test_gone/test_kept",
    ]
    assert app.cassettes() == before
    assert prune("--delete") == listed
    kept = {name for name in before if name.rpartition("/")[0] not in listed or name.endswith(".txt")}
    assert app.cassettes().keys() == kept


def test_show_prints_tables_and_a_lone_copy_of_any_file_the_same(bench, tmp_path_factory, capsys):
    import pyarrow as pa

    from dbharness.adbc.replies import of_batches

    batch = pa.record_batch({"n": range(30)})
    with bench.run("all") as db:
        db.send("SELECT name, n\nFROM t", [1], [{"columns": ["name", "n"]}, ["ann\x1b", None]])
        db.send("SELECT n", gives=of_batches(batch.schema, [batch]))

    def show(path):
        assert main(["cassettes", "show", str(path)]) == 0
        return capsys.readouterr().out

    whole = show(bench.root)
    assert "FROM t\n  parameters: [1]\n  name      | n\n  ----------+-----\n  ann\\u001b | NULL\n" in whole
    assert "\n  29\n" in whole
    for path in bench.path.iterdir():
        copy = shutil.copy(path, tmp_path_factory.mktemp("git") / f"Xy12Zz_{path.name}")
        assert "19\n" in show(copy) == show(path)
    assert main(["cassettes", "show", str(bench.root / "nothing")]) == 1


def test_only_a_miss_that_the_test_asserts_is_excused(app):
    app.write(
        "test_misses.py",
        """
        import contextlib
        import adbc_driver_sqlite.dbapi as sqlite
        import psycopg, pytest
        from dbharness import CassetteMissError

        pytestmark = pytest.mark.adbc_cassette

        def ask():
            with sqlite.connect() as conn, conn.cursor() as cursor:
                cursor.execute("SELECT 1")

        def swallow():
            with contextlib.suppress(CassetteMissError):
                ask()

        def test_asserted():
            with pytest.raises(CassetteMissError, match="no cassette"):
                ask()

        def test_asserted_through_the_endpoint(postgres_url):
            with pytest.raises(CassetteMissError), psycopg.connect(postgres_url) as conn:
                conn.execute("SELECT 1")

        def test_fails_swallowed():
            swallow()

        def test_fails_any_exception():
            with pytest.raises(Exception):
                ask()

        def test_fails_one_swallowed_one_asserted():
            with pytest.raises(CassetteMissError):
                swallow()
                ask()

        def test_fails_raised_by_hand():
            with pytest.raises(CassetteMissError):
                swallow()
                raise CassetteMissError("made up")
        """,
    )
    result = app.replay("-rp")
    result.assert_outcomes(passed=2, failed=4)
    result.stdout.no_fnmatch_line("PASSED *fails*")
