"""Answer one Redis client's publish and subscribe commands.

The subscriptions are kept by the broker, which all clients share, so they work with no server. Counts include
only this worker's subscribers, because the server's counts depend on what other workers are doing. Each
handler takes the command's `name` in upper case and its `words`.
"""

from __future__ import annotations

import contextlib

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.model import Effect, Json, Reply
from dbharness.proxy.encoding import stored, to_text
from dbharness.proxy.redis import framing
from dbharness.proxy.redis.broker import Subscriber
from dbharness.proxy.redis.channels import Subscription, matches, slot_in
from dbharness.proxy.redis.commands import Words
from dbharness.proxy.redis.relay import RedisRelay

SILENT: Json = object()
"""What a handler returns when it has sent its answer itself."""
_KINDS = {"PSU": b"p", "PUN": b"p", "SSU": b"s", "SUN": b"s", "SPU": b"s"}


class PubSubCommands:
    """The publish and subscribe handlers for the client of `relay`."""

    def __init__(self, relay: RedisRelay) -> None:
        self._relay, self._broker = relay, relay.shared.broker
        self._subscriber = Subscriber(relay.client)

    @property
    def is_subscribed(self) -> bool:
        """Whether the client has any subscription."""
        return bool(self._subscriber.subscriptions)

    @property
    def kinds(self) -> list[bytes]:
        """The kind of each of the client's subscriptions."""
        with self._broker.lock:
            return [kind for kind, _ in self._subscriber.subscriptions]

    def subscribe(self, name: str, words: Words) -> Json:
        """Subscribe to the channels or patterns in `words`, and confirm each. `name` gives their kind."""
        relay, subscriber, target = self._relay, self._subscriber, self._relay.state.target
        if len(words) < 2:
            return relay.send(name, words)
        kind = _KINDS.get(name[:3], b"")
        new = []
        for word in words[1:]:
            slot = slot_in(word)
            slot_target = relay.incoming.target(slot) if slot.isdecimal() else None
            new.append(Subscription(kind, word, slot_target))

        with self._as_one_step():
            relay.recorder.exchange(
                relay.request([words[0], *(one.stored_name for one in new)], Effect.WRITE), Reply
            )
            relay.client.has_other_senders = True
            with self._broker.lock:
                subscriber.protocol, subscriber.trusted = relay.state.protocol, relay.recorder.trusted
                if subscriber not in self._broker.subscribers:
                    self._broker.subscribers.append(subscriber)
                for one in new:
                    subscriber.subscriptions[kind, one.name] = one
                    confirmation = {"push": [name.lower(), stored(one.name), subscriber.count(kind)]}
                    relay.client.queue(framing.encode(confirmation, subscriber.protocol))
        relay.recorder.run_unrecorded(lambda: self._broker.listen(target))
        return SILENT

    def unsubscribe(self, name: str, words: Words) -> Json:
        """End the subscriptions in `words`, or all of the kind that `name` gives, and confirm each."""
        subscriber, kind = self._subscriber, _KINDS.get(name[:3], b"")
        subscriber.protocol = self._relay.state.protocol
        with self._broker.lock:
            names = words[1:] or [channel for other, channel in subscriber.subscriptions if other == kind]
            for channel in names:
                subscriber.subscriptions.pop((kind, channel), None)
                subscriber.push(name.lower(), stored(channel), subscriber.count(kind))
            if not names:
                subscriber.push(name.lower(), None, subscriber.count(kind))
        if not subscriber.subscriptions:
            self.leave()
        return SILENT

    def leave(self) -> None:
        """End all of the client's subscriptions, without confirming them."""
        with self._broker.lock:
            self._subscriber.subscriptions.clear()
            if self._subscriber in self._broker.subscribers:
                self._broker.subscribers.remove(self._subscriber)
        self._broker.stop_if_unused()

    def publish(self, name: str, words: Words) -> Json:
        """Publish the message in `words` with the command `name`, and return how many received it.

        The count is not stored, because the server's includes the subscribers of other workers.
        """
        relay = self._relay
        state, cassette = relay.state, relay.incoming.cassettes.current
        if len(words) != 3 or state.multi:
            return relay.send(name, words)
        kind, outsiders = _KINDS.get(name[:3], b""), 0

        def live() -> Reply:
            nonlocal outsiders
            first = relay.run(state, cassette, name, words).lines[0]
            if not isinstance(first.get("value"), int):
                return Reply([first])
            if cassette.mode is CassetteMode.LIVE:
                outsiders = max(0, first["value"] - len(set(self._receivers(kind, words[1]))))
            return Reply()

        with self._as_one_step():
            reply = relay.recorder.exchange(relay.request(words, Effect.WRITE), live)
            if reply.lines:
                return relay.value(reply)
            return self._broker.deliver((kind, words[1], words[2])) + outsiders

    def _as_one_step(self) -> contextlib.AbstractContextManager[object]:
        """In replay, keep the replies that wait for this command back until it has had its effect."""
        cassette = self._relay.incoming.cassettes.current
        return cassette.lock if cassette.mode is CassetteMode.REPLAY else contextlib.nullcontext()

    def count(self, words: Words) -> int:
        """Return the answer to the PUBLISH in `words`, which ran in a transaction."""
        return len(self._receivers(b"s" if words[0].upper() == b"SPUBLISH" else b"", words[1]))

    def _receivers(self, kind: bytes, channel: bytes) -> list[tuple[bytes, bytes]]:
        return [one[:2] for one in self._broker.subscriptions() if one.accepts(kind, channel)]

    def describe(self, name: str, words: Words) -> Json:
        """Answer the PUBSUB subcommand `name` in `words`, from the broker's subscriptions."""
        if self._relay.state.multi:
            return self._relay.send(name, words)
        if name.endswith("PAT"):
            kind = b"p"
        elif "SHARD" in name:
            kind = b"s"
        else:
            kind = b""
        names = [one.name for one in self._broker.subscriptions() if one.kind == kind]
        if kind == b"p":
            return len(set(names))
        if name.endswith("NUMSUB"):
            return [item for word in words[2:] for item in (stored(word), names.count(word))]
        if len(words) > 3:
            return framing.error(
                f"ERR unknown subcommand or wrong number of arguments for '{to_text(words[1])}'"
            )
        return [stored(one) for one in sorted(set(names)) if len(words) == 2 or matches(words[2], one)]
