"""Replay the cassettes that the plugin pytest-adbc-replay recorded. They are never written to.

Such a cassette is a folder with a query, a parameters file and a result for each `execute()` call. The SQL is
as sqlglot rewrote it. Other writes are not in it, so they succeed unchecked, as they do under that plugin,
and the order of different statements does not count.
"""

from __future__ import annotations

import datetime
import importlib
import json
import os
import threading
import weakref
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import UUID

from dbharness.adbc import replies
from dbharness.adbc.call import driver_name
from dbharness.adbc.params import Serialisers
from dbharness.cassette.cassette import Cassette, CassetteMode, CassetteSpec
from dbharness.cassette.misses import messages
from dbharness.cassette.model import Effect, Entry, Json, Reply, Request
from dbharness.cassette.storage import paths
from dbharness.errors import CassetteError, CassetteMissError
from dbharness.sql.matching import tokens

if TYPE_CHECKING:
    from dbharness.adbc.database import SharedDatabase

_QUERIES = "*_query.sql"
_UNRECORDED = frozenset({"executemany", "executemany arrow", "executescript"})
_open: weakref.WeakKeyDictionary[Cassette, dict[Path, AdbcReplayCassette]] = weakref.WeakKeyDictionary()
_lock = threading.Lock()


class NormalisationWarning(UserWarning):
    """Never issued, since any SQL can be matched. Warning filters written for that plugin name it."""


def find(database: SharedDatabase, cassette: Cassette) -> AdbcReplayCassette | None:
    """Return that plugin's recording of `database` for the test of `cassette`, or `None`.

    That plugin ties a connection to one cassette, so the recording of whoever connected is tried too.
    """
    name, specs = database.wrap_options.cassette_name, [cassette.spec, database.home]
    if name is not None:
        path = paths.for_name(database.run.settings.cassette_dir, name)
        specs.insert(0, replace(database.home, path=path, named=True))
    folders = (folder for spec in specs for folder in _folders(database, spec))
    folder = next((folder for folder in folders if any(folder.glob(_QUERIES))), None)
    if folder is None:
        return None
    if database.run.settings.mode == "once" and not cassette.used:
        cassette.mode = CassetteMode.REPLAY
    with _lock:
        return _open.setdefault(cassette, {}).setdefault(
            folder, AdbcReplayCassette(folder, database, cassette)
        )


def _folders(database: SharedDatabase, spec: CassetteSpec) -> Iterator[Path]:
    call, root = database.call, database.run.settings.cassette_dir
    if spec.path is None:
        return
    own = paths.for_id_in_adbc_replay(root, spec.test)
    keys = database.wrap_options.differentiators(database.run)
    values = [Path(str(call.named[key])).stem for key in keys if key in call.named]
    for base in (spec.path,) if spec.named else (own, root / "unknown"):
        if os.path.isdir(base):
            yield base.joinpath(call.module, *values)
            yield base.joinpath(*values)
            if set(keys) <= {"driver"}:  # The same driver, reached another way or on another platform.
                others = [*base.glob("adbc_driver_*"), *base.glob("adbc_driver_manager.dbapi/*")]
                yield from (other for other in sorted(others) if driver_name(other.name) == call.driver)


@dataclass(frozen=True)
class _Interaction:
    sql: str
    params: Json
    result: Path


class AdbcReplayCassette:
    """The recording in `folder`, which answers for `database` in place of `cassette`."""

    def __init__(self, folder: Path, database: SharedDatabase, cassette: Cassette) -> None:
        self._folder, self._cassette = folder, weakref.proxy(cassette)
        self._cassettes = database.run.cassettes
        self._serialisers = database.serialisers()
        named = database.run.settings.dialect.of(database.call.module)
        self._dialect = cassette.spec.dialect or (named[-1] if named else None)
        self._taken: Counter[Path] = Counter()
        self._taken_by: weakref.WeakKeyDictionary[Any, Counter[Path]] = weakref.WeakKeyDictionary()
        self._lacks_sqlglot = False

    @cached_property
    def _by_sql(self) -> dict[tuple[str, ...], list[_Interaction]]:
        found: dict[tuple[str, ...], list[_Interaction]] = {}
        for query in sorted(self._folder.glob(_QUERIES), key=lambda path: (len(path.name), path.name)):
            number = query.name.removesuffix("query.sql")
            path = params = query.with_name(f"{number}params.json")
            try:
                stored = json.loads(params.read_text("utf-8-sig")) if params.exists() else None
                path = query
                sql = query.read_text("utf-8-sig").strip()
            except (OSError, ValueError) as error:
                raise self._unreadable(path, error) from None
            interaction = _Interaction(sql, stored, query.with_name(f"{number}result.arrow"))
            found.setdefault(_folded(sql), []).append(interaction)
        return found

    def replay(self, request: Request, cursor: object, given: Any) -> Reply:
        """Return the reply to `request`, or fail the test. The arguments are those of `result`."""
        __tracebackhide__ = True
        self._cassette.used = True
        if request.op == "prepare":
            return replies.SCHEMA.pack(None)
        if request.op in _UNRECORDED or (request.text in ("COMMIT", "ROLLBACK", "cancel") and cursor is None):
            return Reply()
        if (reply := self.result(request, cursor, given)) is not None:
            return reply
        known = [
            Entry(Request(request.track, x.sql, Effect.READ, x.params), Reply())
            for group in self._by_sql.values()
            for x in group
        ]
        error = messages.miss(self._cassette.spec, request, known)
        if self._lacks_sqlglot:
            error = CassetteMissError(
                f"{error}\nThe cassette holds SQL as sqlglot rewrote it: pip install sqlglot",
                cause=error.cause,
            )
        self._cassettes.on_miss(error)
        raise self._cassette.fail(error)

    def result(self, request: Request, cursor: object, given: Any) -> Reply | None:
        """Return the result for `request` from `cursor` with the parameters `given`, or `None`."""
        if cursor is None or request.op.removesuffix("arrow").strip() not in ("", "schema"):
            return None
        # That plugin applies the serialisers only after some test has used its fixtures.
        forms = [_stored_form(given, custom) for custom in (self._serialisers, None)]
        for key in self._keys(request.text):
            if equal := [
                x.result for x in self._by_sql.get(key, ()) if any(_matches(f, x.params) for f in forms)
            ]:
                path = equal[0] if request.op.startswith("schema") else self._take(equal, cursor)
                return None if path is None else self._read(path)
        return None

    def _take(self, equal: list[Path], cursor: object) -> Path | None:
        """In recorded order. When all are used, each cursor starts again, as it does under that plugin."""
        with _lock:
            own = self._taken_by.setdefault(cursor, Counter())
            counts = self._taken[equal[0]], own[equal[0]]
            self._taken[equal[0]] += 1
            own[equal[0]] += 1
        return next((equal[count] for count in counts if count < len(equal)), None)

    def _read(self, path: Path) -> Reply:
        try:
            table = replies.arrow().ipc.open_file(path.read_bytes()).read_all()
        except (OSError, ValueError) as error:
            raise self._unreadable(path, error) from None
        return replies.of_batches(table.schema, table.to_batches(), rowcount=table.num_rows)

    def _unreadable(self, path: Path, error: Exception) -> Exception:
        failure = CassetteError(f"{path} cannot be read: {error}. Restore it, or record it again.")
        self._cassette.fail(failure)
        return failure

    def _keys(self, sql: str) -> Iterator[tuple[str, ...]]:
        """The statement as it was sent, then in each form that the plugin may have stored."""
        yield _folded(sql)
        try:
            sqlglot = importlib.import_module("sqlglot")
        except ImportError:
            self._lacks_sqlglot = True
        else:
            try:
                tree = sqlglot.parse_one(sql, dialect=self._dialect)
                forms = [tree.sql(dialect=to, pretty=True, normalize=True) for to in (None, self._dialect)]
            except (sqlglot.errors.SqlglotError, ValueError, RecursionError):
                forms = []
            yield from map(_folded, forms)
        yield _folded(" ".join(sql.split()))


def _folded(sql: str) -> tuple[str, ...]:
    return tuple(token.lower() if token.isidentifier() else token for token in tokens(sql))


def _matches(sent: Json, stored: Json) -> bool:
    if isinstance(sent, dict) and isinstance(stored, dict):
        sent = sent | {key: value for key, value in stored.items() if value == "REDACTED" and key in sent}
    return json.dumps(sent, sort_keys=True, default=repr) == json.dumps(stored, sort_keys=True)


def _stored_form(given: Any, custom: Serialisers | None) -> Json:
    if isinstance(given, dict):
        return {str(key): _stored_value(value, custom) for key, value in given.items()}
    if isinstance(given, list | tuple):
        return [_stored_value(value, custom) for value in given]
    return _stored_value(given, custom)


def _stored_value(value: Any, custom: Serialisers | None) -> Json:
    if value is None or isinstance(value, int | float | str):
        return value
    for kind, serialiser in (custom or {}).items():
        if isinstance(value, kind):
            return serialiser["serialise"](value)
    for kind in (datetime.datetime, datetime.date, datetime.time, Decimal, UUID, bytes):
        if isinstance(value, kind):
            text = value.hex() if isinstance(value, bytes) else getattr(value, "isoformat", value.__str__)()
            return {"__type__": kind.__name__, "value": text}
    return value
