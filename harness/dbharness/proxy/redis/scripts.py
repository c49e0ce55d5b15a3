"""Lua scripts. A cassette holds each call with its source, and never shows whether a script was cached.

On cassette a script is known once a client of this process has sent its source, whatever the server has.
"""

from __future__ import annotations

import hashlib

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.model import Effect, Json, Reply
from dbharness.proxy.redis import resp
from dbharness.proxy.redis.commands import Words
from dbharness.proxy.redis.relay import Relay


def _digest(source: bytes) -> bytes:
    return hashlib.sha1(source, usedforsecurity=False).hexdigest().encode()


def evaluate(relay: Relay, name: str, words: Words) -> Json:
    if len(words) > 1:
        relay.shared.scripts[_digest(words[1])] = words[1]
    return relay.send(name, words)


def evaluate_known(relay: Relay, name: str, words: Words) -> Json:
    source = relay.shared.scripts.get(words[1].lower()) if len(words) > 1 else None
    if source is not None:
        name = name.replace("SHA", "")
        return relay.send(name, [name.encode(), source, *words[2:]])
    if relay.line.mode is CassetteMode.LIVE or relay.state.multi or len(words) < 3:
        return relay.send(name, words)
    return resp.error("NOSCRIPT No matching script. Please use EVAL.")


def load(relay: Relay, name: str, words: Words) -> Json:
    """Only a load that fails is stored."""
    line, state, turn = relay.line, relay.state, relay.link.cassettes.current
    if len(words) != 3 or state.multi:
        return relay.send(name, words)
    reply = line.run_unrecorded(lambda: relay.run(state, turn, name, words))
    request = relay.request(words, Effect.READ)
    if line.holds(request) if reply is None else not isinstance(reply.lines[0].get("value"), str):
        return relay.value(line.exchange(request, lambda: reply or Reply()))
    relay.shared.scripts[digest := _digest(words[2])] = words[2]
    return digest.decode()


def exists(relay: Relay, name: str, words: Words) -> Json:
    if relay.line.mode is CassetteMode.LIVE or relay.state.multi or len(words) < 3:
        return relay.send(name, words)
    return [int(digest.lower() in relay.shared.scripts) for digest in words[2:]]


def flush(relay: Relay, name: str, words: Words) -> Json:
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
