"""Answer `CLIENT ID`, `CLIENT INFO` and `CLIENT LIST` for a test that uses a cassette.

The server's answers hold ports, ids and ages that differ in every run, and they list other workers' clients.
So the proxy answers from what it knows, in recording as in replay, and stores nothing.

The answers must not depend on which tests ran earlier. Each test and shared fixture therefore has its own
`ClientTable`, which holds only the connections that have sent a command in it. A connection gets its id, and
the address that goes with it, when an answer first has to name it.
"""

from __future__ import annotations

import threading
import weakref
from typing import TYPE_CHECKING

from dbharness.cassette.model import Json
from dbharness.proxy.encoding import stored, to_bytes, to_text
from dbharness.proxy.redis.commands import Words
from dbharness.proxy.redis.framing import error

if TYPE_CHECKING:
    from dbharness.proxy.redis.session import RedisSession

_FIRST_PORT = 50000
_TYPES = (b"normal", b"pubsub", b"master", b"replica", b"slave")
_BUFFERS = "qbuf=0 qbuf-free=0 argv-mem=0 multi-mem=0 rbs=0 rbp=0 obl=0 oll=0 omem=0 tot-mem=0"


class ClientTable:
    """The connections that one test or shared fixture has used, in the order of their first commands."""

    def __init__(self) -> None:
        self._ids: weakref.WeakKeyDictionary[RedisSession, int | None] = weakref.WeakKeyDictionary()
        self._last_id = 0
        self._lock = threading.Lock()

    def add(self, session: RedisSession) -> None:
        """Note that `session` has sent a command."""
        with self._lock:
            self._ids.setdefault(session, None)

    def id_of(self, session: RedisSession) -> int:
        """Return the id of `session`, and give it the next one if it has none."""
        with self._lock:
            number = self._ids.get(session)
            if number is None:
                self._last_id += 1
                number = self._ids[session] = self._last_id
            return number

    def connected(self) -> list[RedisSession]:
        """Return the sessions whose clients are still connected."""
        with self._lock:
            return [session for session in self._ids if not session.relay.client.has_left()]


def client_info(table: ClientTable, session: RedisSession, words: Words) -> Json:
    """Answer the `CLIENT INFO` that `session` sent in `words`, with its id from `table`."""
    if len(words) != 2:
        return error("ERR wrong number of arguments for 'client|info' command")
    return _text_reply(session, _describe(session, table.id_of(session)))


def client_list(table: ClientTable, session: RedisSession, words: Words) -> Json:
    """Answer the `CLIENT LIST` that `session` sent in `words`, with the connections in `table`."""
    listed = {table.id_of(other): other for other in table.connected()}
    option, values = b"".join(words[2:3]).upper(), words[3:]
    if option == b"TYPE" and len(values) == 1:
        wanted = values[0].lower()
        if wanted not in _TYPES:
            return error(f"ERR Unknown client type '{to_text(values[0])}'")
        numbers = sorted(number for number, other in listed.items() if _type_of(other) == wanted)
    elif option == b"ID" and values:
        if not all(value.isdigit() and len(value) < 20 for value in values):
            return error("ERR Invalid client ID")
        numbers = [int(value) for value in values if int(value) in listed]
    elif len(words) == 2:
        numbers = sorted(listed)
    else:
        return error("ERR syntax error")
    return _text_reply(session, "".join(_describe(listed[number], number) for number in numbers))


def _type_of(session: RedisSession) -> bytes:
    return b"pubsub" if session.subscription_kinds else b"normal"


def _describe(session: RedisSession, number: int) -> str:
    """Return one connection's line, with the fields of Redis 7.2."""
    state, kinds = session.relay.state, session.subscription_kinds
    fields = [
        f"id={number}",
        f"addr=127.0.0.1:{_FIRST_PORT + number}",
        "laddr=127.0.0.1:6379",
        f"fd={number + 7}",
        f"name={to_text(state.name)}",
        "age=0 idle=0",
        f"flags={'P' if kinds else 'N'}",
        f"db={state.target.label.rpartition('/')[2]}",
        f"sub={kinds.count(b'')} psub={kinds.count(b'p')} ssub={kinds.count(b's')}",
        f"multi=-1 {_BUFFERS} events=r",
        f"cmd={session.last_command.lower().replace(' ', '|')}",
        "user=default redir=-1",
        f"resp={state.protocol}",
        f"lib-name={to_text(session.library.get(b'lib-name', b''))}",
        f"lib-ver={to_text(session.library.get(b'lib-ver', b''))}",
    ]
    return " ".join(fields) + "\n"


def _text_reply(session: RedisSession, text: str) -> Json:
    if session.relay.state.protocol == 3:
        return {"verbatim": stored(to_bytes(f"txt:{text}"))}
    return stored(to_bytes(text))
