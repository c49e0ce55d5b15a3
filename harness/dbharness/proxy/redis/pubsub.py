"""One client's publish and subscribe commands. They count only the subscribers of this endpoint."""

from __future__ import annotations

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.model import Effect, Json, Reply
from dbharness.proxy.encoding import stored, to_text
from dbharness.proxy.redis import resp
from dbharness.proxy.redis.broker import Subscriber
from dbharness.proxy.redis.channels import Subscription, matches, slot_in
from dbharness.proxy.redis.commands import Words
from dbharness.proxy.redis.relay import Relay

SILENT: Json = object()
"""A command's answer when it has sent its own."""
_KINDS = {"PSU": b"p", "PUN": b"p", "SSU": b"s", "SUN": b"s", "SPU": b"s"}


class PubSub:
    def __init__(self, relay: Relay) -> None:
        self._relay, self._broker = relay, relay.shared.broker
        self._me = Subscriber(relay.client)

    @property
    def is_subscribed(self) -> bool:
        return bool(self._me.subscriptions)

    @property
    def kinds(self) -> list[bytes]:
        """The kind of each of the client's subscriptions."""
        with self._broker.lock:
            return [kind for kind, _ in self._me.subscriptions]

    def subscribe(self, name: str, words: Words) -> Json:
        relay, me, target = self._relay, self._me, self._relay.state.target
        if len(words) < 2:
            return relay.send(name, words)
        kind = _KINDS.get(name[:3], b"")
        new = [
            Subscription(kind, word, relay.link.target(slot) if (slot := slot_in(word)).isdecimal() else None)
            for word in words[1:]
        ]

        relay.line.exchange(relay.request([words[0], *(one.neutral for one in new)], Effect.WRITE), Reply)
        relay.client.has_other_senders = True
        with self._broker.lock:
            me.protocol, me.trusted = relay.state.protocol, relay.line.trusted
            if me not in self._broker.subscribers:
                self._broker.subscribers.append(me)
            for one in new:
                me.subscriptions[kind, one.name] = one
                confirmation = {"push": [name.lower(), stored(one.name), me.count(kind)]}
                relay.client.queue(resp.encode(confirmation, me.protocol))
        relay.line.run_unrecorded(lambda: self._broker.listen(target))
        return SILENT

    def unsubscribe(self, name: str, words: Words) -> Json:
        me, kind = self._me, _KINDS.get(name[:3], b"")
        me.protocol = self._relay.state.protocol
        with self._broker.lock:
            names = words[1:] or [channel for other, channel in me.subscriptions if other == kind]
            for channel in names:
                me.subscriptions.pop((kind, channel), None)
                me.push(name.lower(), stored(channel), me.count(kind))
            if not names:
                me.push(name.lower(), None, me.count(kind))
        if not me.subscriptions:
            self.leave()
        return SILENT

    def leave(self) -> None:
        with self._broker.lock:
            self._me.subscriptions.clear()
            if self._me in self._broker.subscribers:
                self._broker.subscribers.remove(self._me)
        self._broker.rest()

    def publish(self, name: str, words: Words) -> Json:
        """The count is not stored: the server's includes the subscribers of other workers."""
        relay = self._relay
        state, turn = relay.state, relay.link.cassettes.current
        if len(words) != 3 or state.multi:
            return relay.send(name, words)
        kind, outsiders = _KINDS.get(name[:3], b""), 0

        def live() -> Reply:
            nonlocal outsiders
            first = relay.run(state, turn, name, words).lines[0]
            if not isinstance(first.get("value"), int):
                return Reply([first])
            if turn.mode is CassetteMode.LIVE:
                outsiders = max(0, first["value"] - len(set(self._takers(kind, words[1]))))
            return Reply()

        reply = relay.line.exchange(relay.request(words, Effect.WRITE), live)
        return (
            relay.value(reply)
            if reply.lines
            else self._broker.deliver((kind, words[1], words[2])) + outsiders
        )

    def count(self, words: Words) -> int:
        """What a PUBLISH in a transaction answers."""
        return len(self._takers(b"s" if words[0].upper() == b"SPUBLISH" else b"", words[1]))

    def _takers(self, kind: bytes, channel: bytes) -> list[tuple[bytes, bytes]]:
        return [one[:2] for one in self._broker.subscriptions() if one.takes(kind, channel)]

    def describe(self, name: str, words: Words) -> Json:
        if self._relay.state.multi:
            return self._relay.send(name, words)
        kind = b"p" if name.endswith("PAT") else b"s" if "SHARD" in name else b""
        names = [one.name for one in self._broker.subscriptions() if one.kind == kind]
        if kind == b"p":
            return len(set(names))
        if name.endswith("NUMSUB"):
            return [item for word in words[2:] for item in (stored(word), names.count(word))]
        if len(words) > 3:
            return resp.error(
                f"ERR unknown subcommand or wrong number of arguments for '{to_text(words[1])}'"
            )
        return [stored(one) for one in sorted(set(names)) if len(words) == 2 or matches(words[2], one)]
