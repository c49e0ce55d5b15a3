"""The lines that `db_deterministic` stores in a cassette."""

import uuid
from dataclasses import dataclass
from types import SimpleNamespace

import pytest

from dbharness.cassette.storage import files
from dbharness.cassette.storage.show import show
from dbharness.errors import CassetteError
from dbharness.plugin.distributed.uploader import CassetteUploader, deliver
from tests.cassette.bench import Bench

A, B = [{"clock": 1}, {"pid": 2}], [{"clock": 3}]


@dataclass
class Inputs:
    given: list
    needs_cassette: bool = False

    def lines(self):
        return self.given

    def same_as(self, stored):
        return list(stored) == self.given


def record(bench, lines, owner=None, mode="all"):
    with bench.run(mode, inputs=Inputs(lines), owner=owner) as db:
        db.send("SELECT 1", gives=[[1]])


def stored(bench, owner=None):
    with bench.run("none", owner=owner):
        return bench.cassette.stored_inputs()


def test_inputs_are_stored_with_the_entries_and_read_once(bench):
    assert stored(bench) is None
    assert not files.has_inputs(bench.path)
    with bench.run("all") as db:
        db.send("SELECT 1")
    assert stored(bench) == []
    assert not files.has_inputs(bench.path)
    record(bench, A)
    assert files.has_inputs(bench.path)
    assert "-- inputs: 2 lines" in show(bench.path)
    with bench.run("none") as db:
        assert bench.cassette.stored_inputs() == A
        bench.file.unlink()
        assert db.send("SELECT 1") == [[1]]


def test_inputs_alone_make_a_cassette_only_if_they_need_one(bench):
    with bench.run("all", inputs=Inputs(A, needs_cassette=True)):
        pass
    assert stored(bench) == A
    with bench.run("all", inputs=Inputs(A)):
        pass
    assert stored(bench) is None


def test_inputs_alone_are_not_written_through_a_link_out_of_the_directory(bench, tmp_path):
    (tmp_path / "outside").mkdir()
    bench.root.mkdir()
    bench.path.symlink_to(tmp_path / "outside")
    with pytest.raises(CassetteError, match="symbolic link"), bench.run("all", inputs=Inputs(A, True)):
        pass


def test_an_extended_cassette_gets_the_new_inputs(bench):
    record(bench, A)
    record(bench, B, mode="new_episodes")
    assert stored(bench) == B
    with bench.run("new_episodes", inputs=Inputs(A)) as db:
        db.send("SELECT 2")
    assert stored(bench) == A
    assert len(files.read(bench.path)) == 2


def test_each_owner_of_a_named_cassette_keeps_its_own(bench):
    record(bench, B, "t.py::b")
    record(bench, A, "t.py::a")
    assert [stored(bench, f"t.py::{name}") for name in "abc"] == [A, B, A]


@pytest.mark.parametrize("owners", [[None], ["t.py::b", "t.py::a"]])
def test_inputs_reach_the_controller(bench, tmp_path, owners):
    channel = SimpleNamespace(send=lambda message: deliver(bench.root, message))
    for number, owner in enumerate(owners):
        worker = Bench(tmp_path / f"worker{number}")
        record(worker, [{"n": number}], owner)
        CassetteUploader(worker.root, channel).send(worker.cassette.spec)
    assert [stored(bench, owner) for owner in owners] == [[{"n": n}] for n in range(len(owners))]


@pytest.mark.parametrize(("volatile", "noted"), [((), False), (["uuid"], True)])
def test_fixed_inputs_need_no_note_of_generated_values(bench, volatile, noted):
    with bench.run("all", volatile, Inputs(A)) as db:
        db.send("SELECT $1", [str(uuid.uuid4())])
    assert ('"fresh"' in bench.file.read_text()) == noted


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('{"pid": 2}', '{"pid": ', "input on line 10 is damaged"),
        ('{"pid": 2}', "[2]", "input on line 10 is damaged"),
        ('--= {"pid"', '{"pid"', "input on line 10 is damaged"),
        ("-- inputs\n", "-- inputs of 1\n", "input on line 8 is damaged"),
        ("-- inputs\n", "", "inputs are damaged"),
        ("-- has inputs\n", "", "inputs are damaged"),
    ],
)
def test_damaged_inputs_are_an_error_until_they_are_recorded_again(bench, old, new, cause):
    record(bench, A)
    bench.file.write_text(bench.file.read_text().replace(old, new))
    with pytest.raises(CassetteError, match=cause):
        stored(bench)
    record(bench, A)
    assert stored(bench) == A
