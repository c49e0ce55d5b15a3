import contextlib
import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.cassette.model import Contents, Effect, Entry, Reply, Request
from dbharness.cassette.storage import files, paths, text
from dbharness.errors import CassetteError, ConfigError

ENTRIES = [
    Entry(Request("postgres", "SELECT 'é\r\n'\n", params=[1]), Reply([[n] for n in range(300)], None, []), 1),
    Entry(
        Request("adbc", "SELECT\n  2", Effect.WRITE), Reply([], b"\0arrow\r\n", ["n", "2"]), secrets=("1",)
    ),
]
PIECES = [
    "\n",
    "\r",
    " ",
    "--@ ",
    "--> ",
    "--? ",
    "--= ",
    "-- inputs",
    "-- has inputs",
    "-- end of cassette",
    "=======",
    "\udc80",
    "\ufeff",
    "a",
    '"',
]
TRICKY = st.lists(st.sampled_from(PIECES), max_size=6).map("".join)
JSON = st.recursive(
    st.none() | st.integers() | TRICKY, lambda inner: st.lists(inner, max_size=3), max_leaves=4
)


@pytest.fixture
def cassette(tmp_path):
    files.write(tmp_path, ENTRIES)
    return tmp_path


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    st.lists(st.tuples(TRICKY, JSON, st.lists(JSON, max_size=2), TRICKY), max_size=3),
    st.dictionaries(
        TRICKY, st.lists(st.dictionaries(TRICKY, JSON, max_size=2), min_size=1, max_size=2), max_size=2
    ),
)
def test_what_is_written_is_read_back(parts, inputs):
    entries = [
        Entry(Request("t", sql, params=x, context=c), Reply(lines, None, [])) for sql, x, lines, c in parts
    ]
    source = as_text(Contents(entries, inputs))
    assert text.check(source.encode().decode()) == []
    assert text.parse(source, {}) == Contents(entries, inputs)
    assert text.has_inputs(source[: text.TOP]) == bool(inputs)


def as_text(contents):
    return text.heading([], inputs=bool(contents.inputs)) + text.dump(contents).body


def in_transactions(numbers):
    """Each entry's text names its transaction. They are numbered as they start, as a recording's are."""
    order = {0: 0}
    return Contents(
        [
            Entry(Request("t", f"SELECT {n}"), Reply([], None, []), order.setdefault(n, len(order)))
            for n in numbers
        ]
    )


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.lists(st.integers(0, 5), max_size=12), st.integers(0, 12))
def test_an_added_transaction_changes_only_its_own_lines(numbers, at):
    before, after = in_transactions(numbers), in_transactions([*numbers[:at], 9, 9, *numbers[at:]])
    assert text.parse(as_text(after), {}) == after
    others = [block for block in as_text(after).split("\n\n") if not block.endswith("SELECT 9")]
    assert others == as_text(before).split("\n\n")


def test_format_1_keeps_its_numbers_and_the_lines_that_format_2_escapes():
    head = '--@ {"via": "t", "effect": "read", "txn": 7}'
    sql = "SELECT 1\n\n-- inputs\n--= {}"
    source = f"-- dbharness cassette, format 1\n\n{head}\n{sql}\n\n-- end of cassette\n"
    assert text.check(source) == []
    assert text.parse(source, {}) == Contents([Entry(Request("t", sql), Reply([], None, []), 7)])


def test_a_long_reply_is_kept_out_of_the_readable_file(cassette):
    assert len((cassette / files.MAIN).read_text().splitlines()) < 40
    assert files.read(cassette) == ENTRIES


def test_crlf_and_a_bom_change_nothing(cassette):
    for path in (cassette / files.MAIN, *cassette.glob("*.jsonl")):
        path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert files.read(cassette) == ENTRIES


LFS = b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1\n"


@pytest.mark.parametrize(
    ("pattern", "damage", "cause"),
    [
        ("*.sql", lambda old: old[:-30], "cut short"),
        ("*.sql", lambda old: b"", "cut short"),
        ("*.sql", lambda old: old.replace(b"--> [3]", b"<<<<<<< HEAD"), "conflict marker on line 11"),
        ("*.sql", lambda old: old.replace(b"format 2", b"format 3"), "newer format 3"),
        ("*.sql", lambda old: old.replace(b', "first": true', b""), "its transaction has no first entry"),
        ("*.sql", lambda old: old.replace(b'"txn": 1', b'"txn": []'), "entry on line 5 is damaged"),
        ("*.sql", lambda old: old.replace(b"[3]", b"[" * 100_000), "entry on line 5 is damaged"),
        ("*.sql", lambda old: old.decode().encode("utf-16"), "not UTF-8"),
        ("*.sql", lambda old: LFS, "Git LFS pointer"),
        ("*.arrow", lambda old: LFS, "Git LFS pointer"),
        ("*.arrow", lambda old: old[:-1], "does not match its name"),
        ("*.jsonl", lambda old: old.replace(b"[77]", b"[78]"), "does not match its name"),
        ("*.arrow", None, "missing"),
    ],
)
def test_damage_is_named_with_its_file(cassette, pattern, damage, cause):
    (path,) = cassette.glob(pattern)
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    with pytest.raises(CassetteError, match=cause) as caught:
        files.read(cassette)
    assert str(caught.value).startswith(f"{path} ")


def test_damaged_bytes_give_entries_or_an_error(cassette):
    whole = (cassette / files.MAIN).read_bytes()
    junk = st.binary(max_size=4) | st.sampled_from(
        [b"\n", b"\n\n--@ ", b"null", b"{}", b"-1", b"9" * 30, b"../"]
    )

    @settings(derandomize=True, deadline=None, max_examples=300)
    @given(st.integers(0, len(whole)), st.integers(0, 8), junk)
    def check(at, cut, inserted):
        (cassette / files.MAIN).write_bytes(whole[:at] + inserted + whole[at + cut :])
        with contextlib.suppress(CassetteError):
            assert all(
                isinstance(part, str) for entry in files.read(cassette) for part in entry.request.key()
            )

    check()


def test_a_file_over_the_limit_is_refused_unread(cassette):
    os.truncate(cassette / files.MAIN, files.LIMIT + 1)
    with pytest.raises(CassetteError, match="limit of 512 MiB"):
        files.read(cassette)


def test_a_recording_stops_at_the_limit(bench, monkeypatch):
    monkeypatch.setattr(files, "LIMIT", 10_000)
    with pytest.raises(CassetteError, match="over the limit"), bench.run("all") as db:
        [db.send("SELECT 1", gives=[["x" * 3000]]) for _ in range(100)]
    assert len(bench.reached) == 4
    assert bench.stored() == {}


def test_a_write_that_runs_out_of_room_leaves_the_old_cassette(cassette):
    before = {path: path.read_bytes() for path in cassette.iterdir()}
    program = """if True:
        import pathlib, resource, sys
        from dbharness.cassette.storage import files
        from dbharness.cassette.model import Entry, Reply, Request
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
        files.write(pathlib.Path(sys.argv[1]), [Entry(Request("t", "x" * 9000), Reply([], b"new"))])
    """
    done = subprocess.run([sys.executable, "-B", "-c", program, cassette], capture_output=True, text=True)
    assert f"cassette.sql cannot be written: {os.strerror(errno.EFBIG)}. It is as it was." in done.stderr
    assert {path: path.read_bytes() for path in cassette.iterdir()} == before


def test_writers_take_turns_also_when_the_directory_comes_and_goes(tmp_path):
    directory = tmp_path / "named"

    def toggle(_):
        with files.locked(directory):
            had = files.read(directory) is not None
            files.write(directory, [] if had else ENTRIES[1:])
        return had

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(toggle, range(60))) == 30
    assert not directory.exists()


def test_a_directory_that_goes_while_a_writer_looks_at_it_is_made_again(tmp_path, monkeypatch):
    directory, lstat, makedirs = tmp_path / "named", os.lstat, os.makedirs

    def lost_to_another_writer(path, **options):
        monkeypatch.setattr(os, "makedirs", makedirs)
        monkeypatch.setattr(os, "lstat", then_removed)
        makedirs(path)
        raise FileExistsError

    def then_removed(path):
        monkeypatch.setattr(os, "lstat", lstat)
        found = lstat(path)
        directory.rmdir()
        return found

    monkeypatch.setattr(os, "makedirs", lost_to_another_writer)
    with files.locked(directory):
        assert directory.is_dir()


def test_an_ordinary_id_keeps_its_names():
    path = paths.for_id(Path("root"), "tests/shop/test_orders.py::test_refund")
    assert path == Path("root/shop/test_orders/test_refund")


NAMES = st.sampled_from(["a", "A", "b", "con", "é", "..", "_shared", "n" * 60, "n" * 300])
IDS = st.builds(
    lambda folders, names, param: f"tests/{'/'.join(folders)}.py::{'::'.join(names)}{param}",
    st.lists(NAMES, min_size=1, max_size=4),
    st.lists(NAMES, min_size=1, max_size=3),
    st.sampled_from(["", "[a]", "[A]", "[../..]", "[a::b]", "[\0]", "[\udc80]"]),
)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.sets(IDS, max_size=20))
def test_any_ids_give_safe_short_distinct_paths(ids):
    ids |= {"tests/a/b.py::a", "tests/a.py::b::a"}
    found = [paths.for_id(Path(), each) for each in ids]
    assert len({str(path).lower() for path in found}) == len(ids)
    for path in found:
        assert len(str(path)) <= paths.LONGEST
        assert all(part[0].isalnum() and part.isascii() and part != "con" for part in path.parts)


def test_a_file_outside_tests_is_told_from_its_namesake_inside(tmp_path):
    (tmp_path / "tests").mkdir()
    (tmp_path / "tests" / "test_a.py").touch()
    assert len({paths.for_id(tmp_path, f"{at}test_a.py::test", tmp_path) for at in ("", "tests/")}) == 2


@pytest.mark.parametrize(
    "name", ["", "..", "a/../..", "/etc", "a\\b", "_Shared/x", "link/x", "x" * 300, "cassette.sql"]
)
def test_a_name_cannot_lead_outside(tmp_path, name):
    (root := tmp_path / "root").mkdir()
    (root / "link").symlink_to(tmp_path)
    with pytest.raises(ConfigError, match="cassette name"):
        paths.for_name(root, name)


def test_nothing_is_written_through_a_link(bench):
    (outside := bench.rootdir / "outside").mkdir()
    bench.root.mkdir()
    bench.path.symlink_to(outside)
    with pytest.raises(CassetteError, match="symbolic link"), bench.run("all") as db:
        db.send("SELECT 1")
    assert list(outside.iterdir()) == []
