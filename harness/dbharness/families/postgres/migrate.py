"""Run a `.sql` file as `psql -v ON_ERROR_STOP=1 -f` would, but always in the one database that it is given.

A statement that creates, drops or enters a database is skipped, and one that alters the application's
database is redirected. Errors that only mean that a dump comes from another server, such as a missing role,
are ignored. Each file has a session of its own, so a dump's empty `search_path` does not reach the next file.

Of a file for a migration tool, only the up part runs. It runs in one transaction, as under that tool, until a
statement comes that Postgres does not allow there.
"""

from __future__ import annotations

import re
import shlex
from contextlib import closing, nullcontext
from pathlib import Path

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.pq import TransactionStatus

from dbharness.errors import MigrationError
from dbharness.families.layouts.scripts import runs_in_transaction
from dbharness.families.layouts.sections import up_section
from dbharness.families.migration import read_sql
from dbharness.families.postgres.session import Session, connect, quote
from dbharness.servers.server import Server
from dbharness.sql.postgres.script import HeadToken, PsqlStatement, split

_HARMLESS_COMMANDS = re.compile(
    r"\\(restrict|unrestrict|echo|qecho|warn|encoding|timing|pset|x"
    r"|(un)?set\s+(ON_ERROR_STOP|ON_ERROR_ROLLBACK|ECHO|QUIET|VERBOSITY))(\s|$)"
)
_CONNECT = re.compile(r"\\c(onnect)?(\s|$)")
_SERVER_DATABASES = ("postgres", "template1")
# These match a statement's first words, up to the one that names a database.
_MAKES_DATABASE = re.compile(r"(create|drop) database (if exists )?")
_NAMES_DATABASE = re.compile(
    r"alter database |(comment|security label( for \S+)?|(grant|revoke) [a-z ,]+) on database "
    r"""|alter (role|user) (\S+|"[^"]*") in database """
)
_NOT_FOR_A_TEMPLATE = re.compile(r"(with )?(owner|rename|is_template|allow_connections|connection)\b")
_UNKNOWN, _DENIED, _BAD_VALUE = "42704", "42501", "22023"
# Roles belong to the whole server, so an earlier build may have made them.
_IGNORED_ERRORS = {r"create (role|user|group) (?!mapping )": {"42710"}}
# A dump names the roles and the settings of the server that it came from.
_IGNORED_ERRORS_IN_DUMPS = {
    r"(grant|revoke|alter default privileges) ": {_UNKNOWN, _DENIED},
    r"set (session authorization|default_tablespace) ": {_BAD_VALUE, _DENIED},
    r"set (transaction_timeout|default_table_access_method) ": {_UNKNOWN},
    # What pg_dump --clean adds.
    r"drop |alter table .* drop (constraint|default|identity)": {_UNKNOWN, "42P01", "42883", "3F000"},
    r"select pg_catalog \. lo_unlink ": {_UNKNOWN},
    r"create schema public$": {"42P06"},
    r"comment on (extension|schema) ": {_DENIED},
}
_CONTROLS_TRANSACTION = re.compile(r"(begin|start|commit|end|rollback|abort|savepoint|prepare transaction)\b")
# Postgres gives these for a statement that needs the transaction to end first: CREATE INDEX CONCURRENTLY, a
# COMMIT in a procedure, the use of a new enum value, and an ALTER TABLE with deferred triggers pending.
_NEEDS_COMMIT = {"25001", "2D000", "55P04", "55006"}


class _UnsupportedStatementError(Exception):
    pass


def run_file(server: Server, database: str, path: Path, known_as: str) -> None:
    """Run the file in `database`, which the application calls `known_as`."""
    section = up_section(path, read_sql(path))
    text = section.text
    is_dump = "PostgreSQL database dump" in text[:1000]
    with closing(connect(server, database)) as session:
        runner = _ScriptRunner(session, known_as, is_dump=is_dump)
        if runs_in_transaction(path, section) and not is_dump and not _controls_transactions(text):
            runner.begin()
        opened = 0
        for statement in split(text, runner.backslash_escapes):
            if not runner.in_transaction:
                opened = statement.line
            try:
                runner.run(statement)
            except _UnsupportedStatementError as error:
                raise MigrationError(f"{path}, line {statement.line}: {error}") from None
            except psycopg.Error as error:
                raise MigrationError(f"{path}, {_explain(statement, error)}") from None
        try:
            runner.commit()
        except psycopg.Error as error:
            raise MigrationError(f"{path}, at the commit that ends the file: {error}") from None
        if runner.in_transaction:
            raise MigrationError(f"{path}, line {opened}: this transaction is never committed. Add COMMIT.")


def _controls_transactions(text: str) -> bool:
    return any(_CONTROLS_TRANSACTION.match(statement.words) for statement in split(text))


class _ScriptRunner:
    def __init__(self, session: Session, known_as: str, *, is_dump: bool) -> None:
        self._session = session
        self._known_as = known_as
        self._alias: str | None = None
        self._owns_transaction = False
        self._ignored_errors = _IGNORED_ERRORS | (_IGNORED_ERRORS_IN_DUMPS if is_dump else {})

    @property
    def in_transaction(self) -> bool:
        return self._session.info.transaction_status != TransactionStatus.IDLE

    def backslash_escapes(self) -> bool:
        return self._session.info.parameter_status("standard_conforming_strings") == "off"

    def begin(self) -> None:
        """Open a transaction for the whole file."""
        self._session.execute("BEGIN")
        self._owns_transaction = True

    def commit(self) -> None:
        """Commit the transaction of `begin()`, if it is open."""
        if self._owns_transaction:
            self._owns_transaction = False
            self._session.execute("COMMIT")

    def run(self, statement: PsqlStatement) -> None:
        if not self._owns_transaction:
            self._run(statement)
            return
        try:
            with self._session.transaction():  # This is a savepoint.
                self._run(statement)
        except psycopg.Error as error:
            if error.sqlstate not in _NEEDS_COMMIT:
                raise
            self.commit()
            self._run(statement)

    def _run(self, statement: PsqlStatement) -> None:
        words = statement.words
        if "\0" in statement.text:
            raise _UnsupportedStatementError("this is not SQL text. For a dump, use pg_dump --format=plain.")
        if statement.text.startswith("\\"):
            self._command(statement.text)
        elif statement.data is not None:
            with self._session.cursor().copy(statement.text) as copy:
                copy.write(statement.data)
        elif (match := _MAKES_DATABASE.match(words)) is not None:
            self._adopt(_name(_token_after(statement, match)))
        elif (match := _NAMES_DATABASE.match(words)) is not None:
            self._redirect(statement, _token_after(statement, match))
        elif not re.match(r"set (client_encoding|names) ", words):  # The text is decoded already.
            self._execute(statement.text, words)

    def _command(self, text: str) -> None:
        if _CONNECT.match(text):
            try:
                names = [word for word in shlex.split(text.rstrip(";"))[1:] if not word.startswith("-")]
            except ValueError:
                raise _UnsupportedStatementError(f"{text} has an unclosed quote.") from None
            for name in names[:1]:
                self._adopt(str(conninfo_to_dict(name).get("dbname")) if "=" in name else name)
        elif not _HARMLESS_COMMANDS.match(text):
            raise _UnsupportedStatementError(
                f"{text.split()[0]} is a command of psql, not SQL. List every file in migrate=, "
                "or give a callable that runs psql."
            )

    def _adopt(self, name: str) -> None:
        """Take the database that the file creates or enters to mean ours."""
        if name not in _SERVER_DATABASES:
            if self._alias not in (None, name):
                raise _UnsupportedStatementError(
                    f"the file is about two databases, {self._alias!r} and {name!r}. Give each its own file."
                )
            self._alias = name

    def _redirect(self, statement: PsqlStatement, token: HeadToken) -> None:
        ours = self._session.info.dbname
        rest = PsqlStatement("", 0, tuple(t for t in statement.head if t.start > token.start)).words
        if _name(token) not in (self._known_as, self._alias, ours) or rest.startswith(","):
            raise _UnsupportedStatementError(
                f"this would change a database other than {self._known_as!r}. Remove the statement, "
                "or name that database."
            )
        if not _NOT_FOR_A_TEMPLATE.match(rest):
            before, after = statement.text[: token.start], statement.text[token.start + len(token.text) :]
            self._execute(before + quote(ours) + after, statement.words)

    def _execute(self, sql: str, words: str) -> None:
        ignored = {
            code for start, codes in self._ignored_errors.items() if re.match(start, words) for code in codes
        }
        if words.startswith("alter ") and re.search(r'\sowner\s+to\s+(\w+|"[^"]+")\s*$', sql, re.IGNORECASE):
            has_other_actions = re.search(r",(?![^(]*\))", sql)
            if not has_other_actions:
                ignored |= {_UNKNOWN, _DENIED}
        try:
            with self._session.transaction() if ignored and self.in_transaction else nullcontext():
                self._session.execute(sql)
        except psycopg.Error as error:
            if error.sqlstate not in ignored:
                raise


def _token_after(statement: PsqlStatement, match: re.Match[str]) -> HeadToken:
    offset = 0
    for token in statement.head:
        if offset >= match.end():
            break
        offset += len(token.text.lower()) + 1
    return token


def _name(token: HeadToken) -> str:
    return token.text[1:-1].replace('""', '"') if token.text.startswith('"') else token.text.lower()


def _explain(statement: PsqlStatement, error: psycopg.Error) -> str:
    report = error.diag
    line = statement.line + statement.text.count("\n", 0, max(0, int(report.statement_position or 0) - 1))
    if statement.data is not None and (row := re.search(r"COPY .*?, line (\d+)", report.context or "")):
        line += statement.text.count("\n") + int(row[1])
    parts = [report.message_primary or str(error), report.message_detail, report.message_hint]
    return f"line {line}: " + "\n  ".join(part[:500] for part in parts if part)
