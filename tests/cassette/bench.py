"""Drive a deck as a protocol would, with answers that the test gives in place of a server's."""

import contextlib
from dataclasses import dataclass

from dbharness.cassette.cassette import Label, Role, Tape, role_for
from dbharness.cassette.effects import effect_of
from dbharness.cassette.manager import Deck
from dbharness.cassette.model import Effect, Reply, Request
from dbharness.cassette.recorder import Line
from dbharness.cassette.storage import files
from dbharness.cassette.volatile import ids


@dataclass
class Store:
    label: str = "postgres/shop"
    redo: bool = True
    account: str = ""

    def touch(self):
        pass


class Connection:
    def __init__(self, bench, store):
        self.bench, self.line = bench, Line(bench.deck, store)

    def send(self, text, params=None, gives=(), **how):
        """The reply's lines or, if `gives` is a `Reply`, all of it."""
        reply = gives if isinstance(gives, Reply) else Reply(list(gives))
        how = {"track": "postgres", "effect": effect_of(text, "postgres"), "dialect": "postgres"} | how

        def live():
            self.bench.reached.append(text)
            return reply

        answer = self.line.exchange(Request(text=text, params=params, **how), live)
        return answer if isinstance(gives, Reply) else list(answer.lines)

    @contextlib.contextmanager
    def transaction(self, how="", *, commit=True):
        self.line.begin(how)
        try:
            yield
            if commit:
                self.send("COMMIT", effect=Effect.COMMIT)
        finally:
            self.line.end()


class Bench:
    def __init__(self, rootdir):
        self.rootdir, self.root = rootdir, rootdir / "cassettes"
        self.path = self.root / "test_x"
        self.file = self.path / files.MAIN
        self.prepare = lambda deck: None

    @contextlib.contextmanager
    def run(self, mode, volatile=(), inputs=None, owner=None):
        """One test in a process of its own, judged as the plugin judges it."""
        label = Label(
            owner or "test_x",
            "t.py::test_x",
            self.rootdir,
            self.path,
            named=bool(owner),
            volatile=frozenset(volatile),
        )
        self.tape = tape = Tape(label, role_for(mode, self.path) if mode else Role.LIVE)
        tape.inputs = inputs
        self.deck, self.reached = Deck(self.root, mode, tape), []
        self.prepare(self.deck)
        untrack = ids.track()
        try:
            yield self.connect()
        finally:
            untrack()
        if error := tape.failures[0] if tape.failures else tape.unsent(final=True):
            raise error
        tape.save(deck=self.deck)
        self.deck.close()

    def connect(self, label="postgres/shop"):
        return Connection(self, Store(label))

    def stored(self):
        return {path: path.read_bytes() for path in self.root.rglob("*") if path.is_file()}
