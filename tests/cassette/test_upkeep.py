"""The `cassettes` commands, and misses that a test asserts, in a user's project."""

import os
import shutil
import subprocess
import sys

import pytest

from dbharness.cassette.misses.renamed import RenamedCassettes
from dbharness.cassette.model import Entry, Reply, Request
from dbharness.cassette.spec import CassetteSpec
from dbharness.cassette.storage import files, paths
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

        def test_asserted_through_the_proxy(postgres_url):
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


def command(app, *arguments):
    program = "import sys; from dbharness.cli import main; sys.exit(main())"
    words = [sys.executable, "-c", program, "cassettes", *arguments, "--", "-pdbharness"]
    environment = {**os.environ, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    return subprocess.run(words, cwd=app.path, env=environment, capture_output=True, text=True, check=False)


def test_a_renamed_test_is_found_by_prune_by_its_miss_and_by_show(app):
    source = TESTS.format("it", [1]).replace(
        "def test_kept(shared_it): ask()", "def test_old(): ask('SELECT 5')"
    )
    app.write("tests/test_it.py", source)
    app.record().assert_outcomes(passed=3)
    assert command(app, "prune", "--check").returncode == 0

    app.write("tests/test_it.py", source.replace("test_old", "test_new"))
    checked = command(app, "prune", "--check")
    assert (checked.returncode, checked.stdout.split()[0]) == (1, "tests/cassettes/test_it/test_old")
    app.replay().stdout.fnmatch_lines(
        ["*no test owns tests/cassettes/test_it/test_old,*", "*move that directory to */test_it/test_new."]
    )
    missing = command(app, "show", "tests/test_it.py::test_new")
    assert (missing.returncode, "has no cassette" in missing.stderr) == (1, True)

    folder = app.path / "tests/cassettes/test_it"
    (folder / "test_old").rename(folder / "test_new")
    assert "SELECT 5\n" in command(app, "show", "tests/test_it.py::test_new").stdout
    named = command(app, "show", "tests/test_it.py::test_named").stdout
    assert named.startswith("== tests/cassettes/named_it\n")


@pytest.mark.parametrize(
    ("old", "source", "how", "is_named"),
    [
        ("test_gone.py::test_new", "", {}, True),
        ("test_a.py::test_old", "def test_new(): ...", {}, True),
        ("test_a.py::TestOld::test_new", "class TestNew:\n  def test_new(self): ...", {}, True),
        ("test_a.py::test_new[1]", "def test_new(n): ...", {"whole": True}, True),
        ("test_a.py::test_old", "", {"deterministic": True, "sql": "SELECT 'random', 2"}, True),
        ("test_a.py::test_old", "", {"sql": "SELECT 'other', 2"}, False),
        ("test_a.py::test_old", "", {"deterministic": True, "sql": "SELECT name"}, False),
        ("test_a.py::test_old", "", {"collected": True}, False),
        ("test_a.py::test_new[1]", "def test_new(n): ...", {}, False),
        ("test_a.py::TestOld::test_old", "class TestOld:\n  async def test_old(self): ...", {}, False),
    ],
)
def test_only_an_unowned_cassette_with_the_same_traffic_is_suggested(tmp_path, old, source, how, is_named):
    root = tmp_path / "cassettes"
    (tmp_path / "test_a.py").write_text(source)
    old_path, new_path = paths.for_id(root, old), paths.for_id(root, "test_a.py::test_new")
    files.write(old_path, [Entry(Request("postgres", "SELECT 'a', 1"), Reply())])
    renamed = RenamedCassettes(root)
    renamed.collected = [new_path, old_path] if "collected" in how else [new_path]
    renamed.has_whole_files = "whole" in how
    spec = CassetteSpec("test", "test", tmp_path, new_path, deterministic="deterministic" in how)

    advice = renamed.advice(spec, Request("postgres", how.get("sql", "SELECT 'a', 1")))

    assert (str(old_path.relative_to(tmp_path)) in advice) is is_named
    if is_named:
        assert ("record it again" in advice, "move that" in advice) == (
            spec.deterministic,
            not spec.deterministic,
        )


def test_show_opens_the_cassettes_of_pytest_adbc_replay(app, capsys):
    import pyarrow as pa

    folder = app.path / "tests/cassettes/test_it/test_each_1_/adbc_driver_sqlite.dbapi"
    folder.mkdir(parents=True)
    (folder / "000_query.sql").write_text("SELECT\n  name")
    (folder / "000_params.json").write_text("[\n  7\n]")
    table = pa.table({"name": ["ann"]})
    with pa.ipc.new_file(folder / "000_result.arrow", table.schema) as writer:
        writer.write_table(table)
    app.write("tests/test_it.py", TESTS.format("it", [1]))

    assert main(["cassettes", "show", str(app.path / "tests/cassettes")]) == 0
    for shown in (capsys.readouterr().out, command(app, "show", "tests/test_it.py::test_each[1]").stdout):
        assert "SELECT\n  name\n  parameters: [ 7 ]\n  name" in shown
        assert "ann" in shown
    assert main(["cassettes", "show", str(folder / "000_query.sql")]) == 0
    assert capsys.readouterr().out == "SELECT\n  name\n"
