"""One Redis client, from its login on.

Nothing reaches the server for a client that has not given the endpoint's password. What only sets up or
checks a connection is answered here, because clients send it or not as their connections are cold or warm.
"""

from __future__ import annotations

import hmac
import itertools
from collections.abc import Callable
from functools import partial

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.model import Effect, Json, Reply
from dbharness.errors import HarnessError
from dbharness.families import runtime
from dbharness.families.address import Target
from dbharness.proxy.encoding import ProtocolError, stored, to_bytes, to_text
from dbharness.proxy.protocol import ClientConnection
from dbharness.proxy.redis import blocking, clients, commands, resp, scripts, server_info
from dbharness.proxy.redis.commands import Words
from dbharness.proxy.redis.pubsub import SILENT, PubSub
from dbharness.proxy.redis.relay import Relay, Shared
from dbharness.proxy.redis.resp import OK, error
from dbharness.proxy.redis.upstream import State

Handler = Callable[[str, Words], Json]

_SUBSCRIBE = ("SUBSCRIBE", "PSUBSCRIBE", "SSUBSCRIBE")
_UNSUBSCRIBE = ("UNSUBSCRIBE", "PUNSUBSCRIBE", "SUNSUBSCRIBE")
_COUNTS = ("CHANNELS", "NUMPAT", "NUMSUB", "SHARDCHANNELS", "SHARDNUMSUB")
_BEFORE_LOGIN = frozenset({"AUTH", "HELLO", "QUIT", "RESET"})
_WHILE_SUBSCRIBED = frozenset({*_SUBSCRIBE, *_UNSUBSCRIBE, "PING", "QUIT", "RESET"})
_NEVER_QUEUED = frozenset({*_SUBSCRIBE, *_UNSUBSCRIBE, "AUTH", "HELLO", "CLIENT REPLY", "MONITOR"})
_WRONG_PASSWORD = error("WRONGPASS invalid username-password pair or user is disabled.")
_NO_LOGIN = error("NOAUTH Authentication required.")
_NOT_A_NUMBER = error("ERR value is not an integer or out of range")
_multis = itertools.count(1)


class Session:
    def __init__(self, link: ClientConnection, shared: Shared, number: int) -> None:
        self.relay = relay = Relay(link, shared)
        self._link, self._line, self._number = link, relay.line, number
        self._pubsub = pubsub = PubSub(relay)
        self._queued: list[Words] = []
        self._watches: list[int] = []
        """The state's `watch` at each WATCH: those with its present value are in force."""
        self._unanswered = 0.0
        """How many of the next replies the client has asked not to get."""
        self._streams = False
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
        """Inside MULTI these are queued like any other command."""
        self._handlers: dict[str, Handler] = {
            "AUTH": lambda name, words: OK if self._log_in(words[-1]) else _WRONG_PASSWORD,
            "HELLO": self._hello,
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
        return self._line.mode is CassetteMode.LIVE

    @property
    def subscription_kinds(self) -> list[bytes]:
        return self._pubsub.kinds

    def run(self) -> None:
        client, parser = self.relay.client, resp.CommandParser()
        try:
            while True:
                if self._streams:
                    self._pass_on_stream()
                parser.feed(client.receive())
                while (words := parser.next()) is not None:
                    value = self._answer(words)
                    if self._unanswered:
                        self._unanswered -= 1
                    elif value is not SILENT:
                        client.queue(resp.encode(value, self.relay.state.protocol))
        except ProtocolError as problem:
            client.queue(resp.encode(error(f"ERR Protocol error: {problem}"), 2))
        finally:
            client.send()
            self._pubsub.leave()
            self._line.close(self.relay.upstream.close)

    def _answer(self, words: Words) -> Json:
        relay, name = self.relay, commands.name_of(words)
        self.last_command = name
        relay.history.clients.add(self)
        if not self._line.trusted and self._line.mode.needs_server and name not in _BEFORE_LOGIN:
            return _NO_LOGIN
        if relay.state.protocol == 2 and self._pubsub.is_subscribed and name not in _WHILE_SUBSCRIBED:
            return error(f"ERR Can't execute '{name.lower()}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING")
        try:
            if not relay.state.multi:
                if handler := self._handlers.get(name) or self._local.get(name):
                    return handler(name, words)
                seconds = commands.seconds_to_block(name, words)
                return (
                    relay.send(name, words) if seconds is None else blocking.send(relay, name, words, seconds)
                )
            if name in _NEVER_QUEUED:
                return self._forbid(f"The harness's endpoint cannot queue {name}. Send it outside MULTI.")
            value = self._handlers.get(name, relay.send)(name, words)
            if value == {"status": "QUEUED"}:
                self._queued.append(words)
            return value
        except HarnessError as problem:
            self._link.cassettes.current.fail(problem)
            return error(f"ERR {type(problem).__name__}: {problem}")

    def _forbid(self, reason: str) -> Json:
        raise HarnessError(reason)

    def _pass_on_stream(self) -> None:
        """After MONITOR or CLIENT TRACKING the server speaks unasked."""
        client, connection = self.relay.client, self.relay.upstream.connection
        client.send()
        while connection is not None:
            while (value := connection.read_ready()) is not resp.MORE:
                if not self._is_live:
                    raise ConnectionResetError
                client.send(resp.encode(value, self.relay.state.protocol))
            if client.wait(connection.socket):
                return

    # The connection

    def _log_in(self, password: bytes) -> bool:
        right = hmac.compare_digest(password, to_bytes(self._link.password))
        self._line.trusted |= right
        return right or not self._line.mode.needs_server

    def _hello(self, name: str, words: Words) -> Json:
        relay, options = self.relay, list(words[2:])
        version = words[1] if len(words) > 1 else b"%d" % relay.state.protocol
        if version not in (b"2", b"3"):
            return error("NOPROTO unsupported protocol version")
        state = relay.state._replace(protocol=int(version))
        while options:
            option = options.pop(0).upper()
            if option == b"SETNAME" and options:
                state = state._replace(name=options.pop(0))
            elif option != b"AUTH" or len(options) < 2:
                return error("ERR Syntax error in HELLO option")
            elif not self._log_in(options[1]):
                return _WRONG_PASSWORD
            else:
                del options[:2]
        if not self._line.trusted and self._line.mode.needs_server:
            return _NO_LOGIN
        before, relay.state = relay.state, state
        try:
            return commands.with_id(relay.shared_entries(name, [b"HELLO"]), self._number)
        except HarnessError:
            relay.state = before
            raise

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
        return self.relay.history.clients.id_of(self)

    def _describe_clients(self, name: str, words: Words) -> Json:
        if self._is_live or self.relay.state.multi:
            return self._unreplayable(name, words)
        self._link.cassettes.current.used = True  # The summary counts the test, although nothing is stored.
        answer = clients.client_info if name == "CLIENT INFO" else clients.client_list
        return answer(self.relay.history.clients, self, words)

    def _reply_mode(self, name: str, words: Words) -> Json:
        count = {b"ON": 0, b"SKIP": max(2, self._unanswered), b"OFF": float("inf")}.get(words[-1].upper())
        if count is None:
            return error("ERR syntax error")
        self._unanswered = count
        return OK

    def _quit(self, name: str, words: Words) -> Json:
        self.relay.client.queue(resp.encode(OK, 2))
        raise EOFError

    def _reset(self, name: str, words: Words) -> Json:
        relay = self.relay
        self._pubsub.leave()
        self._line.end()
        self._line.close(relay.upstream.close)
        self._line.trusted, self._unanswered, self._streams = False, 0, False
        relay.state = State(relay.state.target)
        relay.select(self._link.target("0"))
        return {"status": "RESET"}

    # Slots

    def _slot(self, word: bytes) -> Target | None:
        return self._link.target(str(int(word))) if word.isdigit() and len(word) < 10 else None

    def _select(self, name: str, words: Words) -> Json:
        target = self._slot(words[1]) if len(words) == 2 else None
        if target is None:
            return _NOT_A_NUMBER
        value = OK
        if self.relay.state.multi:
            if not self._is_live:
                raise self._line.refuse("it selects another database inside MULTI")
            value = self._move(name, words)
        self.relay.select(target)
        return value

    def _move(self, name: str, words: Words) -> Json:
        """Send a command that names another slot, with this worker's slot in its place."""
        relay, state, turn = self.relay, self.relay.state, self._link.cassettes.current
        places = {"SELECT": [1], "MOVE": [2]}.get(name) or [
            place for place in range(4, len(words)) if words[place - 1].upper() == b"DB"
        ]
        targets = {}
        for place in (place for place in places if place < len(words)):
            if (target := self._slot(words[place])) is None:
                return _NOT_A_NUMBER
            targets[place] = target

        def spelt(slot: Callable[[Target], str]) -> Words:
            return [slot(targets[i]).encode() if i in targets else word for i, word in enumerate(words)]

        def live() -> Reply:
            for target in targets.values():
                target.ensure_ready()
            return relay.run(state, turn, name, spelt(lambda target: target.address().database))

        request = relay.request(spelt(lambda target: target.label.rpartition("/")[2]), Effect.WRITE)
        return relay.value(self._line.exchange(request, live))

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
        mark = broker.opening_mark if broker.subscribers else ()
        relay.state, self._queued = relay.state._replace(multi=next(_multis), mark=mark), []
        self._line.begin()
        return OK

    def _exec(self, name: str, words: Words) -> Json:
        relay, queued = self.relay, self._queued
        if not relay.state.multi:
            return error("ERR EXEC without MULTI")
        live = partial(relay.run, relay.state, self._link.cassettes.current, name, words[:1], queued)
        # UNWATCH is not stored, since a client may send it from a finalizer. Its effect is.
        watches = self._watches.count(relay.state.watch)
        request = relay.request(words[:1], Effect.COMMIT, f"after {watches} WATCH" if watches else "")
        try:
            values = relay.value(self._line.exchange(request, live))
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
        self._line.end()
        return OK

    def _watch(self, name: str, words: Words) -> Json:
        now = self.relay.state.watch
        self._watches = [now] * (self._watches.count(now) + 1)
        return self.relay.send(name, words)

    def _unwatch(self, name: str, words: Words) -> Json:
        self.relay.state = self.relay.state._replace(watch=self.relay.state.watch + 1)
        return OK

    # What a cassette cannot hold

    def _unreplayable(self, name: str, words: Words) -> Json:
        if not self._is_live:
            raise self._line.refuse(f"it sends {name}, and {commands.UNREPLAYABLE[name]}")
        self._streams |= name in ("MONITOR", "CLIENT TRACKING")
        return self.relay.send(name, words)

    def _configure(self, name: str, words: Words) -> Json:
        if not self._is_live and any(commands.SECRET_SETTINGS.search(to_text(word)) for word in words[2::2]):
            raise self._line.refuse("it sets one of the server's passwords, which the cassette would hold")
        return self.relay.send(name, words)
