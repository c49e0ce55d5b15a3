"""Pass one ADBC connection's requests through the recorder, and open the real connection on first need.

With each request comes a `step`: a function that takes the real connection and does the work. A replayed step
may run much later, when a test needs the real database. So the connection is first given the options that
held at the time of the request, and a step must use nothing else that can change.
"""

from __future__ import annotations

import contextlib
import json
import re
import weakref
from collections.abc import Callable, Iterator, Mapping
from itertools import count
from typing import Any, TypeVar

from dbharness.adbc import failures
from dbharness.adbc.database import SharedDatabase
from dbharness.cassette.cassette import Cassette, CassetteMode
from dbharness.cassette.model import NOT_SQL, Effect, Json, Reply, Request
from dbharness.cassette.recorder import ConnectionRecorder, is_savepoint_or_rollback
from dbharness.errors import CassetteMissError, HarnessError, NotReplayableError

T = TypeVar("T")
Options = Mapping[str, Any]

AUTOCOMMIT = "adbc.connection.autocommit"
SECRET = re.compile(r"passw|pwd|secret|token|auth|credential|private|cookie|[._]key$", re.I)
_logins: weakref.WeakKeyDictionary[Cassette, Iterator[int]] = weakref.WeakKeyDictionary()


def shown(options: Options) -> dict[str, str]:
    """Return `options` as a cassette holds them, with secrets redacted."""
    return {key: "REDACTED" if SECRET.search(key) else str(value) for key, value in options.items()}


class AdbcSession:
    """The recorder and the real connection behind one stand-in connection to `database`.

    `autocommit` is the mode in which it starts. For a clone, `root` is the session of the first connection.
    """

    def __init__(
        self, database: SharedDatabase, *, autocommit: bool = False, root: AdbcSession | None = None
    ) -> None:
        self.database = database
        self.root = root
        """For a clone, the first connection."""
        self.recorder = ConnectionRecorder(database.run.cassettes, database.store)
        self.autocommit = autocommit
        self.real: Any = None
        self.closed = False
        self._options: Options = {}
        self._applied: Options = {}
        self._in_transaction = False
        self._worked_in: Cassette | None = None
        """The cassette that was current when the real connection last worked."""
        with database.lock:
            database.sessions.add(self)
        database.adbc_replay_cassette(self.recorder.cassettes.current)
        if root is None and not self.is_live:
            self._log_in()
        else:
            self.recorder.run_unrecorded(self._connected)

    @property
    def is_live(self) -> bool:
        """Return whether the current test has no cassette."""
        return self.recorder.cassettes.current.mode is CassetteMode.LIVE

    def _log_in(self) -> None:
        """Only a connect that fails is stored, since those that succeed vary with how warm a pool is."""
        __tracebackhide__ = True
        cassette = self.recorder.cassettes.current
        request = self.request(
            "connect", Effect.READ, "connection", [next(_logins.setdefault(cassette, count(1)))]
        )
        if self.recorder.holds(request):
            self._raise(
                self.recorder.exchange(request, lambda: self._answer(lambda: self.database.open().close()))
            )
        try:
            self.recorder.run_unrecorded(self._connected)
        except Exception as error:
            if (stored := failures.pack(error)) is not None:
                self.recorder.exchange(request, lambda: Reply([{"error": stored}]))
            raise

    # The real connection

    def _connected(self, *, afresh: bool = False) -> Any:
        if self.real is None:
            with self.database.lock:
                if self.real is None:
                    self.real = self.database.open() if self.root is None else self._clone(self.root, afresh)
                    self._applied, self._worked_in = {}, self.recorder.cassettes.current
        return self.real

    def _clone(self, root: AdbcSession, afresh: bool) -> Any:
        if not afresh:
            if not root.closed:
                root._connected()
            source = root.real or next(
                (session.real for session in self.database.sessions if session.real), None
            )
            try:
                if source is not None:
                    return source.adbc_clone()
            except Exception:
                if not self.database.call.is_postgres:  # A server that was restarted may have another port.
                    raise
        with contextlib.closing(self.database.open()) as source:
            return source.adbc_clone()

    def _disconnect(self) -> None:
        real, self.real = self.real, None
        if real is not None:
            real.close()

    def reopen(self) -> None:
        """Replace the idle real connection with one that shares nothing with the other clones."""
        self._disconnect()
        self._connected(afresh=True)

    def _run(self, step: Callable[[Any], T], options: Options) -> T:
        cassette = self.recorder.cassettes.current
        worked, self._worked_in = self._worked_in is cassette, cassette
        try:
            return step(self._set_up(options))
        except Exception:
            if worked or not self._was_disconnected():
                raise
        # Between tests, the harness rebuilt the database or ended a transaction that was left open.
        self.reopen()
        return step(self._set_up(options))

    def _set_up(self, options: Options) -> Any:
        real = self._connected()
        if options is not self._applied:
            for key, value in options.items():
                if key not in self._applied or self._applied[key] != value:
                    real.adbc_connection.set_options(**{key: value})
            self._applied = options
        return real

    def _was_disconnected(self) -> bool:
        if not self.database.call.is_postgres or self.real is None:
            return False
        return bool(self.real.adbc_connection.get_option("adbc.postgresql.transaction_status") == "unknown")

    # Requests

    def check_open(self, call: str, first: str = "AdbcConnectionNew") -> None:
        """Raise the driver manager's error for `call`, which needs `first`, if the session is closed."""
        if self.closed:
            raise failures.closed(call, first)

    def begin(self) -> None:
        """Tell the recorder that a transaction is open, unless it knows or autocommit is on."""
        if not (self.autocommit or self._in_transaction):
            self._in_transaction = True
            self.recorder.begin()

    def live(self, step: Callable[[Any], T]) -> T:
        """Run `step` for a test that has no cassette, and return its value."""
        self.recorder.cassettes.current.used = True
        return self.recorder.run_unrecorded(lambda: self._run(step, self._options))  # type: ignore[return-value]

    def probe(self, step: Callable[[Any], bool]) -> bool:
        """Try the real connection with `step`, and store nothing. Return true if none is in use."""
        if self.real is None or not self.recorder.is_synced:
            return True
        return bool(self.recorder.run_unrecorded(lambda: step(self.real)))

    def request(
        self, text: str, effect: Effect, op: str, params: Json = None, options: Options | None = None
    ) -> Request:
        """Return the request for a call of the kind `op`, with this `text`, `effect` and `params`.

        A statement passes its `options`, even if they are empty. Only then is `text` taken for SQL.
        """
        context = ""
        if effect is not Effect.SHARED and (self._options or options):
            given = {key: value for key, value in self._options.items() if key != AUTOCOMMIT}
            given |= options or {}
            context = json.dumps(shown(given), sort_keys=True) if given else ""
        if effect is not Effect.SHARED and self.database.startup:
            context = f"options={self.database.startup} {context}".rstrip()
        dialect = NOT_SQL if options is None else self.database.dialect
        return Request(self.database.track, text, effect, params, op, context, dialect)

    def ask(
        self, request: Request, step: Callable[[Any], Reply], cursor: object = None, given: Any = None
    ) -> Reply:
        """Return the reply to `request`, from the cassette or from `step`, or raise the error that it holds.

        Only the cassettes of pytest-adbc-replay need the `cursor`, and the parameters as they were `given`.
        """
        __tracebackhide__ = True
        options, cassette = self._options, self.recorder.cassettes.current

        def live() -> Reply:
            self._connected()  # A failure to connect is no answer to the request.
            return self._answer(lambda: self._run(step, options))

        try:
            if (imported := self.database.adbc_replay_cassette(cassette)) is None:
                reply = self.recorder.exchange(request, live)
            elif self.recorder.cassettes.mode == "new_episodes":
                reply = self.recorder.exchange(
                    request, lambda: imported.result(request, cursor, given) or live()
                )
            else:
                reply = imported.replay(request, cursor, given)
        except CassetteMissError:
            if request.op or not is_savepoint_or_rollback(request.text):
                raise
            self.recorder.run_unrecorded(live)  # The miss has failed the test already.
            return Reply()
        self._raise(reply)
        return reply

    def _answer(self, attempt: Callable[[], Reply | None]) -> Reply:
        """Return the reply of `attempt`, or the driver's error as a reply."""
        try:
            return attempt() or Reply()
        except NotReplayableError as error:
            raise self.recorder.refuse(str(error)) from None
        except HarnessError:
            raise
        except Exception as error:
            if (stored := failures.pack(error)) is not None:
                return Reply([{"error": stored}])
            if not self.is_live:
                self.recorder.refuse(
                    f"its driver raised a {type(error).__name__}, which no cassette can hold"
                )
            raise

    def _raise(self, reply: Reply) -> None:
        __tracebackhide__ = True
        if reply.lines and "error" in reply.lines[0]:
            raise failures.unpack(reply.lines[0]["error"])

    def do(self, request: Request, step: Callable[[Any], object]) -> None:
        """Record or replay `request`, whose `step` returns nothing."""
        __tracebackhide__ = True

        def replied(real: Any) -> Reply:
            step(real)
            return Reply()

        if self.is_live and request.effect is not Effect.SHARED:
            self.live(step)
        else:
            self.ask(request, replied)

    def set_option(self, key: str, value: Any) -> None:
        """Set the connection's option `key` to `value`.

        Any test may be the one that opens a connection and sets it. So the call is stored for all tests, and
        the option is part of each later request.
        """
        if key == AUTOCOMMIT:
            value = str(value).lower()
            if value == "true" and not self.autocommit:
                self.commit(lambda real: real.adbc_connection.commit())
        request = self.request("set_options", Effect.SHARED, "connection", shown({key: value}))
        self.do(request, lambda real: real.adbc_connection.set_options(**{key: value}))
        is_synced = self._applied is self._options and self.recorder.is_synced
        self._options = {**self._options, key: value}
        if is_synced:
            self._applied = self._options
        if key == AUTOCOMMIT:
            self.autocommit = value == "true"

    # Transactions

    def commit(self, step: Callable[[Any], object]) -> None:
        """Commit with `step`. The commit is stored if the transaction has entries."""
        __tracebackhide__ = True
        self._finish("COMMIT", Effect.COMMIT, step, stored=self.recorder.has_entries)

    def rollback(self, step: Callable[[Any], object]) -> None:
        """Roll back with `step`. That is stored only in autocommit mode, where it may be an error."""
        if self._in_transaction and self.real is not None and not self.recorder.is_synced:
            with contextlib.suppress(Exception):  # It may hold the locks of an earlier, live test.
                step(self.real)
        self._finish("ROLLBACK", Effect.READ, step, stored=False)

    def _finish(self, text: str, effect: Effect, step: Callable[[Any], object], *, stored: bool) -> None:
        __tracebackhide__ = True
        self.check_open(f"AdbcConnection{text.title()}")
        options = self._options
        try:
            if stored or self.autocommit:  # In autocommit, the driver may call it an error.
                self.do(self.request(text, effect, ""), step)
            elif self._in_transaction or (self.real is not None and self.recorder.is_synced):
                self.recorder.run_unrecorded(lambda: self._run(step, options))
        finally:
            self._in_transaction = False
            self.recorder.end()

    def close(self) -> None:
        """End the transaction, and close the real connection."""
        if not self.closed:
            self.closed = True
            self.recorder.end()
            self.recorder.close(self._disconnect)
