"""Tell the proxy what a MySQL statement does to its session.

A statement's first tokens are compared with the forms that control a transaction, a setting or the current
database. Any other statement is `PLAIN`, and a cassette simply holds it. The commonest statements are known
by their first word, with no lexing.
"""

from __future__ import annotations

import itertools
import re
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from dbharness.sql.lexeme import to_bytes
from dbharness.sql.mysql import lexer, splitter
from dbharness.sql.mysql.lexer import Token


class MysqlStatementKind(Enum):
    """What a statement does to its session."""

    PLAIN = auto()
    BEGIN = auto()
    COMMIT = auto()
    ROLLBACK = auto()
    AUTOCOMMIT = auto()
    USE = auto()
    SET = auto()
    PROBE = auto()
    """Asks only for the server's version and the session's settings, as drivers do on a new connection."""
    OPAQUE = auto()
    """May change settings in ways that cannot be followed."""
    SAVEPOINT = auto()
    LOCAL_FILE = auto()


class Statement(NamedTuple):
    """What `classify` found in a statement."""

    kind: MysqlStatementKind
    detail: str = ""
    """A transaction's mode, autocommit's value, a character set, or a database, savepoint or file name."""
    variables: tuple[str, ...] = ()
    """The session variables that a SET assigns."""
    defaults: tuple[str, ...] = ()
    """Those of them that it gives their default."""
    pure: bool = False
    """A SET that does nothing else, and depends on nothing but settings."""


PLAIN, OPAQUE = Statement(MysqlStatementKind.PLAIN), Statement(MysqlStatementKind.OPAQUE)

_COMMON = re.compile(r"\s*(?:insert|update|delete|replace|select\s+(?!@@|version|database)\S)", re.IGNORECASE)
_SETTING = (
    r"(?:VERSION|VERSION_COMMENT|SQL_MODE|T(?:X|RANSACTION)_ISOLATION|LOWER_CASE_TABLE_NAMES|SQL_AUTO_IS_NULL"
    r"|DEFAULT_STORAGE_ENGINE|MAX_ALLOWED_PACKET|(?:CHARACTER_SET|COLLATION)_(?:CLIENT|CONNECTION|RESULTS|SERVER))"
)
_ITEM = (
    rf"(?:(?:VERSION|DATABASE|USER) \( \)|@@(?:SESSION\.)?{_SETTING}"
    r"|CONVERT_TZ \( '2001-01-01 01:00:00' , 'UTC' , 'UTC' \) IS NOT NULL)"
)
_PROBE = re.compile(
    rf"SELECT {_ITEM}(?: , {_ITEM})*(?: LIMIT 1)?|SHOW VARIABLES LIKE '{_SETTING}'|SHOW COLLATION|SELECT \$\$"
)
_MODE = "(?:READ ONLY|READ WRITE|WITH CONSISTENT SNAPSHOT)"
_BEGIN = re.compile(rf"BEGIN(?: WORK)?|START TRANSACTION(?: ({_MODE}(?: , {_MODE})*))?")
_END = re.compile(r"(COMMIT|ROLLBACK)(?: WORK)?(?: AND NO CHAIN)?(?: NO RELEASE)?")
_AUTOCOMMIT = re.compile(r"SET (?:SESSION |LOCAL |@@(?:SESSION\.)?)?AUTOCOMMIT = (?:(1|ON|TRUE)|0|OFF|FALSE)")
_SAVEPOINT = re.compile(r"(?:(?:RELEASE )?SAVEPOINT|ROLLBACK(?: WORK)? TO(?: SAVEPOINT)?) \S+")
_MADE_BY_DRIVER = re.compile(r"sa_savepoint_\d+|s\d+_x\d+")
_LOCAL_FILE = re.compile(r"LOAD (?:DATA|XML) (?:LOW_PRIORITY |CONCURRENT )?LOCAL INFILE ['\"]")
_COMPOUND = re.compile(
    r"(?:CREATE|ALTER) (?:\S+ ){0,12}?(?:PROCEDURE|FUNCTION|TRIGGER|EVENT|PACKAGE) |BEGIN NOT |\S+ : "
    r"|(?:IF|CASE|LOOP|WHILE|REPEAT|FOR|DECLARE|DELIMITER) "
)
_NOT_VARIABLES = frozenset({"TRANSACTION", "STATEMENT", "PASSWORD", "ROLE", "DEFAULT", "RESOURCE"})
_SPENT_BY_USE = frozenset({"insert_id", "last_insert_id", "identity", "rand_seed1", "rand_seed2"})
_CHARACTERISTICS = {
    "ISOLATION": ("transaction_isolation", "tx_isolation"),
    "ONLY": ("transaction_read_only", "tx_read_only"),
    "WRITE": ("transaction_read_only", "tx_read_only"),
}
_SYNONYMS = {name: names for names in _CHARACTERISTICS.values() for name in names}
_PURE_CALLS = frozenset({"CONCAT", "CONCAT_WS", "REPLACE", "IF", "NULLIF", "SELECT", "=", "(", ","})
_NOT_TEXT = re.compile("[\x00-\x08\x0e-\x1f\x7f\udc80-\udcff]")
_HEAD = 40


def _spelt(tokens: list[Token]) -> str:
    return " ".join(token.text.upper() for token in tokens)


def classify(sql: str) -> Statement:
    """Return what `sql`, which is a single statement, does. Short statements are cached."""
    if _COMMON.match(sql):
        return PLAIN
    return _classify(sql) if len(sql) < 4096 else _classify.__wrapped__(sql)


@lru_cache(maxsize=512)
def _classify(sql: str) -> Statement:
    stream = lexer.tokens(sql)
    tokens = list(itertools.islice(stream, _HEAD))
    first = tokens[0].keyword if tokens else ""
    if first in ("SET", "SELECT"):
        tokens += stream
    if tokens and tokens[-1].text == ";":
        tokens.pop()
    text = _spelt(tokens)
    if control := _transaction_control(text):
        return control
    if _PROBE.fullmatch(text):
        return Statement(MysqlStatementKind.PROBE)
    if first == "USE" and len(tokens) == 2 and tokens[1].name:
        return Statement(MysqlStatementKind.USE, tokens[1].name)
    if _SAVEPOINT.fullmatch(text) and _MADE_BY_DRIVER.fullmatch(name := tokens[-1].name or ""):
        return Statement(MysqlStatementKind.SAVEPOINT, name)
    if _LOCAL_FILE.match(text):
        return Statement(
            MysqlStatementKind.LOCAL_FILE, next(token.text for token in tokens if token.kind == "string")
        )
    if first == "SET":
        return _set(tokens[1:])
    return OPAQUE if first in ("CALL", "EXECUTE") else PLAIN


def _transaction_control(text: str) -> Statement | None:
    if match := _BEGIN.fullmatch(text):
        return Statement(MysqlStatementKind.BEGIN, (match[1] or "").replace(" ,", ","))
    if match := _END.fullmatch(text):
        return Statement(MysqlStatementKind.COMMIT if match[1] == "COMMIT" else MysqlStatementKind.ROLLBACK)
    if match := _AUTOCOMMIT.fullmatch(text):
        return Statement(MysqlStatementKind.AUTOCOMMIT, "1" if match[1] else "0")
    return None


def _set(tokens: list[Token]) -> Statement:
    words = [token.keyword for token in tokens]
    if len(words) < 2 or ";" in words:
        return OPAQUE
    if words[0] in _NOT_VARIABLES:
        return PLAIN
    if words[0] in ("SESSION", "LOCAL") and words[1] == "TRANSACTION":
        names = tuple(name for word in words for name in _CHARACTERISTICS.get(word, ()))
        return Statement(MysqlStatementKind.SET, variables=names, pure=True)
    return _set_variables(tokens)


def _set_variables(tokens: list[Token]) -> Statement:
    charset, pure, is_global = "", True, False
    variables: list[str] = []
    defaults: list[str] = []
    for part in _assignments(tokens):
        if part[0].keyword in ("NAMES", "CHARSET", "CHARACTER"):
            charset = " ".join(token.text.strip("'\"`").lower() for token in part)
            continue
        if part[0].keyword in ("SESSION", "LOCAL", "GLOBAL", "PERSIST", "PERSIST_ONLY") and len(part) > 1:
            is_global, part = part[0].keyword not in ("SESSION", "LOCAL"), part[1:]
        target = (part[0].name or part[0].text).lower()
        name = re.sub(r"^@@(?:session\.|local\.)?", "", target)
        if is_global or name.startswith(("global.", "persist")):
            return Statement(MysqlStatementKind.OPAQUE, "global")
        # `@@transaction_isolation` without a scope is for the next transaction only.
        once = name in _SPENT_BY_USE or (name in _SYNONYMS and target == f"@@{name}")
        if once or not re.fullmatch(r"[a-z0-9_]+", name):
            pure = False
            continue
        variables += _SYNONYMS.get(name, (name,))
        if part[-1].keyword == "DEFAULT":
            defaults += _SYNONYMS.get(name, (name,))
        pure = pure and name != "autocommit" and _is_pure(part)
    return Statement(MysqlStatementKind.SET, charset, tuple(variables), tuple(defaults), pure)


def _assignments(tokens: list[Token]) -> list[list[Token]]:
    parts: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += (token.text == "(") - (token.text == ")")
        if token.text == "," and not depth:
            parts.append([])
        else:
            parts[-1].append(token)
    return [part for part in parts if part]


def _is_pure(assignment: list[Token]) -> bool:
    return not any(
        (token.text == "(" and before.keyword not in _PURE_CALLS)
        or token.keyword == "FROM"
        or (token.kind == "variable" and not re.fullmatch(r"@@(?:session\.)?\w+", token.text, re.IGNORECASE))
        for before, token in itertools.pairwise(assignment)
    )


def split(sql: str, backslash_escapes: bool) -> list[str]:
    """Return the statements of `sql` if any of them is not `PLAIN`, and otherwise the whole text.

    A stored program holds semicolons of its own, so it is returned together with all that follows it.
    `backslash_escapes` is false under NO_BACKSLASH_ESCAPES.
    """
    pieces = []
    for start, end in splitter.extents(sql, backslash_escapes=backslash_escapes):
        piece = sql[start:end].rstrip()
        if _COMPOUND.match(_spelt(list(itertools.islice(lexer.tokens(piece), _HEAD))) + " "):
            pieces.append(sql[start:])
            break
        pieces.append(piece)
    steers = len(pieces) > 1 and any(classify(piece).kind is not MysqlStatementKind.PLAIN for piece in pieces)
    return pieces if steers else [sql]


_ESCAPES = {"0": "\0", "b": "\b", "n": "\n", "r": "\r", "t": "\t", "Z": "\x1a", "%": "\\%", "_": "\\_"}


def unquote(literal: str, backslash_escapes: bool) -> str:
    """Return the value of the string `literal`. `backslash_escapes` is false under NO_BACKSLASH_ESCAPES."""
    quote = literal[0]
    pattern = rf"\\(.)|{quote}{quote}" if backslash_escapes else f"{quote}{quote}()"
    return re.sub(pattern, lambda m: _ESCAPES.get(m[1], m[1]) if m[1] else quote, literal[1:-1], flags=re.S)


def readable(sql: str, backslash_escapes: bool) -> str:
    """Return `sql` with each string that holds binary data in hex. Without `backslash_escapes`, keep it."""
    if not backslash_escapes or not _NOT_TEXT.search(sql):
        return sql
    out, position = [], 0
    for token in lexer.tokens(sql):
        if token.kind == "string" and _NOT_TEXT.search(token.text):
            out += [sql[position : token.start], f" X'{to_bytes(unquote(token.text, True)).hex()}'"]
            position = token.start + len(token.text)
    return "".join([*out, sql[position:]])
