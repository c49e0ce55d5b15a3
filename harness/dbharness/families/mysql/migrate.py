"""Run `.sql` files in a scratch database that stands in for the application's.

No USE, and no CREATE, ALTER or DROP DATABASE, reaches the server with the name that the file gives. Each file
has a connection of its own, as it would under `mysql < file`. Of a file with up and down parts, only
the up part runs.

Migration tools let the server find the end of a routine or trigger, so their files have no DELIMITER. When
the server says that such a definition ends too early, it is sent again, extended to the next semicolon.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import pymysql
from pymysql.constants import SERVER_STATUS

from dbharness.errors import MigrationError
from dbharness.families.layouts.sections import up_section
from dbharness.families.migration import read_sql
from dbharness.families.mysql import schema
from dbharness.families.mysql.session import MysqlAdminSession, code, connect, literal, quote
from dbharness.sql.mysql.lexer import tokens
from dbharness.sql.mysql.qualifiers import requalify
from dbharness.sql.mysql.script import MysqlScriptStatement, statements

_DECLARES_ENCODING = re.compile(r"^(/\*!\d+)? *SET +(NAMES|character_set_client)\b", re.MULTILINE | re.I)
_RAW_BYTE = re.compile("[\udc80-\udcff]")
_REPLICATION = re.compile(
    r"(/\*M?!\d+ *)?(SET +(@@GLOBAL\.GTID_PURGED|GLOBAL +gtid_slave_pos)|CHANGE +(MASTER|REPLICATION))\b",
    re.IGNORECASE,
)
_OPTION_WORDS = {"DEFAULT", "CHARACTER", "CHARSET", "COLLATE", "COMMENT", "ENCRYPTION"}
_DEFINER = re.compile(r"(?:/\*!\d+ )?CREATE\b[^`'(]*?(DEFINER=`([^`]*)`@`([^`]*)`)")
_SYNTAX_ERROR = 1064
_STORED_PROGRAMS = {"PROCEDURE", "FUNCTION", "TRIGGER", "EVENT"}


class _Command(NamedTuple):
    """A statement about a whole database."""

    verb: str
    database: str | None
    options: str


def run_files(session: MysqlAdminSession, files: Iterable[Path], application: str, scratch: str) -> None:
    """Run `files` in the database `scratch` of `session`'s server. They call that database `application`."""
    for path in files:
        _run_file(session, path, application, scratch)


def _run_file(session: MysqlAdminSession, path: Path, application: str, scratch: str) -> None:
    text = up_section(path, _read(path)).text
    aliases = _aliases(path, text, application)
    with closing(connect(session.server, scratch)) as connection:
        cursor = connection.cursor()

        def escapes() -> bool:
            return not connection.server_status & SERVER_STATUS.SERVER_STATUS_NO_BACKSLASH_ESCAPES  # type: ignore[attr-defined]

        def run(statement: MysqlScriptStatement) -> None:
            if command := _command(statement.sql):
                connection.commit()
                _obey(session, command, scratch)
                connection.select_db(scratch)
            elif not _REPLICATION.match(statement.sql):
                _refuse_hidden_commands(path, statement)
                sql = requalify(_without_absent_definer(session, statement.sql), aliases, scratch)
                cursor.execute(sql.encode(errors="surrogateescape"))
                while cursor.nextset():
                    pass

        remaining = statements(text, escapes)
        statement = next(remaining, None)
        while statement is not None:
            try:
                run(statement)
            except pymysql.Error as error:
                if _is_unfinished_program(statement, error) and (more := next(remaining, None)):
                    statement = statement._replace(sql=text[statement.start : more.start] + more.sql)
                    continue
                reason = str(error.args[-1]).replace(scratch, application)
                raise MigrationError(
                    f"{path}, line {_line(statement, error)}: {reason} (error {code(error)})"
                ) from None
            statement = next(remaining, None)
        connection.commit()


def _is_unfinished_program(statement: MysqlScriptStatement, error: pymysql.Error) -> bool:
    """Return whether the server reached the end of `statement` inside the body of a stored program."""
    if code(error) != _SYNTAX_ERROR or not re.search(r"near '' at line \d+$", str(error.args[-1])):
        return False
    words = [token.keyword for token in itertools.islice(tokens(statement.sql), 12)]
    return words[0] == "CREATE" and not _STORED_PROGRAMS.isdisjoint(words)


def _read(path: Path) -> str:
    try:
        return read_sql(path)
    except MigrationError:
        # A dump holds binary columns as raw bytes. It marks them, or tells the server the rest's encoding.
        text = path.read_bytes().decode("utf-8-sig", errors="surrogateescape")
        if not (_DECLARES_ENCODING.search(text) or _marks_its_bytes(text)):
            raise
        return text.replace("\r\n", "\n")


def _marks_its_bytes(text: str) -> bool:
    pairs = itertools.pairwise(tokens(text))
    marked = (token.text for before, token in pairs if before.keyword == "_BINARY" and token.kind == "string")
    return sum(len(_RAW_BYTE.findall(part)) for part in marked) == len(_RAW_BYTE.findall(text)) > 0


def _aliases(path: Path, text: str, application: str) -> set[str]:
    """The names that mean the application's database here: a dump may come from one with another name."""
    named: dict[str, str] = {}
    for statement in statements(text):
        command = _command(statement.sql)
        if command and command.database:
            named.setdefault(command.database.lower(), command.database)
        if len(named) > 1:
            first, second = named.values()
            raise MigrationError(
                f"{path}, line {statement.line}: the file is about two databases, {first!r} and {second!r}, "
                f"but a migration fills one, here {application!r}. Give each database a file of its own."
            )
    return {application, *named}


def _command(sql: str) -> _Command | None:
    head = list(itertools.islice(tokens(sql), 9))
    words = [token.keyword for token in head]
    if words[:1] == ["USE"] and words[2:] in ([], [";"]) and len(head) > 1:
        return _Command("USE", head[1].name, "")
    at = 3 if words[:3] == ["CREATE", "OR", "REPLACE"] else 1
    if (
        len(head) <= at
        or words[0] not in {"CREATE", "ALTER", "DROP"}
        or words[at] not in {"DATABASE", "SCHEMA"}
    ):
        return None
    verb = "DROP" if at == 3 else words[0]
    rest = list(
        itertools.dropwhile(
            lambda token: token.keyword in {"IF", "NOT", "EXISTS"}, list(tokens(sql))[at + 1 :]
        )
    )
    if any(token.text == ";" for token in rest[:-1]):
        return None
    name = rest.pop(0).name if rest and rest[0].keyword not in _OPTION_WORDS else None
    # Only the character set and the collation are taken over: the comment is where the mark is.
    options = itertools.takewhile(lambda token: token.keyword not in {"COMMENT", "ENCRYPTION", ";"}, rest)
    return _Command(verb, name, " ".join(token.text for token in options if token.keyword != "DEFAULT"))


def _obey(session: MysqlAdminSession, command: _Command, scratch: str) -> None:
    session.use(scratch)
    if command.verb == "DROP":
        schema.drop(session, schema.read(session, scratch))
    if command.options:
        session.run(f"ALTER DATABASE {quote(scratch)} {command.options}")


def _refuse_hidden_commands(path: Path, statement: MysqlScriptStatement) -> None:
    """Under a DELIMITER, or in a routine's body, one statement may hold others."""
    if not re.search(r"\b(USE|DATABASE|SCHEMA)\b", statement.sql, re.IGNORECASE):
        return
    words = (token.keyword for token in tokens(statement.sql))
    for first, second in itertools.pairwise([";", *words]):
        if (first, second) == (";", "USE") or (
            first in {"CREATE", "REPLACE", "ALTER", "DROP"} and second in {"DATABASE", "SCHEMA"}
        ):
            raise MigrationError(
                f"{path}, line {statement.line}: a USE, or a CREATE, ALTER or DROP DATABASE, inside another "
                "statement would reach the real database. Make it a statement of its own."
            )


def _without_absent_definer(session: MysqlAdminSession, sql: str) -> str:
    """A dump names the accounts of the server that it came from, and nothing runs as one that is not here."""
    found = _DEFINER.match(sql)
    if not found:
        return sql
    with suppress(pymysql.OperationalError):
        if session.rows(
            f"SELECT 1 FROM mysql.user WHERE user = {literal(found[2])} AND host = {literal(found[3])}"
        ):
            return sql
    return sql[: found.start(1)] + sql[found.end(1) :]


def _line(statement: MysqlScriptStatement, error: pymysql.Error) -> int:
    within = re.search(r"at line (\d+)$", str(error.args[-1])) if code(error) == _SYNTAX_ERROR else None
    return statement.line + (int(within[1]) - 1 if within else 0)
