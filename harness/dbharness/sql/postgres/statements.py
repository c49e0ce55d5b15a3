"""Tell the proxy what a Postgres statement does to its session, and what its reply may depend on.

The text is split into statements without comments, and each is compared with the forms that control a
transaction, a setting, a channel or a prepared statement. Only a form that is fully understood gets a kind of
its own. The rest is `OTHER`, which is always recorded.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache

from dbharness.sql.postgres.splitter import split

PING = "SELECT 1 /* dbharness ping */"
"""What a pool's hook sends in place of `SELECT 1`. It needs no recording."""

_POOL_RESET = "SELECT pg_advisory_unlock_all();\nCLOSE ALL;\nUNLISTEN *;\nRESET ALL;"


class PostgresStatementKind(Enum):
    """What a statement does to its session. A BATCH is a text with several statements."""

    OTHER = auto()
    EMPTY = auto()
    PING = auto()
    BEGIN = auto()
    COMMIT = auto()
    ROLLBACK = auto()
    SAVEPOINT = auto()
    RELEASE = auto()
    ROLLBACK_TO = auto()
    CONTROL = auto()
    """Any other statement that may start or end a transaction."""
    SET = auto()
    SET_CONFIG = auto()
    RESET = auto()
    RESET_ALL = auto()
    DISCARD_ALL = auto()
    POOL_RESET = auto()
    """What asyncpg's pool sends when it takes a connection back."""
    LISTEN = auto()
    UNLISTEN = auto()
    DEALLOCATE = auto()
    BATCH = auto()


@dataclass(frozen=True, slots=True)
class Sql:
    """A text that a client sent, and what `classify` found in it."""

    text: str
    kind: PostgresStatementKind = PostgresStatementKind.OTHER
    verb: str = ""
    name: str = ""
    """Of the savepoint, setting, channel or prepared statement. Empty for all of them."""
    value: str = ""
    """Of a setting; or the modes of a transaction."""
    parts: tuple[Sql, ...] = ()
    defines: str = ""
    """The name of the type, schema or role that it makes, changes or drops."""
    names_oids: bool = False
    """It uses the catalog, so a number in it may be an oid."""
    names_backends: bool = False
    """It may take or give process ids, or the server's port."""

    @property
    def each(self) -> tuple[Sql, ...]:
        """The statements of a batch, or else this one alone."""
        return self.parts or (self,)


_NAME = r'(?:"(?:[^"]|"")+"|[^\W\d][\w$]*)'
_SETTING = rf"(?P<name>{_NAME}(?:\.{_NAME})*)"
_WORK = r"(?:\s+(?:work|transaction))?"
_MODE = (
    r"isolation\s+level\s+(?:serializable|repeatable\s+read|read\s+(?:un)?committed)"
    r"|read\s+(?:only|write)|(?:not\s+)?deferrable"
)
_PHRASE = r"(?P<name>time\s+zone|role|session\s+authorization|schema|names)"
_FORMS = [
    (kind, re.compile(pattern, re.IGNORECASE | re.DOTALL))
    for kind, pattern in [
        (
            PostgresStatementKind.BEGIN,
            rf"(?:begin{_WORK}|start\s+transaction)(?P<value>(?:(?:\s*,\s*|\s+)(?:{_MODE}))*)",
        ),
        (PostgresStatementKind.COMMIT, rf"(?:commit|end){_WORK}"),
        (PostgresStatementKind.ROLLBACK, rf"(?:rollback|abort){_WORK}"),
        (PostgresStatementKind.SAVEPOINT, rf"savepoint\s+(?P<name>{_NAME})"),
        (PostgresStatementKind.RELEASE, rf"release\s+(?:savepoint\s+)?(?P<name>{_NAME})"),
        (PostgresStatementKind.ROLLBACK_TO, rf"rollback{_WORK}\s+to\s+(?:savepoint\s+)?(?P<name>{_NAME})"),
        (
            PostgresStatementKind.CONTROL,
            r"(?:begin|start|commit|end|rollback|abort|prepare\s+transaction)\b.*",
        ),
        (PostgresStatementKind.OTHER, r"set\s+(?:session\s+)?(?:local\s|transaction|constraints\s).*"),
        (PostgresStatementKind.RESET_ALL, r"reset\s+all"),
        (PostgresStatementKind.RESET, rf"reset\s+{_PHRASE}"),
        (PostgresStatementKind.RESET, rf"reset\s+{_SETTING}"),
        (PostgresStatementKind.RESET, rf"set\s+(?:session\s+)?{_SETTING}\s*(?:=|\sto\s)\s*default"),
        (PostgresStatementKind.RESET, rf"set\s+(?:session\s+)?{_PHRASE}\s+(?:default|none|local)"),
        (PostgresStatementKind.SET, rf"set\s+(?:session\s+)?{_SETTING}\s*(?:=|\sto\s)\s*(?P<value>.+)"),
        (PostgresStatementKind.SET, rf"set\s+(?:session\s+)?{_PHRASE}\s+(?P<value>.+)"),
        (
            PostgresStatementKind.SET,
            r"set\s+session\s+characteristics\s+as\s+transaction\s+(?P<value>(?P<name>\w+).*)",
        ),
        (
            PostgresStatementKind.SET_CONFIG,
            r"select\s+(?:pg_catalog\.)?set_config\(\s*'(?P<name>[\w.]+)'\s*,"
            r"\s*(?P<value>\$1|'(?:[^']|'')*')\s*,\s*false\s*\)",
        ),
        (PostgresStatementKind.DISCARD_ALL, r"discard\s+all"),
        (PostgresStatementKind.LISTEN, rf"listen\s+(?P<name>{_NAME})"),
        (PostgresStatementKind.UNLISTEN, rf"unlisten\s*(?:\*|\s(?P<name>{_NAME}))"),
        (PostgresStatementKind.DEALLOCATE, rf"deallocate\s+(?:prepare\s+)?(?:all|(?P<name>{_NAME}))"),
    ]
]
_SET_LOCAL = re.compile(r"\s*set\s+local\s+", re.IGNORECASE)
_SET_CONFIG_LOCAL = re.compile(
    r"\s*select\s+(?:pg_catalog\.)?set_config\(\s*'([\w.]+)'.*,\s*true\s*\)", re.IGNORECASE | re.DOTALL
)
_PLAIN_VERBS = frozenset({"select", "insert", "update", "delete", "with"})
_SETTINGS = (PostgresStatementKind.SET, PostgresStatementKind.SET_CONFIG, PostgresStatementKind.RESET)
_ALIASES = {
    "time zone": "timezone",
    "session authorization": "session_authorization",
    "schema": "search_path",
    "names": "client_encoding",
    "isolation": "default_transaction_isolation",
    "read": "default_transaction_read_only",
    "deferrable": "default_transaction_deferrable",
    "not": "default_transaction_deferrable",
}
_VERB = re.compile(r"\w*")
_DEFINES = re.compile(
    r"(?:create|alter|drop)\s+(?:type|domain|extension|schema|role|user|(?:temp\w*\s+)?table)\s+"
    rf"(?:if\s+(?:not\s+)?exists\s+)?(?:{_NAME}\.)?({_NAME})",
    re.IGNORECASE,
)
_OIDS = re.compile(r"pg_|\boid\b|\breg(?:class|type)\b|format_type|_description\b|_privilege\b")
_BACKENDS = re.compile(r"pg_(?:\w+_backend|backend_pid|stat_\w+|locks|blocking_pids)|server_port|^show port")
_ASCII_LOWER = {code: code + 32 for code in range(65, 91)}


def classify(text: str) -> Sql:
    """Return what `text`, which holds any number of statements, does. Short texts are cached."""
    return _remembered(text) if len(text) < 4096 else _classify(text)


def _classify(text: str) -> Sql:
    if text in (PING, _POOL_RESET):
        return Sql(text, PostgresStatementKind.PING if text == PING else PostgresStatementKind.POOL_RESET)
    parts = tuple(map(_one, split(text)))
    if not parts:
        return Sql(text, PostgresStatementKind.EMPTY)
    if len(parts) == 1:
        return parts[0] if parts[0].text == text else replace(parts[0], text=text)
    oids, backends = any(p.names_oids for p in parts), any(p.names_backends for p in parts)
    return Sql(text, PostgresStatementKind.BATCH, parts=parts, names_oids=oids, names_backends=backends)


_remembered = lru_cache(maxsize=1024)(_classify)


def _one(text: str) -> Sql:
    lower = text.lower()
    verb = _VERB.findall(lower[:16])[0]
    if verb not in _PLAIN_VERBS or "set_config" in lower:
        for kind, form in _FORMS:
            if match := form.fullmatch(text):
                found = match.groupdict()
                name, value = found.get("name") or "", found.get("value") or ""
                if kind in _SETTINGS:
                    name = " ".join(name.replace('"', "").lower().split())
                    return Sql(text, kind, verb, _ALIASES.get(name, name), value)
                modes = re.findall(_MODE, " ".join(value.lower().split()))
                return Sql(text, kind, verb, identifier(name), ", ".join(modes))
    defined = _DEFINES.match(text)
    return Sql(
        text,
        verb=verb,
        defines=identifier(defined[1]).lower() if defined else "",
        names_oids=(catalog := _OIDS.search(lower) is not None),
        names_backends=(catalog or "port" in lower) and _BACKENDS.search(lower) is not None,
    )


def local_setting(text: str) -> str:
    """Return the name of the setting that `text` changes until the end of its transaction, or ""."""
    if found := _SET_LOCAL.match(text):
        return classify(f"SET {text[found.end() :]}").name
    found = _SET_CONFIG_LOCAL.match(text)
    return found[1].lower() if found else ""


def identifier(written: str) -> str:
    """Return the name that the server keeps for the identifier `written`: unquoted or folded, and cut."""
    name = written[1:-1].replace('""', '"') if written.startswith('"') else written.translate(_ASCII_LOWER)
    return name if len(name) < 16 else name.encode("utf-8", "replace")[:63].decode("utf-8", "ignore")


def quote_name(name: str) -> str:
    """Return `name` as a quoted identifier."""
    return '"' + name.replace('"', '""') + '"'


def quote_text(text: str) -> str:
    """Return `text` as a string literal that is right under any `standard_conforming_strings`."""
    return "E'" + text.replace("\\", "\\\\").replace("'", "''") + "'"
