"""Translate process ids and the server's port, in the statements that use them.

A client knows a session by the pid that it got at login, and the server knows it by the pid of the real
connection. Both differ in each run, so a cassette holds a placeholder: `{{pid}}` for the sender, and `{{pid
N}}` for another session, numbered in the order of their first requests.

In each function, `registry` holds the sessions, `cassette` decides their numbers, and `sender` is the session
that sent the statement.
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
        handle: f"{{{{pid {n}}}}}"
        for n, handle in enumerate(registry.requesters(cassette), 1)
        if handle is not None
    }
    return marks | {sender: _OWN}


def in_request(value: Json, registry: SessionRegistry, cassette: Cassette, sender: SessionHandle) -> Json:
    """Return `value`, a statement or its parameters, with placeholders for the clients' pids."""
    marks = dict.fromkeys(list(registry.handles), _IDLE) | {
        p.pid: m for p, m in _marks(registry, cassette, sender).items()
    }
    return values.renumber(value, lambda number: marks.get(number, number))


def for_server(registry: SessionRegistry) -> dict[int, int]:
    """Return the real pid for each pid that a client was told."""
    return {pid: real for pid, handle in list(registry.handles.items()) if (real := handle.upstream.pid)}


def mark(
    lines: Lines, registry: SessionRegistry, cassette: Cassette, sender: SessionHandle, port: int | None
) -> Lines:
    """Return the reply `lines` with placeholders for the real pids, and for the server's `port` if given."""
    marks = {
        str(handle.upstream.pid): m
        for handle, m in _marks(registry, cassette, sender).items()
        if handle.upstream.pid
    }
    return _swap(lines, marks, {str(port): _PORT} if port else {})


def unmark(
    lines: Lines, registry: SessionRegistry, cassette: Cassette, sender: SessionHandle, port: int
) -> Lines:
    """Return the reply `lines` with the clients' pids and the proxy's `port` for the placeholders."""
    pids = {m: str(handle.pid) for handle, m in _marks(registry, cassette, sender).items()}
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
