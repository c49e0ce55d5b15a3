"""Log a Redis client in to the proxy, by answering its `AUTH` and `HELLO` commands.

The client must give the proxy's password, not the server's. Replay accepts any password, but only a client
that gave the right one is trusted, and nothing runs on a server for any other. No password is stored. The
server's answer to `HELLO` is stored once for all tests, because it describes only the server.
"""

from __future__ import annotations

import hmac

from dbharness.cassette.model import Json
from dbharness.errors import HarnessError
from dbharness.proxy.encoding import to_bytes
from dbharness.proxy.redis import commands
from dbharness.proxy.redis.commands import Words
from dbharness.proxy.redis.framing import OK, error
from dbharness.proxy.redis.relay import RedisRelay

NO_LOGIN = error("NOAUTH Authentication required.")
_WRONG_PASSWORD = error("WRONGPASS invalid username-password pair or user is disabled.")


def is_missing(relay: RedisRelay) -> bool:
    """Return whether the client of `relay` has to log in before it may send other commands."""
    return not relay.recorder.trusted and relay.recorder.mode.needs_server


def auth(relay: RedisRelay, words: Words) -> Json:
    """Answer the `AUTH` command in `words`, for the client of `relay`."""
    if _accept_password(relay, words[-1]):
        return OK
    return _WRONG_PASSWORD


def hello(relay: RedisRelay, words: Words, client_id: int) -> Json:
    """Answer the `HELLO` command in `words`, which may also log in, name the client and choose the protocol.

    The answer tells the client of `relay` that its id is `client_id`.
    """
    version = words[1] if len(words) > 1 else b"%d" % relay.state.protocol
    if version not in (b"2", b"3"):
        return error("NOPROTO unsupported protocol version")
    state = relay.state._replace(protocol=int(version))
    options = list(words[2:])
    while options:
        option = options.pop(0).upper()
        if option == b"SETNAME" and options:
            state = state._replace(name=options.pop(0))
        elif option == b"AUTH" and len(options) >= 2:
            if not _accept_password(relay, options[1]):
                return _WRONG_PASSWORD
            del options[:2]
        else:
            return error("ERR Syntax error in HELLO option")
    if is_missing(relay):
        return NO_LOGIN
    before, relay.state = relay.state, state
    try:
        return commands.with_id(relay.send_shared("HELLO", [b"HELLO"]), client_id)
    except HarnessError:
        relay.state = before
        raise


def _accept_password(relay: RedisRelay, password: bytes) -> bool:
    if hmac.compare_digest(password, to_bytes(relay.incoming.password)):
        relay.recorder.trusted = True
        return True
    return not relay.recorder.mode.needs_server
