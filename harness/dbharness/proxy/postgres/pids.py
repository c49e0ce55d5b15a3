"""Process ids and the server's port, in statements that deal in them.

A client knows a session by the pid of its greeting, the server by that of the real connection, and a
cassette by a mark: `{{pid}}` for the sender, and a number for another session, in the order of their first
requests.
"""

from __future__ import annotations

from collections.abc import Mapping

from dbharness.cassette.cassette import Cassette
from dbharness.cassette.model import Json
from dbharness.proxy.postgres import values
from dbharness.proxy.postgres.registry import SessionHandle, SessionRegistry
from dbharness.proxy.postgres.replies import Lines

_OWN, _IDLE, _PORT = "{{pid}}", "{{pid of an idle session}}", "{{port}}"
_PORT_COLUMNS = ("port", "inet_server_port")


def _marks(registry: SessionRegistry, cassette: Cassette, sender: SessionHandle) -> dict[SessionHandle, str]:
    marks = {
        peer: f"{{{{pid {n}}}}}" for n, peer in enumerate(registry.arrivals(cassette), 1) if peer is not None
    }
    return marks | {sender: _OWN}


def in_request(value: Json, registry: SessionRegistry, cassette: Cassette, sender: SessionHandle) -> Json:
    """The form of a statement or its parameters for the cassette."""
    marks = dict.fromkeys(list(registry.peers), _IDLE) | {
        p.pid: m for p, m in _marks(registry, cassette, sender).items()
    }
    return values.renumber(value, lambda number: marks.get(number, number))


def for_server(registry: SessionRegistry) -> dict[int, int]:
    return {pid: real for pid, peer in list(registry.peers.items()) if (real := peer.backend.pid)}


def mark(
    lines: Lines, registry: SessionRegistry, cassette: Cassette, sender: SessionHandle, port: int | None
) -> Lines:
    """The form of a reply for the cassette. `port` is the server's, if it is to be hidden."""
    marks = {
        str(peer.backend.pid): m for peer, m in _marks(registry, cassette, sender).items() if peer.backend.pid
    }
    return _swap(lines, marks, {str(port): _PORT} if port else {})


def unmark(
    lines: Lines, registry: SessionRegistry, cassette: Cassette, sender: SessionHandle, port: int
) -> Lines:
    pids = {m: str(peer.pid) for peer, m in _marks(registry, cassette, sender).items()}
    return _swap(lines, pids, {_PORT: str(port)})


def _swap(lines: Lines, pids: Mapping[str, str], ports: Mapping[str, str]) -> Lines:
    swapped: Lines = []
    tables: list[Mapping[str, str]] = []
    for line in lines:
        if isinstance(line, list):
            line = [table.get(str(cell), cell) for cell, table in zip(line, tables, strict=False)]
        elif isinstance(line, dict) and "columns" in line:
            columns = zip(line["columns"], line["types"], strict=False)
            tables = [ports if n in _PORT_COLUMNS else pids if t == "int4" else {} for n, t in columns]
        swapped.append(line)
    return swapped
