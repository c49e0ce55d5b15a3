"""Answer `INFO server`, which libraries send once to learn the server's version.

Which test sends it depends on which tests run, so the answer is stored once for all of them, in `_shared`.
The fields that differ from run to run or from second to second get fixed values, in recording as in replay.
"""

from __future__ import annotations

import re

from dbharness.cassette.cassette import CassetteMode
from dbharness.cassette.model import Effect, Json
from dbharness.proxy.redis.commands import Words
from dbharness.proxy.redis.framing import is_a
from dbharness.proxy.redis.relay import RedisRelay
from dbharness.settings import DEFAULT_CLOCK_START

_COMMAND = (b"INFO", b"server")
_STAND_INS = {
    "process_id": "1",
    "run_id": "f" * 40,
    "tcp_port": "6379",
    "server_time_usec": str(DEFAULT_CLOCK_START * 10**6),
    "uptime_in_seconds": "1",
    "uptime_in_days": "0",
    "hz": "10",
    "lru_clock": "1",
    "executable": "/usr/bin/redis-server",
    "config_file": "",
    "io_threads_active": "0",
}
_FIELD = re.compile(r"^(\w+):[^\r\n]*", re.MULTILINE)
_LISTENER = re.compile(r"^listener\d+:[^\n]*\n", re.MULTILINE)


def send(relay: RedisRelay, name: str, words: Words) -> Json:
    """Answer the `INFO` command in `words`, whose `name` is given too, for the client of `relay`."""
    if [word.lower() for word in words[1:]] != [b"server"]:
        return relay.send(name, words)
    mode = relay.recorder.mode
    if mode is CassetteMode.LIVE:
        if relay.incoming.cassettes.recording:  # A later recorded test may use what this one remembers.
            relay.send_shared(name, _COMMAND, with_stand_ins)
        return relay.send(name, words)
    if not mode.needs_server and relay.recorder.holds(relay.request(words, Effect.READ)):
        return relay.send(name, words)  # A cassette of format 1 has the answer as an entry of its own.
    return relay.send_shared(name, _COMMAND, with_stand_ins)


def with_stand_ins(value: Json) -> Json:
    """Return the server's answer `value` with fixed values, and without the lines that list its sockets."""
    if is_a(value, "verbatim"):
        return {"verbatim": with_stand_ins(value["verbatim"])}
    if not isinstance(value, str):
        return value

    def replace(field: re.Match[str]) -> str:
        if field[1] in _STAND_INS:
            return f"{field[1]}:{_STAND_INS[field[1]]}"
        return field[0]

    return _FIELD.sub(replace, _LISTENER.sub("", value))
