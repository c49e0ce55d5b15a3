"""Read one Redis client's commands and send their answers, until the client leaves.

The session looks each command's name up in its tables of handlers, and passes any other command to its
`RedisRelay`. Commands that only set up or check a connection are answered here and not stored, because
whether a client sends them depends on whether its connection is new. Nothing reaches the server for a client
that has not given the proxy's password.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.matching.state_facts import WATCHES
from dbharness.cassette.model import Effect, Json, Reply, Request
from dbharness.errors import HarnessError
from dbharness.families import runtime
from dbharness.families.address import Target
from dbharness.proxy.encoding import ProtocolError, stored, to_text
from dbharness.proxy.protocol import ClientConnection
from dbharness.proxy.redis import blocking, clients, commands, framing, login, scripts, server_info
from dbharness.proxy.redis.commands import Words
from dbharness.proxy.redis.framing import OK, error
from dbharness.proxy.redis.pubsub import SILENT, PubSubCommands
from dbharness.proxy.redis.relay import RedisRelay, RedisSharedState
from dbharness.proxy.redis.upstream import RedisSessionState
from dbharness.senders import connections

Handler = Callable[[str, Words], Json]
"""Answers a command, given its name and its words."""

_SUBSCRIBE = ("SUBSCRIBE", "PSUBSCRIBE", "SSUBSCRIBE")
_UNSUBSCRIBE = ("UNSUBSCRIBE", "PUNSUBSCRIBE", "SUNSUBSCRIBE")
_COUNTS = ("CHANNELS", "NUMPAT", "NUMSUB", "SHARDCHANNELS", "SHARDNUMSUB")
_BEFORE_LOGIN = frozenset({"AUTH", "HELLO", "QUIT", "RESET"})
_WHILE_SUBSCRIBED = frozenset({*_SUBSCRIBE, *_UNSUBSCRIBE, "PING", "QUIT", "RESET"})
_NEVER_QUEUED = frozenset({*_SUBSCRIBE, *_UNSUBSCRIBE, "AUTH", "HELLO", "CLIENT REPLY", "MONITOR"})
_NOT_A_NUMBER = error("ERR value is not an integer or out of range")
_WORD_COUNTS = {"MULTI": 1, "DISCARD": 1, "UNWATCH": 1, "RESET": 1, "CLIENT ID": 2, "CLIENT GETNAME": 2}
"""The only valid lengths of these commands, which the proxy otherwise answers itself."""
_multis = itertools.count(1)


class RedisSession:
    """The conversation with the client of `incoming`.

    `shared` is common to its server's clients, and `number` is the id that `HELLO` reports.
    """

    def __init__(self, incoming: ClientConnection, shared: RedisSharedState, number: int) -> None:
        self.relay = relay = RedisRelay(incoming, shared)
        self._incoming, self._recorder = incoming, relay.recorder
        self._pubsub = pubsub = PubSubCommands(relay)
        self._queued: list[Words] = []
        self._watches: list[int] = []
        """The state's `watch` at each WATCH: those with its present value are in force."""
        self._watch_numbers: list[int] = []
        """For each of `_watches`, how many WATCH commands its cassette had seen by then."""
        relay.recorder.tracker.protocol_state = self._watches_in_force
        self._unanswered = 0.0
        """How many of the next replies the client has asked not to get."""
        self._streams = False
        """Whether the server may send data unasked, as after MONITOR."""
        self.last_command = ""
        self.library: dict[bytes, bytes] = {}
        """What the client has said of itself with CLIENT SETINFO."""
        self._local: dict[str, Handler] = {
            "PING": self._ping,
            "ECHO": lambda name, words: stored(words[1]) if len(words) == 2 else relay.send(name, words),
            "WATCH": self._watch,
            "UNWATCH": self._unwatch,
            "CLIENT ID": self._client_id,
            "INFO": partial(server_info.send, relay),
            "CLIENT GETNAME": lambda name, words: stored(relay.state.name) or None,
            "CLIENT SETNAME": self._set_name,
            "CLIENT SETINFO": self._set_info,
            "CLIENT MAINT_NOTIFICATIONS": lambda name, words: error("ERR unknown subcommand"),
        }
        """The commands that the proxy answers itself outside MULTI. Inside it they are queued."""
        self._handlers: dict[str, Handler] = {
            "AUTH": lambda name, words: login.auth(relay, words),
            "HELLO": lambda name, words: login.hello(relay, words, number),
            "QUIT": self._quit,
            "RESET": self._reset,
            "SELECT": self._select,
            "MOVE": self._move,
            "COPY": self._move,
            "FLUSHALL": self._flush_all,
            "MULTI": self._multi,
            "EXEC": self._exec,
            "DISCARD": self._discard,
            "CLIENT REPLY": self._reply_mode,
            "CONFIG SET": self._configure,
            "PUBLISH": pubsub.publish,
            "SPUBLISH": pubsub.publish,
            **dict.fromkeys(_SUBSCRIBE, pubsub.subscribe),
            **dict.fromkeys(_UNSUBSCRIBE, pubsub.unsubscribe),
            **{f"PUBSUB {name}": pubsub.describe for name in _COUNTS},
            **dict.fromkeys(commands.UNREPLAYABLE, self._unreplayable),
            "CLIENT INFO": self._describe_clients,
            "CLIENT LIST": self._describe_clients,
            **dict.fromkeys(commands.FORBIDDEN, lambda name, words: self._forbid(commands.FORBIDDEN[name])),
            **{name: partial(handler, relay) for name, handler in scripts.HANDLERS.items()},
        }

    @property
    def _is_live(self) -> bool:
        return self._recorder.mode is CassetteMode.LIVE

    @property
    def subscription_kinds(self) -> list[bytes]:
        """The kind of each of the client's subscriptions."""
        return self._pubsub.kinds

    def run(self) -> None:
        """Serve the client until it leaves."""
        client, parser = self.relay.client, framing.CommandParser()
        try:
            while True:
                if self._streams:
                    self._forward_stream()
                parser.feed(client.receive())
                while (words := parser.next()) is not None:
                    value = self._answer(words)
                    if self._unanswered:
                        self._unanswered -= 1
                    elif value is not SILENT:
                        client.queue(framing.encode(value, self.relay.state.protocol))
        except ProtocolError as problem:
            client.queue(framing.encode(error(f"ERR Protocol error: {problem}"), 2))
        finally:
            client.send()
            self._pubsub.leave()
            self._recorder.close(self.relay.upstream.close)

    def _answer(self, words: Words) -> Json:
        relay, name = self.relay, commands.name_of(words)
        self.last_command = name
        relay.activity.clients.add(self)
        connections.wait_for_subscriptions()
        if login.is_missing(relay) and name not in _BEFORE_LOGIN:
            return login.NO_LOGIN
        if relay.state.protocol == 2 and self._pubsub.is_subscribed and name not in _WHILE_SUBSCRIBED:
            return error(f"ERR Can't execute '{name.lower()}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING")
        try:
            if len(words) != _WORD_COUNTS.get(name, len(words)):
                return relay.send(name, words)  # The server refuses it, which also fails an open MULTI.
            if not relay.state.multi:
                if handler := self._handlers.get(name) or self._local.get(name):
                    return handler(name, words)
                seconds = commands.seconds_to_block(name, words)
                if seconds is not None:
                    return blocking.send(relay, name, words, seconds)
                return relay.send(name, words)
            if name in _NEVER_QUEUED:
                return self._forbid(f"The harness's proxy cannot queue {name}. Send it outside MULTI.")
            value = self._handlers.get(name, relay.send)(name, words)
            if value == {"status": "QUEUED"}:
                self._queued.append(words)
            return value
        except HarnessError as problem:
            self._incoming.cassettes.current.fail(problem)
            return error(f"ERR {type(problem).__name__}: {problem}")

    def _forbid(self, reason: str) -> Json:
        raise HarnessError(reason)

    def _forward_stream(self) -> None:
        """Pass on what the server sends unasked after MONITOR or CLIENT TRACKING, until the client sends
        more.
        """
        client, connection = self.relay.client, self.relay.upstream.connection
        client.send()
        while connection is not None:
            while (value := connection.read_ready()) is not framing.MORE:
                if not self._is_live:
                    raise ConnectionResetError
                client.send(framing.encode(value, self.relay.state.protocol))
            if client.wait(connection.socket):
                return

    # The connection

    def _ping(self, name: str, words: Words) -> Json:
        relay = self.relay
        if relay.state.protocol == 2 and self._pubsub.is_subscribed:
            return ["pong", stored(words[1]) if len(words) > 1 else ""]
        if self._is_live or len(words) > 2:
            return relay.send(name, words)
        return stored(words[1]) if len(words) > 1 else {"status": "PONG"}

    def _set_name(self, name: str, words: Words) -> Json:
        if len(words) != 3 or any(not 32 < byte < 127 for byte in words[2]):
            return error("ERR Client names cannot contain spaces, newlines or special characters.")
        self.relay.state = self.relay.state._replace(name=words[2])
        return OK

    def _set_info(self, name: str, words: Words) -> Json:
        if len(words) == 4 and all(32 < byte < 127 for byte in words[3]):
            self.library[words[2].lower()] = words[3]
        return OK

    def _client_id(self, name: str, words: Words) -> Json:
        if self._is_live:
            return self.relay.send(name, words)
        return self.relay.activity.clients.id_of(self)

    def _describe_clients(self, name: str, words: Words) -> Json:
        if self._is_live or self.relay.state.multi:
            return self._unreplayable(name, words)
        self._incoming.cassettes.current.used = (
            True  # The summary counts the test, although nothing is stored.
        )
        answer = clients.client_info if name == "CLIENT INFO" else clients.client_list
        return answer(self.relay.activity.clients, self, words)

    def _reply_mode(self, name: str, words: Words) -> Json:
        count = {b"ON": 0, b"SKIP": max(2, self._unanswered), b"OFF": float("inf")}.get(words[-1].upper())
        if count is None:
            return error("ERR syntax error")
        self._unanswered = count
        return OK

    def _quit(self, name: str, words: Words) -> Json:
        self.relay.client.queue(framing.encode(OK, 2))
        raise EOFError

    def _reset(self, name: str, words: Words) -> Json:
        relay = self.relay
        self._pubsub.leave()
        self._recorder.end()
        self._recorder.close(relay.upstream.close)
        self._recorder.trusted, self._unanswered, self._streams = False, 0, False
        relay.state = RedisSessionState(relay.state.target)
        relay.select(self._incoming.target("0"))
        return {"status": "RESET"}

    # Slots

    def _slot(self, word: bytes) -> Target | None:
        return self._incoming.target(str(int(word))) if word.isdigit() and len(word) < 10 else None

    def _select(self, name: str, words: Words) -> Json:
        target = self._slot(words[1]) if len(words) == 2 else None
        if target is None:
            # Inside MULTI the server decides, since its refusal also affects the EXEC.
            if self.relay.state.multi and not words[-1].lstrip(b"-").isdigit():
                return self.relay.send(name, words)
            return _NOT_A_NUMBER
        value = OK
        if self.relay.state.multi:
            if not self._is_live:
                raise self._recorder.refuse("it selects another database inside MULTI")
            value = self._move(name, words)
        self.relay.select(target)
        return value

    def _move(self, name: str, words: Words) -> Json:
        """Send a command that names another database, with this worker's slot for that number."""
        relay, state, cassette = self.relay, self.relay.state, self._incoming.cassettes.current
        targets = {}
        for index in _slot_positions(name, words):
            if (target := self._slot(words[index])) is None:
                return _NOT_A_NUMBER
            targets[index] = target

        def with_slots(slot: Callable[[Target], str]) -> Words:
            return [slot(targets[i]).encode() if i in targets else word for i, word in enumerate(words)]

        def live() -> Reply:
            for target in targets.values():
                target.ensure_ready()
            return relay.run(state, cassette, name, with_slots(lambda target: target.address().database))

        request = relay.request(with_slots(lambda target: target.label.rpartition("/")[2]), Effect.WRITE)
        return relay.exchange(request, live)

    def _flush_all(self, name: str, words: Words) -> Json:
        run = runtime.current()
        if run is None or not run.holds_node_mutex:
            self._forbid("FLUSHALL would empty every worker's database. Use FLUSHDB, or mark db_node_mutex.")
        return self.relay.send(name, words)

    # Transactions

    def _multi(self, name: str, words: Words) -> Json:
        relay, broker = self.relay, self.relay.shared.broker
        if relay.state.multi:
            return error("ERR MULTI calls can not be nested")
        marker = broker.begin_marker if broker.subscribers else ()
        relay.state, self._queued = relay.state._replace(multi=next(_multis), marker=marker), []
        self._recorder.begin()
        return OK

    def _exec(self, name: str, words: Words) -> Json:
        relay, queued = self.relay, self._queued
        if not relay.state.multi:
            return error("ERR EXEC without MULTI")
        live = partial(relay.run, relay.state, self._incoming.cassettes.current, name, words, queued)
        # UNWATCH is not stored, since a client may send it from a finalizer. Its effect is.
        watches = self._watches.count(relay.state.watch)
        request = relay.request(words, Effect.COMMIT, f"after {watches} WATCH" if watches else "")
        try:
            values = relay.exchange(request, live)
        finally:
            self._discard(name, words)
        if not isinstance(values, list):
            return values
        return [
            self._pubsub.count(command) if value == commands.UNCOUNTED else value
            for command, value in zip(queued, values, strict=True)
        ]

    def _discard(self, name: str, words: Words) -> Json:
        if not self.relay.state.multi:
            return error("ERR DISCARD without MULTI")
        self.relay.state = self.relay.state.after_multi()
        self._recorder.end()
        return OK

    def _watch(self, name: str, words: Words) -> Json:
        now = self.relay.state.watch
        self._watches = [now] * (self._watches.count(now) + 1)
        self.relay.activity.watches += 1
        self._watch_numbers = [*self._watch_numbers, self.relay.activity.watches][-len(self._watches) :]
        return self.relay.send(name, words)

    def _watches_in_force(self, request: Request) -> dict[str, list[str]]:
        """Say which WATCH commands an EXEC depends on, unless they are simply the latest ones."""
        if request.effect is not Effect.COMMIT or self.relay.state.watch not in self._watches:
            return {}
        later = [self.relay.activity.watches - number for number in self._watch_numbers]
        if later[0] < len(later):
            return {}
        return {WATCHES: [f"{count} watches ago" for count in later]}

    def _unwatch(self, name: str, words: Words) -> Json:
        self.relay.state = self.relay.state._replace(watch=self.relay.state.watch + 1)
        return OK

    # What a cassette cannot hold

    def _unreplayable(self, name: str, words: Words) -> Json:
        if not self._is_live:
            raise self._recorder.refuse(f"it sends {name}, and {commands.UNREPLAYABLE[name]}")
        if name in ("MONITOR", "CLIENT TRACKING"):
            self._streams = True
        return self.relay.send(name, words)

    def _configure(self, name: str, words: Words) -> Json:
        if not self._is_live and any(commands.SECRET_SETTINGS.search(to_text(word)) for word in words[2::2]):
            raise self._recorder.refuse(
                "it sets one of the server's passwords, which the cassette would hold"
            )
        return self.relay.send(name, words)


def _slot_positions(name: str, words: Words) -> list[int]:
    """Return the indexes of the words that name a slot in a SELECT, MOVE or COPY."""
    if name == "COPY":
        return [index for index in range(4, len(words)) if words[index - 1].upper() == b"DB"]
    index = 1 if name == "SELECT" else 2
    if index < len(words):
        return [index]
    return []
