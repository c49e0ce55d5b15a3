"""The one place in a process that knows which tape is playing."""

from __future__ import annotations

from pathlib import Path

from dbharness.cassette.chatter import Chatter
from dbharness.cassette.model import Reply, Request
from dbharness.cassette.paths import SHARED
from dbharness.cassette.rewrite import NeutralNames, Rewriter
from dbharness.cassette.tape import Tape


class Deck:
    def __init__(self, directory: Path, mode: str, tape: Tape) -> None:
        self.directory = directory
        self.mode = mode
        self.tape = tape
        """Changes between tests, and around shared fixtures."""
        self.chatter = Chatter(directory / SHARED)
        self.names = NeutralNames()
        self.rewriters: list[Rewriter] = [self.names]
        self.in_flight: set[object] = set()
        """The lines that wait for an answer."""
        self.overlaps = 0
        """Grows whenever a line sends while another waits."""

    @property
    def recording(self) -> bool:
        return self.mode in ("once", "new_episodes", "all")

    def request(self, request: Request) -> Request:
        for rewriter in self.rewriters:
            request = rewriter.request(request)
        return request

    def stored(self, request: Request, reply: Reply) -> Reply:
        for rewriter in self.rewriters:
            reply = rewriter.stored(request, reply)
        return reply

    def replayed(self, request: Request, reply: Reply) -> Reply:
        for rewriter in reversed(self.rewriters):
            reply = rewriter.replayed(request, reply)
        return reply
