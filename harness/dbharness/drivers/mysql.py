"""Change the database names in what a MySQL connection sends, for the hooks of all MySQL drivers.

An open connection can reach another database by a command, by `USE`, or by a qualified name such as
`shop.orders`. The functions here replace each of the application's names with the worker's name for it. A
regular expression rules out most statements, and a lexer finds the names in the rest.
"""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any

from dbharness.drivers.address_rewriter import AddressRewriter, saved_address_of, text
from dbharness.drivers.statements import rename
from dbharness.families.address import Address
from dbharness.families.mysql.config import MYSQL_CONFIG
from dbharness.families.statement_names import routed_names
from dbharness.patching import Patches
from dbharness.sql.database_names import Mention, Use
from dbharness.sql.mysql.database_names import mentions
from dbharness.sql.mysql.lexer import quote
from dbharness.sql.mysql.qualifiers import requalify

CLIENT_SSL = 1 << 11

_CREATES = r"\bcreate\s+(?:or\s+replace\s+)?(?:database|schema)\b[^;`]*"
_USE = re.compile(r"\s*use(?:\s*`((?:[^`]|``)+)`|\s+([\w$]+))\s*;?\s*", re.IGNORECASE)


def hook_senders(
    cls: type,
    rewriter: AddressRewriter,
    patches: Patches,
    *,
    databases: Mapping[str, str],
    statements: Mapping[str, str],
) -> None:
    """Patch the methods of the connection class `cls` that send a database's name or a statement.

    `databases` and `statements` map each such method to the keyword of its first argument. A method that this
    version of the driver lacks is skipped. `rewriter` routes the names, and `patches` undoes the changes.
    Selecting a database that the worker has on another server raises `HarnessError`.
    """

    def database(connection: Any, name: str | bytes) -> str:
        return rewriter.switch_here(connection, text(name))

    def statement(connection: Any, sql: Any) -> Any:
        name = used_database(sql)
        if name is not None and (routed := rewriter.switch_here(connection, name)) != name:
            return use(routed) if isinstance(sql, str) else use(routed).encode()
        return qualified(rewriter, connection, sql)

    for methods, change in (databases, database), (statements, statement):
        for method, keyword in methods.items():
            if hasattr(cls, method):
                patches.set(cls, method, _changing_argument(getattr(cls, method), keyword, change))


def _changing_argument(
    method: Callable[..., Any], keyword: str, change: Callable[[Any, Any], Any]
) -> Callable[..., Any]:
    """Wrap a method so that its first argument, given by position or as `keyword`, passes `change`."""

    def call(connection: Any, *args: Any, **kwargs: Any) -> Any:
        if args:
            args = (change(connection, args[0]), *args[1:])
        elif keyword in kwargs:
            kwargs[keyword] = change(connection, kwargs[keyword])
        return method(connection, *args, **kwargs)

    async def call_async(connection: Any, *args: Any, **kwargs: Any) -> Any:
        return await call(connection, *args, **kwargs)

    return call_async if inspect.iscoroutinefunction(method) else call


def used_database(sql: object) -> str | None:
    """Return the name in `sql` if it is a `USE` statement that stands alone."""
    if not isinstance(sql, str | bytes | bytearray) or len(sql) > 400:
        return None
    found = _USE.fullmatch(text(sql))
    return None if found is None else found[2] or found[1].replace("``", "`")


def use(database: str) -> str:
    """Return the statement that selects `database`."""
    return f"USE {quote(database)}"


def qualified(rewriter: AddressRewriter, connection: Any, sql: Any) -> Any:
    """Return `sql` with `shop.orders` changed to the table in the worker's database for `shop`.

    `rewriter` routes the names for `connection`. On a connection that was not rerouted, nothing changes,
    and a statement that would reach the developer's own `shop` raises `HarnessError`.
    """
    saved = saved_address_of(connection)
    if saved is None or saved.bypassed or not isinstance(sql, str | bytes | bytearray):
        return sql
    old = new = sql if isinstance(sql, str) else sql.decode(errors="surrogateescape")
    if found := mentions(old):
        new = _rename_databases(saved.asked if saved.route is None else saved.route.address, old, found)
    for name in MYSQL_CONFIG.rerouted_names():
        # The second look asks for the worker's name, which makes the database and prepares it.
        if _may_name(new, name) and requalify(new, [name], "") != new:
            MYSQL_CONFIG.check_named(saved.asked, name)
            routed = None if saved.route is None else rewriter.switch(connection, name)
            if routed is not None and routed != name:
                new = requalify(new, [name], routed)
                if re.search(_CREATES + re.escape(quote(routed)), new, re.IGNORECASE):
                    MYSQL_CONFIG.recreating(name)
    if new == old:
        return sql
    return new if isinstance(sql, str) else new.encode(errors="surrogateescape")


def _rename_databases(address: Address, sql: str, found: list[Mention]) -> str:
    """Change the names `found` in CREATE, ALTER and DROP DATABASE and in look-ups."""
    known = MYSQL_CONFIG.rerouted_names()
    by_lower_case = {name.lower(): name for name in known}
    found = [
        each if each.name in known else each._replace(name=by_lower_case.get(each.name.lower(), each.name))
        for each in found
    ]
    sql = rename(MYSQL_CONFIG, address, sql, found, _spell)
    if any(each.lexeme.kind == "param" for each in found):
        expression = _parameter_expression(address)
        starts = {each.lexeme.start for each in mentions(sql) if each.lexeme.kind == "param"}
        for start in sorted(starts, reverse=True):
            sql = sql[:start] + expression + sql[start + 1 :]
    return sql


def _parameter_expression(address: Address) -> str:
    """Return what replaces the `?` of a prepared look-up. The server then renames a listed database."""
    listed = MYSQL_CONFIG.options.databases if MYSQL_CONFIG.options else ()
    routed = routed_names(MYSQL_CONFIG, address, [(name, Use.LOOK_UP) for name in listed])
    cases = [
        f"WHEN {_string(old)} THEN {_string(new)}"
        for old, new in zip(listed, routed, strict=True)
        if old != new
    ]
    if not cases:
        return "?"
    return f"(SELECT CASE name {' '.join(cases)} ELSE name END FROM (SELECT CONCAT(?, '') AS name) AS given)"


def _spell(mention: Mention, name: str) -> str:
    return _string(name) if mention.lexeme.kind == "string" else quote(name)


def _string(text: str) -> str:
    return "'" + text.replace("\\", "\\\\").replace("'", "''") + "'"


def _may_name(sql: str, name: str) -> bool:
    """False for nearly all statements that do not name the database, which then need no lexing."""
    return name.lower().partition("`")[0] in sql.lower() and _mention(name).search(sql) is not None


@functools.cache
def _mention(name: str) -> re.Pattern[str]:
    spelled = re.escape(name).replace("`", "``?")
    return re.compile(
        rf"""{spelled}[`"]?\s*(?:\.|/\*)|(?:use|from|in|database|schema|exists|\*/)\s*[`"]?{spelled}""",
        re.IGNORECASE,
    )


def host_and_socket(address: Address) -> tuple[str, str | None]:
    """Return the host of `address`, and its Unix socket if it has one."""
    if address.host.startswith("/"):
        return "localhost", address.host
    return address.host, address.options.get("unix_socket")
