"""Record and replay the Redis commands that wait for data, such as BLPOP.

A cassette notes once that the command was sent, and then each answer that brought data. How often a
background consumer timed out, and whether it was still waiting when the test ended, depends on timing and is
not stored. In replay, data that the test itself provided is held back until the test has written to the key.
"""

from __future__ import annotations

import functools
import math
import time

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.model import Effect, Json, Reply, Request
from dbharness.proxy.redis import commands
from dbharness.proxy.redis.commands import Words
from dbharness.proxy.redis.relay import RedisRelay
from dbharness.proxy.sockets import ClientLeftError
from dbharness.senders.connections import sender_of_request

MAX_WAIT_SECONDS = 30.0
"""Seconds after which a replayed wait, if the cassette has no answer for it, is a miss."""
_HELD_BACK_SECONDS = 2.0
_POLL = 0.002
_NOTHING: Json = {"null": "array"}
_AFTER_WRITE, _TIMED_OUT = "after a write", "timed out"


def send(relay: RedisRelay, name: str, words: Words, seconds: float) -> Json:
    """Answer the blocking command `name` in `words` for the client of `relay`. Its timeout is `seconds`."""
    recorder = relay.recorder
    wait = relay.request(words, Effect.READ, "wait")
    if (key := (recorder.store.label, wait.text)) not in relay.activity.waits:
        relay.activity.waits.add(key)
        _note_wait(relay, wait)
    return _live(relay, name, words) if recorder.is_synced else _replayed(relay, name, words, seconds)


def _note_wait(relay: RedisRelay, wait: Request) -> None:
    """Store or match the entry which says that the command was sent.

    The command races the write that it waits for, so its place among the other requests is not checked. The
    place of its answer is.
    """
    relay.recorder.exchange(wait, Reply, anywhere=True)


def _request_for_data(relay: RedisRelay, name: str, words: Words) -> Request:
    was_written = not relay.activity.written.isdisjoint(commands.awaited_keys(name, words))
    return relay.request(words, commands.effect_of(name), _AFTER_WRITE if was_written else "")


def _live(relay: RedisRelay, name: str, words: Words) -> Json:
    recorder, cassettes = relay.recorder, relay.incoming.cassettes
    reply = recorder.run_unrecorded(functools.partial(relay.run, relay.state, cassettes.current, name, words))
    assert reply is not None
    if not recorder.is_synced:
        raise ClientLeftError  # A test that is replayed has begun. A consumer will connect again.
    if reply.lines[0] in ({"value": None}, {"value": _NOTHING}):
        if not cassettes.current.is_alone(sender_of_request()):
            return relay.value(reply)
        request = relay.request(words, Effect.READ, _TIMED_OUT)
    else:
        # The server answers a write and the wait that it ends at the same moment. The write is stored first.
        for answered in relay.activity.unanswered_writes.copy():
            answered.wait(_HELD_BACK_SECONDS)
        request = _request_for_data(relay, name, words)
    return relay.value(recorder.exchange(request, lambda: reply))


def _replayed(relay: RedisRelay, name: str, words: Words, seconds: float) -> Json:
    recorder, cassettes = relay.recorder, relay.incoming.cassettes
    cassette, started = cassettes.current, time.monotonic()
    timed_out = relay.request(words, Effect.READ, _TIMED_OUT)
    relay.client.send()
    while not recorder.holds(request := _request_for_data(relay, name, words), at_once=True):
        if recorder.is_synced:
            return send(relay, name, words, seconds)
        if cassettes.current is not cassette:
            cassette, started = cassettes.current, time.monotonic()
        alone, waited = cassette.is_alone(sender_of_request()), time.monotonic() - started
        if (alone or waited >= seconds) and recorder.holds(timed_out):
            return relay.value(recorder.exchange(timed_out, lambda: Reply([{"value": _NOTHING}])))
        if waited >= min(seconds, _HELD_BACK_SECONDS) and recorder.holds(request):
            words = commands.with_short_timeout(name, words)
            break  # The recorder goes on waiting for the writes before it, and can tell if they never come.
        if waited >= seconds and not alone:
            return _NOTHING
        overdue = waited >= min(seconds, MAX_WAIT_SECONDS) and (alone or seconds == math.inf)
        if overdue or (alone and cassette.mode is CassetteMode.EXTEND):
            break
        time.sleep(min(_POLL + waited / 20, 0.05))
        if relay.client.has_left():  # This comes last, because the next test may have begun during the sleep.
            raise ClientLeftError
    else:
        words = commands.with_short_timeout(name, words)  # If the server has to catch up, that must not hang.
    return relay.value(
        recorder.exchange(request, functools.partial(relay.run, relay.state, cassette, name, words))
    )
