"""Deliver published messages among the clients that the proxy serves for one Redis server.

Subscriptions are held here, and the same code delivers a message whether it is live or replayed. One real
connection, the listener, subscribes on behalf of all clients.

Any write may publish, through a script or a keyspace notification. To learn what it published, the writer
sends it between two marker messages in one packet, which the server runs without a break. What the listener
receives between the markers is that write's doing, and never another worker's. What it receives outside them
is passed on only to a live test.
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
from dbharness.proxy.redis import framing
from dbharness.proxy.redis.channels import Subscription, slot_in, with_slot
from dbharness.proxy.redis.commands import Words
from dbharness.proxy.redis.connection import RedisServerConnection
from dbharness.proxy.sockets import LOGIN_SECONDS, ClientSocket
from dbharness.threads import start_thread

Message = tuple[bytes, bytes, bytes]
"""A published message: its kind, its channel and its payload."""


@dataclass(eq=False)
class Subscriber:
    """A client with its subscriptions, by kind and name. It is `trusted` if it gave the right password."""

    client: ClientSocket
    protocol: int = 2
    trusted: bool = False
    subscriptions: dict[tuple[bytes, bytes], Subscription] = field(default_factory=dict)

    def push(self, *items: Json) -> None:
        """Send `items` to the client as a push message."""
        self.client.send(framing.encode({"push": list(items)}, self.protocol))

    def push_message(self, subscription: Subscription, channel: bytes, payload: bytes) -> None:
        """Send the `payload` that was published on `channel`, in the form that `subscription` expects."""
        slot = slot_in(channel).rpartition("/")[2]
        if subscription.target:
            slot = slot_in(subscription.name)
        items: list[Json] = [subscription.kind.decode() + "message"]
        if subscription.kind == b"p":
            items.append(stored(subscription.name))
        self.push(*items, stored(with_slot(channel, slot)), stored(payload))

    def count(self, kind: bytes) -> int:
        """Return the number of subscriptions that Redis reports for `kind`.

        Shard channels are counted apart.
        """
        return sum((other == b"s") == (kind == b"s") for other, _ in self.subscriptions)


class PubSubBroker:
    """The subscriptions of one server's clients. `incoming` is the connection of any one of them."""

    def __init__(self, incoming: ClientConnection) -> None:
        self.lock = threading.RLock()
        self.subscribers: list[Subscriber] = []
        self._cassettes = incoming.cassettes
        self._recorder = ConnectionRecorder(incoming.cassettes, incoming.target(""))
        self._marker_channel = f"dbharness:mark:{secrets.token_hex(8)}".encode()
        self.begin_marker: Words = (b"PUBLISH", self._marker_channel, b"begin")
        self._listener_lock = threading.RLock()
        self._listener: RedisServerConnection | None = None
        self._batches: queue.SimpleQueue[list[Message] | None] = queue.SimpleQueue()
        self._server_subscriptions: set[tuple[bytes, bytes]] = set()
        self._labels: dict[str, str] = {}

    def _connected(self) -> list[Subscriber]:
        """Return the subscribers, without those whose threads have yet to notice that the client has left."""
        return [subscriber for subscriber in self.subscribers if not subscriber.client.has_left()]

    def subscriptions(self) -> list[Subscription]:
        """Return the subscriptions of all connected clients."""
        with self.lock:
            return [one for subscriber in self._connected() for one in subscriber.subscriptions.values()]

    def deliver(self, message: Message) -> int:
        """Send `message` to its subscribers, and return how many subscriptions received it."""
        kind, channel, payload = message
        count = 0
        needs_server = self._cassettes.current.mode.needs_server
        with self.lock:
            for subscriber in self._connected():
                for one in subscriber.subscriptions.values():
                    if one.accepts(kind, channel) and (subscriber.trusted or not needs_server):
                        subscriber.push_message(one, channel, payload)
                        count += 1
        return count

    def listen(self, target: Target) -> None:
        """Make the listener's subscriptions on the server of `target` the same as the clients'."""
        with self._listener_lock:
            wanted = {(b"", self._marker_channel)}
            with self.lock:
                trusted = [one for s in self._connected() if s.trusted for one in s.subscriptions.values()]
            for one in trusted:
                wanted.add((one.kind, one.server_name()))
                if one.target is not None:
                    self._labels[one.target.address().database] = one.target.label
            address = target.address()
            self._labels[address.database] = target.label
            if self._listener is None:
                self._listener, self._server_subscriptions, self._batches = (
                    RedisServerConnection(address),
                    set(),
                    queue.SimpleQueue(),
                )
                work = functools.partial(self._read_messages, self._listener, self._batches)
                start_thread("redis-listener", work, inherit_context=False)
            if wanted != self._server_subscriptions:
                changes = [[kind + b"subscribe", name] for kind, name in wanted - self._server_subscriptions]
                changes += [
                    [kind + b"unsubscribe", name] for kind, name in self._server_subscriptions - wanted
                ]
                self._listener.send([*changes, [b"PING"]])
                self._server_subscriptions = wanted
                self._next_batch()

    def stop_if_unused(self) -> None:
        """Stop listening if no client is subscribed, so that the server counts no one."""
        if self._listener is not None and self._listener_lock.acquire(blocking=False):
            if not self.subscribers:
                self.close()
            self._listener_lock.release()

    def capture(
        self, target: Target, call: Callable[[Sequence[Words]], list[Json]], commands: Sequence[Words]
    ) -> tuple[Json, list[Message]]:
        """Run a write, and return its reply and the messages that it published.

        `commands` ends with the write, and `begin_marker` must run before it. `call` sends commands on the
        writer's connection, to the server of `target`.
        """
        with self._listener_lock:
            self.listen(target)
            *_, value, marker_reply = call([*commands, [b"PUBLISH", self._marker_channel, b"end"]])
            if framing.is_a(marker_reply, "error"):
                return value, []
            return value, self._next_batch()

    def _next_batch(self) -> list[Message]:
        with contextlib.suppress(queue.Empty):
            if (batch := self._batches.get(timeout=LOGIN_SECONDS)) is not None:
                return batch
        self.close()
        raise ServerError(
            "Redis has ended or refused the subscriptions. Check its log and the account's ACL."
        )

    def _read_messages(
        self, listener: RedisServerConnection, batches: queue.SimpleQueue[list[Message] | None]
    ) -> None:
        """Read from `listener` until it closes.

        A list goes into `batches` for each PING and each pair of markers, and `None` goes in at the end.
        """
        captured: list[Message] | None = None
        routes: dict[bytes, Json] = {}
        with contextlib.suppress(OSError, ValueError, ProtocolError):
            while isinstance(frame := listener.read(), list):
                if frame[0] == "pong":
                    routes.clear()
                    batches.put([])
                if not frame[0].endswith("message"):
                    continue
                channel, payload = restored(frame[-2]), restored(frame[-1])
                if channel == self._marker_channel:
                    if frame[0] == "message":
                        routes.clear()
                        if payload == b"end":
                            batches.put(captured or [])
                        captured = [] if payload == b"begin" else None
                    continue
                kind = b"s" if frame[0] == "smessage" else b""
                # The server sends a copy for each subscription that fits. One of them will do.
                if routes.setdefault(kind + b" " + channel, frame[:-2]) == frame[:-2]:
                    self._handle_message((kind, channel, payload), captured)
        if self._listener is listener:
            self._listener = None
        batches.put(None)
        listener.close()

    def _handle_message(self, message: Message, captured: list[Message] | None) -> None:
        kind, channel, payload = message
        slot, mode = slot_in(channel), self._cassettes.current.mode
        if channel.startswith(b"dbharness:") or (slot and slot not in self._labels):
            return
        message = kind, with_slot(channel, self._labels.get(slot, "")), payload
        if captured is not None:
            captured.append(message)
        elif mode is CassetteMode.LIVE:
            self.deliver(message)
        elif (
            mode is CassetteMode.RECORD
            and slot
            and (payload == b"expired" or channel.endswith(b"__:expired"))
        ):
            self._recorder.refuse("it subscribes to the expiry of a key, which no command causes")

    def close(self) -> None:
        """Close the listener, if it is open."""
        listener, self._listener = self._listener, None
        if listener is not None:
            listener.close()
