"""Drive a cassette manager as a protocol would, with answers that the test gives in place of a server's."""

import contextlib
from dataclasses import dataclass

from dbharness.cassette.cassette import Cassette, CassetteMode, CassetteSpec, mode_for
from dbharness.cassette.effects import effect_of
from dbharness.cassette.manager import CassetteManager
from dbharness.cassette.model import Effect, Reply, Request
from dbharness.cassette.recorder import ConnectionRecorder
from dbharness.cassette.storage import files
from dbharness.cassette.volatile import ids


@dataclass
class FakeDatabase:
    label: str = "postgres/shop"
    redo: bool = True
    account: str = ""

    def ensure_ready(self):
        pass


class Connection:
    def __init__(self, bench, database):
        self.bench, self.recorder = bench, ConnectionRecorder(bench.cassettes, database)

    def send(self, text, params=None, gives=(), **how):
        """The reply's lines or, if `gives` is a `Reply`, all of it."""
        reply = gives if isinstance(gives, Reply) else Reply(list(gives))
        how = {"track": "postgres", "effect": effect_of(text, "postgres"), "dialect": "postgres"} | how

        def live():
            self.bench.reached.append(text)
            return reply

        answer = self.recorder.exchange(Request(text=text, params=params, **how), live)
        return answer if isinstance(gives, Reply) else list(answer.lines)

    @contextlib.contextmanager
    def transaction(self, how="", *, commit=True):
        self.recorder.begin(how)
        try:
            yield
            if commit:
                self.send("COMMIT", effect=Effect.COMMIT)
        finally:
            self.recorder.end()


class Bench:
    def __init__(self, rootdir):
        self.rootdir, self.root = rootdir, rootdir / "cassettes"
        self.path = self.root / "test_x"
        self.file = self.path / files.MAIN
        self.prepare = lambda cassettes: None

    @contextlib.contextmanager
    def run(self, mode, volatile=(), inputs=None, owner=None):
        """One test in a process of its own, judged as the plugin judges it."""
        spec = CassetteSpec(
            owner or "test_x",
            "t.py::test_x",
            self.rootdir,
            self.path,
            named=bool(owner),
            volatile=frozenset(volatile),
        )
        self.cassette = cassette = Cassette(spec, mode_for(mode, self.path) if mode else CassetteMode.LIVE)
        cassette.inputs = inputs
        self.cassettes, self.reached = CassetteManager(self.root, mode, cassette), []
        self.prepare(self.cassettes)
        untrack = ids.track()
        try:
            yield self.connect()
        finally:
            untrack()
        cassette.check_baseline()
        if error := cassette.failures[0] if cassette.failures else cassette.unsent(final=True):
            raise error
        cassette.save(cassettes=self.cassettes)

    def connect(self, label="postgres/shop"):
        return Connection(self, FakeDatabase(label))

    def stored(self):
        return {path: path.read_bytes() for path in self.root.rglob("*") if path.is_file()}
