"""Encode a call as the messages that make the real server carry it out. This module does no I/O.

The client knows only stand-ins for oids and process ids, so the real ones are put in their place here. A
prepared statement is parsed again at each use, without its name.
"""

from __future__ import annotations

from collections.abc import Mapping

from dbharness.proxy.encoding import to_text
from dbharness.proxy.postgres import copydata, framing, values
from dbharness.proxy.postgres.calls import Op, Portal, PostgresStatement, ServerCall
from dbharness.proxy.postgres.framing import Bind, Parse, message
from dbharness.sql.postgres.statements import Sql

EXTENDED = frozenset({Op.EXECUTE, Op.BIND, Op.DESCRIBE, Op.DESCRIBE_CURSOR, Op.SYNC})
"""The calls that need a Sync or a Flush after them."""

_COPY_CHUNK = 1 << 20
_INT2, _INT4 = 21, 23


class CallEncoder:
    """The encoder of one `call`. `oids` and `pids` map the client's numbers to the server's."""

    def __init__(self, call: ServerCall, oids: values.Renumber, pids: Mapping[int, int]) -> None:
        self._call, self._oids, self._pids = call, oids, pids

    def write(self, open_portals: dict[str, Portal]) -> bytes:
        """Return the call's messages. A portal is bound and added to `open_portals`, unless it is there."""
        call = self._call
        if (portal := call.portal) is not None:
            name, out = portal.bind.portal, b""
            if open_portals.get(name) is not portal:
                if name:
                    out += framing.close_portal(name)
                out += self._parse(portal.statement) + self._bind(portal)
                open_portals[name] = portal
            out += framing.describe_portal(name)
            return out + framing.execute(name, call.limit) if call.op is Op.EXECUTE else out
        if call.statement is not None:
            return self._parse(call.statement) + message(b"D", b"S\0")
        match call.op:
            case Op.QUERY:
                return framing.query(self._text(call.sql))
            case Op.DESCRIBE_CURSOR:
                return framing.describe_portal(to_text(call.data))
            case Op.COPY:
                data = (
                    copydata.write(copydata.read(call.data, True, self._oids)) if call.binary else call.data
                )
                chunks = (data[at : at + _COPY_CHUNK] for at in range(0, len(data), _COPY_CHUNK))
                return b"".join(message(b"d", chunk) for chunk in chunks) + message(b"c")
            case Op.COPY_FAIL:
                return message(b"f", call.data + b"\0")
            case Op.FUNCTION:
                return message(b"F", call.data)
        return b""

    def _number(self, number: int) -> int:
        return self._pids.get(number) or self._oids(number)

    def _text(self, sql: Sql) -> str:
        return str(values.renumber(sql.text, self._number)) if sql.names_oids else sql.text

    def _type(self, oid: int) -> int:
        """A small pid may stand for a large one."""
        return _INT4 if oid == _INT2 and self._pids else self._oids(oid)

    def _parse(self, statement: PostgresStatement) -> bytes:
        return Parse("", self._text(statement.sql), tuple(map(self._type, statement.declared))).write()

    def _bind(self, portal: Portal) -> bytes:
        bind, statement = portal.bind, portal.statement
        numbers = statement.sql.names_oids
        if not numbers and not any(map(values.may_hold_oids, statement.types(len(bind.values)))):
            return Bind(bind.portal, "", *bind[2:]).write()
        sent = []
        for index, (raw, oid, binary) in enumerate(portal.typed()):
            if numbers or values.may_hold_oids(oid):
                value = values.read(raw, oid, binary, self._oids)
                value = values.renumber(value, self._number) if numbers else value
                raw = values.write(value, self._type(oid) if index < len(statement.declared) else oid, binary)
            sent.append(raw)
        return bind._replace(statement="", values=tuple(sent)).write()


def own_query(name: str, text: str) -> bytes:
    """Encode the harness's own query `text`. It uses the portal `name`, and leaves the client's alone."""
    bind = Bind(name, "", (), (), ())
    run = framing.describe_portal(name) + framing.execute(name) + framing.close_portal(name)
    return Parse("", text, ()).write() + bind.write() + run
