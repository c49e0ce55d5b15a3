"""Publish and subscribe among the clients of one endpoint.

Subscriptions are held here, and the same code delivers a message whether it is live or replayed. One real
connection listens for them all. To learn what a write published, the writer sends it between two marks in one
packet, which the server runs without a break: what the listener hears between them is that write's doing, and
never another worker's. What it hears outside them is passed on only to a test that is not on cassette.
"""

from __future__ import annotations

import contextlib
import functools
import queue
import secrets
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.model import Json
from dbharness.cassette.recorder import ConnectionRecorder
from dbharness.errors import ServerError
from dbharness.families.address import Target
from dbharness.proxy.encoding import ProtocolError, restored, stored
from dbharness.proxy.protocol import ClientConnection
from dbharness.proxy.redis import resp
from dbharness.proxy.redis.channels import Subscription, slot_in, with_slot
from dbharness.proxy.redis.commands import Words
from dbharness.proxy.redis.upstream import Connection
from dbharness.proxy.sockets import LOGIN_SECONDS, ClientSocket
from dbharness.threads import start_thread

Message = tuple[bytes, bytes, bytes]
"""The kind, the channel and the payload."""


@dataclass(eq=False)
class Subscriber:
    client: ClientSocket
    protocol: int = 2
    trusted: bool = False
    subscriptions: dict[tuple[bytes, bytes], Subscription] = field(default_factory=dict)

    def push(self, *items: Json) -> None:
        self.client.send(resp.encode({"push": list(items)}, self.protocol))

    def count(self, kind: bytes) -> int:
        return sum((other == b"s") == (kind == b"s") for other, _ in self.subscriptions)


class Broker:
    def __init__(self, link: ClientConnection) -> None:
        self.lock = threading.RLock()
        self.subscribers: list[Subscriber] = []
        self._cassettes = link.cassettes
        self._line = ConnectionRecorder(link.cassettes, link.target(""))
        self._mark = f"dbharness:mark:{secrets.token_hex(8)}".encode()
        self.opening_mark: Words = (b"PUBLISH", self._mark, b"begin")
        self._turn = threading.RLock()
        self._listener: Connection | None = None
        self._heard: queue.SimpleQueue[list[Message] | None] = queue.SimpleQueue()
        self._real: set[tuple[bytes, bytes]] = set()
        self._specs: dict[str, str] = {}

    def _present(self) -> list[Subscriber]:
        """Without those whose threads have yet to notice that the client has left."""
        return [subscriber for subscriber in self.subscribers if not subscriber.client.has_left()]

    def subscriptions(self) -> list[Subscription]:
        with self.lock:
            return [one for subscriber in self._present() for one in subscriber.subscriptions.values()]

    def deliver(self, message: Message) -> int:
        """Returns how many subscriptions took it."""
        kind, channel, payload = message
        count, real = 0, self._cassettes.current.mode.needs_server
        with self.lock:
            for subscriber in self._present():
                for one in subscriber.subscriptions.values():
                    if one.takes(kind, channel) and (subscriber.trusted or not real):
                        slot = slot_in(one.name) if one.target else slot_in(channel).rpartition("/")[2]
                        pattern = [stored(one.name)] if one.kind == b"p" else []
                        name = stored(with_slot(channel, slot))
                        subscriber.push(one.kind.decode() + "message", *pattern, name, stored(payload))
                        count += 1
        return count

    def listen(self, target: Target) -> None:
        """Have the real subscriptions be those of the clients."""
        with self._turn:
            wanted = {(b"", self._mark)}
            with self.lock:
                trusted = [one for s in self._present() if s.trusted for one in s.subscriptions.values()]
            for one in trusted:
                wanted.add((one.kind, one.real()))
                if one.target is not None:
                    self._specs[one.target.address().database] = one.target.label
            address = target.address()
            self._specs[address.database] = target.label
            if self._listener is None:
                self._listener, self._real, self._heard = Connection(address), set(), queue.SimpleQueue()
                work = functools.partial(self._run, self._listener, self._heard)
                start_thread("redis-listener", work, inherit_context=False)
            if wanted != self._real:
                changes = [[kind + b"subscribe", name] for kind, name in wanted - self._real]
                changes += [[kind + b"unsubscribe", name] for kind, name in self._real - wanted]
                self._listener.send([*changes, [b"PING"]])
                self._real = wanted
                self._next()

    def rest(self) -> None:
        """Stop listening if no client is subscribed, so that the server counts no one."""
        if self._listener is not None and self._turn.acquire(blocking=False):
            if not self.subscribers:
                self.close()
            self._turn.release()

    def capture(
        self, target: Target, call: Callable[[Sequence[Words]], list[Json]], commands: Sequence[Words]
    ) -> tuple[Json, list[Message]]:
        """Run a write that follows `opening_mark`. Returns its reply, and what it published."""
        with self._turn:
            self.listen(target)
            *_, value, marked = call([*commands, [b"PUBLISH", self._mark, b"end"]])
            return value, [] if resp.is_a(marked, "error") else self._next()

    def _next(self) -> list[Message]:
        with contextlib.suppress(queue.Empty):
            if (heard := self._heard.get(timeout=LOGIN_SECONDS)) is not None:
                return heard
        self.close()
        raise ServerError(
            "Redis has ended or refused the subscriptions. Check its log and the account's ACL."
        )

    def _run(self, listener: Connection, heard: queue.SimpleQueue[list[Message] | None]) -> None:
        marked: list[Message] | None = None
        routes: dict[bytes, Json] = {}
        with contextlib.suppress(OSError, ValueError, ProtocolError):
            while isinstance(frame := listener.read(), list):
                if frame[0] == "pong":
                    routes.clear()
                    heard.put([])
                if not frame[0].endswith("message"):
                    continue
                channel, payload = restored(frame[-2]), restored(frame[-1])
                if channel == self._mark:
                    if frame[0] == "message":
                        routes.clear()
                        if payload == b"end":
                            heard.put(marked or [])
                        marked = [] if payload == b"begin" else None
                    continue
                kind = b"s" if frame[0] == "smessage" else b""
                # The server sends a copy for each subscription that fits. One of them will do.
                if routes.setdefault(kind + b" " + channel, frame[:-2]) == frame[:-2]:
                    self._hear((kind, channel, payload), marked)
        if self._listener is listener:
            self._listener = None
        heard.put(None)
        listener.close()

    def _hear(self, message: Message, marked: list[Message] | None) -> None:
        kind, channel, payload = message
        slot, mode = slot_in(channel), self._cassettes.current.mode
        if channel.startswith(b"dbharness:") or (slot and slot not in self._specs):
            return
        message = kind, with_slot(channel, self._specs.get(slot, "")), payload
        if marked is not None:
            marked.append(message)
        elif mode is CassetteMode.LIVE:
            self.deliver(message)
        elif (
            mode is CassetteMode.RECORD
            and slot
            and (payload == b"expired" or channel.endswith(b"__:expired"))
        ):
            self._line.refuse("it subscribes to the expiry of a key, which no command causes")

    def close(self) -> None:
        listener, self._listener = self._listener, None
        if listener is not None:
            listener.close()
