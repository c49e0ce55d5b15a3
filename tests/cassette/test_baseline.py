"""A cassette counts as checked only on a baseline on which it was recorded or verified."""

import shutil

import pytest

from dbharness.cassette.storage import files
from dbharness.errors import CassetteError

SHOP = "postgres/shop"


@pytest.fixture
def play(bench):
    """Run a test on the migrations `key`, and return the lines for the summary."""

    def play(mode, key, reads=("SELECT 1", "SELECT 2"), gives="tea", owner=None, strict=False):
        lines = []

        def prepare(cassettes):
            cassettes.migrations[SHOP] = key
            cassettes.strict, cassettes.report, cassettes.warn = strict, lines.append, lambda text: None

        bench.prepare = prepare
        with bench.run(mode, owner=owner) as db:
            for read in reads:
                db.send(read, gives=[gives])
        return "\n".join(lines)

    return play


def make_format_1(bench, hashes):
    lines = bench.file.read_text().split("\n")
    bench.file.write_text("\n".join(["-- dbharness cassette, format 1", *lines[2:]]))
    file = bench.cassettes.migration_hashes.file_for(bench.path)
    file.parent.mkdir(parents=True)
    file.write_text(hashes)
    return file


def test_the_hash_is_in_the_cassette_itself(bench, play):
    play("all", "one")
    assert list(bench.stored()) == [bench.file]
    assert play("none", "one", strict=True) == ""
    assert "migrations of postgres/shop have changed" in play("none", "two")
    with pytest.raises(CassetteError, match=r"db_strict is on(.|\n)*have changed(.|\n)*--db-record=update"):
        play("none", "two", strict=True)


def test_an_equivalent_recording_verifies_the_cassette_and_losing_that_is_safe(bench, play):
    play("all", "one")
    play("all", "two")
    assert play("none", "one") == play("none", "two") == ""
    play("all", "three")
    assert len(bench.stored()) == 2
    assert "have changed" in play("none", "two")
    shutil.rmtree(bench.root / "_shared")
    assert "have changed" in play("none", "three")


def test_a_verification_does_not_hold_for_other_entries(bench, play):
    play("all", "one")
    play("all", "two")
    verified = {path: content for path, content in bench.stored().items() if path != bench.file}
    play("all", "one", gives="rum")
    for path, content in verified.items():  # A merge brings the other branch's lines back.
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content)
    assert "have changed" in play("none", "two")


def test_entries_that_were_merged_from_two_recordings_have_no_baseline(bench, play):
    play("all", "one")
    text = bench.file.read_text()
    bench.file.write_bytes(text.replace("SELECT 1", "SELECT 1 ").replace("\n", "\r\n").encode())
    assert play("none", "one") == ""
    bench.file.write_text(text.replace('"tea"', '"rum"', 1))
    assert "edited or merged" in play("none", "one")


def test_an_extended_cassette_has_no_baseline_if_it_was_outdated(play):
    play("all", "one")
    play("new_episodes", "one", reads=["SELECT 3"])
    assert play("none", "one") == ""
    play("new_episodes", "two", reads=["SELECT 4"])
    assert "may be outdated" in play("none", "one")
    assert "may be outdated" in play("none", "two")


def test_each_test_in_a_named_cassette_has_its_own_baseline(play):
    play("all", "one", owner="a")
    play("all", "two", owner="b")
    assert play("none", "one", owner="a") == play("none", "two", owner="b") == ""
    assert "have changed" in play("none", "two", owner="a")


@pytest.mark.parametrize("recorded_on", [None, "one"])
def test_migrations_that_cannot_be_hashed_are_reported(play, recorded_on):
    play("all", recorded_on)
    assert "cannot notice a change to the migrations of postgres/shop" in play("none", None)
    with pytest.raises(CassetteError, match="migrate_inputs"):
        play("none", None, strict=True)


def test_format_1_has_its_hashes_in_a_file_that_must_be_whole(bench, play):
    play("all", "one")
    file = make_format_1(bench, '{"test_x": {"postgres/shop": "one"}}')
    assert play("none", "one") == ""
    assert "have changed" in play("none", "two")
    play("all", "one", gives="rum")
    assert not file.exists()

    make_format_1(bench, '<<<<<<< ours\n{"test_x": {"postgres/shop": "one"}}')
    assert "missing or damaged" in play("none", "one")
    file.unlink()
    assert "missing or damaged" in play("none", "one")
    play("all", "one", gives="rum")
    assert files.read_contents(bench.path).version == 1
    assert play("none", "one") == ""


@pytest.mark.parametrize("line", ["{", "[]", '{"databases": {"a": 1}}', '{"databases": {"a": {"b": ""}}}'])
def test_a_damaged_heading_is_refused(bench, play, line):
    play("all", "one")
    first, _, *rest = bench.file.read_text().split("\n")
    bench.file.write_text("\n".join([first, f"-- baseline: {line}", *rest]))
    with pytest.raises(CassetteError, match=r"baseline.* is damaged"):
        play("none", "one")
