"""Record and replay Lua scripts, whether or not the server has them cached.

What the server has cached depends on earlier tests. So the proxy keeps the source of each script that a
client of this process has sent, and a cassette holds each call as an EVAL with that source. For a test that
uses a cassette, only those scripts exist, whatever the server has.

Each handler takes the client's `relay`, the command's `name` in upper case, and its `words`.
"""

from __future__ import annotations

import hashlib

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.model import Effect, Json, Reply
from dbharness.proxy.redis import framing
from dbharness.proxy.redis.commands import Words
from dbharness.proxy.redis.relay import RedisRelay


def _digest(source: bytes) -> bytes:
    return hashlib.sha1(source, usedforsecurity=False).hexdigest().encode()


def evaluate(relay: RedisRelay, name: str, words: Words) -> Json:
    """Answer EVAL, and keep the script's source."""
    if len(words) > 1:
        relay.shared.scripts[_digest(words[1])] = words[1]
    return relay.send(name, words)


def evaluate_known(relay: RedisRelay, name: str, words: Words) -> Json:
    """Answer EVALSHA, as an EVAL if the source is known."""
    source = relay.shared.scripts.get(words[1].lower()) if len(words) > 1 else None
    if source is not None:
        name = name.replace("SHA", "")
        return relay.send(name, [name.encode(), source, *words[2:]])
    if relay.recorder.mode is CassetteMode.LIVE or relay.state.multi or len(words) < 3:
        return relay.send(name, words)
    return framing.error("NOSCRIPT No matching script. Please use EVAL.")


def load(relay: RedisRelay, name: str, words: Words) -> Json:
    """Answer SCRIPT LOAD, and keep the source. Only a load that fails is stored."""
    recorder, state, cassette = relay.recorder, relay.state, relay.incoming.cassettes.current
    if len(words) != 3 or state.multi:
        return relay.send(name, words)
    reply = recorder.run_unrecorded(lambda: relay.run(state, cassette, name, words))
    request = relay.request(words, Effect.READ)
    failed_now = reply is not None and not isinstance(reply.lines[0].get("value"), str)
    failed_when_recorded = reply is None and recorder.holds(request)
    if failed_now or failed_when_recorded:
        return relay.value(recorder.exchange(request, lambda: reply or Reply()))
    digest = _digest(words[2])
    relay.shared.scripts[digest] = words[2]
    return digest.decode()


def exists(relay: RedisRelay, name: str, words: Words) -> Json:
    """Answer SCRIPT EXISTS, from the known sources unless the test is live."""
    if relay.recorder.mode is CassetteMode.LIVE or relay.state.multi or len(words) < 3:
        return relay.send(name, words)
    return [int(digest.lower() in relay.shared.scripts) for digest in words[2:]]


def flush(relay: RedisRelay, name: str, words: Words) -> Json:
    """Answer SCRIPT FLUSH, and forget the known sources."""
    relay.shared.scripts.clear()
    return relay.send(name, words)


HANDLERS = {
    "EVAL": evaluate,
    "EVAL_RO": evaluate,
    "EVALSHA": evaluate_known,
    "EVALSHA_RO": evaluate_known,
    "SCRIPT LOAD": load,
    "SCRIPT EXISTS": exists,
    "SCRIPT FLUSH": flush,
}
