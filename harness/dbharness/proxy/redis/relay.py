"""Take one client's commands through its line: to the server, from the cassette, or both."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from dbharness.cassette.cassette import Cassette, CassetteMode
from dbharness.cassette.model import NOT_SQL, Effect, Json, Reply, Request
from dbharness.cassette.recorder import ConnectionRecorder
from dbharness.families.address import Target
from dbharness.proxy.encoding import restored, stored
from dbharness.proxy.protocol import ClientConnection
from dbharness.proxy.redis import commands
from dbharness.proxy.redis.broker import Broker, Message
from dbharness.proxy.redis.clients import ClientTable
from dbharness.proxy.redis.commands import Words
from dbharness.proxy.redis.upstream import State, Upstream
from dbharness.proxy.sockets import ClientSocket

_MAY_STALL = frozenset({"WAIT", "WAITAOF", "SCRIPT KILL", "FUNCTION KILL", "CLIENT UNPAUSE"})
"""These wait for another client, or free one, so they must not wait for their turn to publish."""
_LOST = Reply([{"lost": True}])


@dataclass
class History:
    """What the clients have sent to one cassette."""

    written: set[bytes] = field(default_factory=set)
    """The first arguments of the writes, which include the keys that they add to."""
    waits: set[tuple[str, str]] = field(default_factory=set)
    clients: ClientTable = field(default_factory=ClientTable)


@dataclass
class Shared:
    """What the clients of one endpoint have in common."""

    broker: Broker
    scripts: dict[bytes, bytes] = field(default_factory=dict)
    histories: WeakKeyDictionary[Cassette, History] = field(default_factory=WeakKeyDictionary)


class Relay:
    def __init__(self, link: ClientConnection, shared: Shared) -> None:
        self.link, self.shared = link, shared
        self.client = ClientSocket(link.client)
        self.upstream = Upstream(self.client)
        self.state = State(link.target("0"))
        self.line = ConnectionRecorder(link.cassettes, self.state.target)
        self.line.trusted = False

    @property
    def history(self) -> History:
        cassette, histories = self.link.cassettes.current, self.shared.histories
        return histories.get(cassette) or histories.setdefault(cassette, History())

    def select(self, target: Target) -> None:
        self.line.store, self.state = target, self.state._replace(target=target)

    def request(self, words: Words, effect: Effect, op: str = "") -> Request:
        context = "RESP3" if self.state.protocol == 3 else ""
        return Request("redis", commands.text_of(words), effect, op=op, context=context, dialect=NOT_SQL)

    def send(self, name: str, words: Words) -> Json:
        """Send a command that needs no special care."""
        effect = Effect.WRITE if self.state.multi else commands.effect_of(name)
        if effect is Effect.SHARED:
            return self.shared_entries(name, words)
        if effect is Effect.WRITE:
            self.history.written.update(word for word in words[1:3] if len(word) < 1024)
        live = functools.partial(self.run, self.state, self.link.cassettes.current, name, words)
        return self.value(self.line.exchange(self.request(words, effect), live))

    def shared_entries(self, name: str, words: Words, change: Callable[[Json], Json] | None = None) -> Json:
        """It is asked in no slot, because a new client has yet to select its own.

        `change` is applied to the server's answer, before that is stored or passed on.
        """
        state, turn = self.state._replace(target=self.link.target("")), self.link.cassettes.current
        line = ConnectionRecorder(self.link.cassettes, state.target)
        line.trusted = self.line.trusted

        def live() -> Reply:
            reply = self.run(state, turn, name, words)
            if change is None:
                return reply
            return Reply(commands.to_lines(name, words, change(self.value(reply))))

        return self.value(line.exchange(self.request(words, Effect.SHARED), live))

    def run(
        self, state: State, turn: Cassette, name: str, words: Words, queued: Sequence[Words] = ()
    ) -> Reply:
        """Run a command on the server. `queued` is what an EXEC runs."""
        broker, call = self.shared.broker, functools.partial(self.upstream.call, state, turn)
        messages: list[Message] = []
        try:
            if name == "EXEC" and state.mark:
                value, messages = broker.capture(state.target, call, [words])
                value = value[1:] if isinstance(value, list) else value
            elif broker.subscribers and not state.multi and _may_publish(name, words):
                value, messages = broker.capture(state.target, call, [broker.opening_mark, words])
            else:
                (value,) = call(
                    [words], name in _MAY_STALL or commands.seconds_to_block(name, words) is not None
                )
        except OSError:
            return _LOST
        if name == "EXEC":
            self.upstream.note_exec()
        if turn.mode is not CassetteMode.LIVE or name != "CONFIG GET":
            value = commands.settled(name, value, queued)
        lines = commands.to_lines(name, words, value)
        return Reply(lines + [{"published": [stored(part) for part in message]} for message in messages])

    def value(self, reply: Reply) -> Json:
        """The answer in a reply. What the command published is delivered."""
        if "lost" in reply.lines[0]:
            raise ConnectionResetError
        if self.shared.broker.subscribers:
            for line in reply.lines:
                if isinstance(line, dict) and "published" in line:
                    kind, channel, payload = map(restored, line["published"])
                    self.shared.broker.deliver((kind, channel, payload))
        return commands.from_lines(reply.lines)


def _may_publish(name: str, words: Words) -> bool:
    writes = commands.effect_of(name) is Effect.WRITE
    return writes and name not in _MAY_STALL and commands.seconds_to_block(name, words) is None
