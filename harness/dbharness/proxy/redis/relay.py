"""Pass one Redis client's commands through its recorder.

The recorder decides whether a request is answered by the server or by the cassette. So each request comes
with a function, called `live` here, that runs it on the server. A stored reply holds the command's answer and
the messages that it published, which are delivered to subscribers in recording and in replay alike.

In the methods here, `words` is a command with its arguments, and `name` is its name in upper case.
"""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from dbharness.cassette.cassette import Cassette, CassetteMode
from dbharness.cassette.model import NOT_SQL, Effect, Json, Reply, Request
from dbharness.cassette.recorder import ConnectionRecorder
from dbharness.families.address import Target
from dbharness.families.redis.flushing import without_flush
from dbharness.proxy.encoding import restored, stored
from dbharness.proxy.protocol import ClientConnection
from dbharness.proxy.redis import commands
from dbharness.proxy.redis.broker import Message, PubSubBroker
from dbharness.proxy.redis.clients import ClientTable
from dbharness.proxy.redis.commands import Words
from dbharness.proxy.redis.upstream import RedisSessionState, RedisUpstream
from dbharness.proxy.sockets import ClientSocket
from dbharness.proxy.upstream import UpstreamGroup

_MAY_STALL = frozenset({"WAIT", "WAITAOF", "SCRIPT KILL", "FUNCTION KILL", "CLIENT UNPAUSE"})
"""These wait for another client, or free one, so they must not wait for the broker's lock."""
_LOST = Reply([{"lost": True}])


@dataclass
class CassetteActivity:
    """What the clients have sent while one cassette was current."""

    written: set[bytes] = field(default_factory=set)
    """The first arguments of the writes, which include the keys that they add to."""
    waits: set[tuple[str, str]] = field(default_factory=set)
    """The database and the text of each blocking command that has been sent."""
    watches: int = 0
    """How many WATCH commands there have been."""
    clients: ClientTable = field(default_factory=ClientTable)
    unanswered_writes: set[threading.Event] = field(default_factory=set)
    """An event for each write that is under way. It is set once the cassette has the write."""


@dataclass
class RedisSharedState:
    """What all the clients of one server have in common."""

    broker: PubSubBroker
    upstreams: UpstreamGroup
    scripts: dict[bytes, bytes] = field(default_factory=dict)
    """The source of each Lua script that a client has sent, by its SHA-1."""
    activities: WeakKeyDictionary[Cassette, CassetteActivity] = field(default_factory=WeakKeyDictionary)


class RedisRelay:
    """The requests and the tracked state of the client of `incoming`.

    `shared` is common to its server's clients.
    """

    def __init__(self, incoming: ClientConnection, shared: RedisSharedState) -> None:
        self.incoming, self.shared = incoming, shared
        self.client = ClientSocket(incoming.client)
        self.upstream = RedisUpstream(shared.upstreams, self.client)
        self.state = RedisSessionState(incoming.target("0"))
        self.recorder = ConnectionRecorder(incoming.cassettes, self.state.target)
        self.recorder.trusted = False

    @property
    def activity(self) -> CassetteActivity:
        """What all clients have sent under the current cassette."""
        cassette, activities = self.incoming.cassettes.current, self.shared.activities
        return activities.get(cassette) or activities.setdefault(cassette, CassetteActivity())

    def select(self, target: Target) -> None:
        """Make `target` the database of the commands that follow."""
        self.recorder.store, self.state = target, self.state._replace(target=target)

    def request(self, words: Words, effect: Effect, op: str = "") -> Request:
        """Return the request for `words`.

        `effect` says whether it reads or writes, and `op` tells its variants apart.
        """
        context = "RESP3" if self.state.protocol == 3 else ""
        return Request("redis", commands.text_of(words), effect, op=op, context=context, dialect=NOT_SQL)

    def send(self, name: str, words: Words) -> Json:
        """Return the answer to the command `name` in `words`, which needs no special handling."""
        effect = Effect.WRITE if self.state.multi else commands.effect_of(name)
        if effect is Effect.SHARED:
            return self.send_shared(name, words)
        if effect is Effect.WRITE:
            self.activity.written.update(word for word in words[1:3] if len(word) < 1024)
        live = functools.partial(self.run, self.state, self.incoming.cassettes.current, name, words)
        return self.exchange(self.request(words, effect), live)

    def exchange(self, request: Request, live: Callable[[], Reply]) -> Json:
        """Return the answer to `request`, from the cassette or from `live`."""
        if request.effect is Effect.READ:
            return self.value(self.recorder.exchange(request, live))
        unanswered, answered = self.activity.unanswered_writes, threading.Event()
        unanswered.add(answered)
        try:
            return self.value(self.recorder.exchange(request, live))
        finally:
            unanswered.remove(answered)
            answered.set()

    def send_shared(self, name: str, words: Words, change: Callable[[Json], Json] | None = None) -> Json:
        """Answer the command `name` in `words` through an entry that all tests share.

        The entry belongs to no database, because a new client has yet to select its own. `change` is applied
        to the server's answer, before that is stored or passed on.
        """
        state, cassette = (
            self.state._replace(target=self.incoming.target("")),
            self.incoming.cassettes.current,
        )
        recorder = ConnectionRecorder(self.incoming.cassettes, state.target)
        recorder.trusted = self.recorder.trusted

        def live() -> Reply:
            reply = self.run(state, cassette, name, words)
            if change is None:
                return reply
            return Reply(commands.to_lines(name, words, change(self.value(reply))))

        return self.value(recorder.exchange(self.request(words, Effect.SHARED), live))

    def run(
        self,
        state: RedisSessionState,
        cassette: Cassette,
        name: str,
        words: Words,
        queued: Sequence[Words] = (),
    ) -> Reply:
        """Run the command `name` in `words` on the server, and return the reply to store.

        `state` and `cassette` are those under which the client sent it. `queued` holds the commands that an
        EXEC runs.
        """
        broker, call = self.shared.broker, functools.partial(self.upstream.call, state, cassette)
        sent = list(without_flush(words, state.target.address))
        messages: list[Message] = []
        try:
            if name == "EXEC" and state.marker:
                value, messages = broker.capture(state.target, call, [words])
                if isinstance(value, list):
                    value = value[1:]  # The first answer is the marker's.
            elif broker.subscribers and not state.multi and _may_publish(name, words):
                value, messages = broker.capture(state.target, call, [broker.begin_marker, sent])
            else:
                blocks = name in _MAY_STALL or commands.seconds_to_block(name, words) is not None
                (value,) = call([sent], blocks)
        except OSError:
            return _LOST
        if name == "EXEC":
            self.upstream.note_exec()
        if cassette.mode is not CassetteMode.LIVE or name != "CONFIG GET":
            value = commands.normalized(name, value, queued)
        lines = commands.to_lines(name, words, value)
        return Reply(lines + [{"published": [stored(part) for part in message]} for message in messages])

    def value(self, reply: Reply) -> Json:
        """Return the answer in `reply`, and deliver the messages that the command published."""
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
