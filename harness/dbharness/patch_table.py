"""The table of everything that dbharness patches in other libraries.

`patching.py` reads it to say which versions of a library work when a patch fails. `docs/patches.md` shows it,
and `python -m dbharness.patch_table` prints that page's table. A test installs every patch, and fails for one
that is not listed here.
"""

from __future__ import annotations

import importlib.metadata
import platform
import sys
from dataclasses import dataclass
from enum import StrEnum


class When(StrEnum):
    """The runs in which a patch is installed."""

    FAMILY = "family"
    ADBC = "ADBC"
    CASSETTES = "cassettes"
    CALLBACKS = "cassettes or callbacks"
    DETERMINISTIC = "deterministic"
    SENDERS = "cassettes or deterministic"
    DJANGO = "Django"
    MAYBE_CASSETTES = "possible cassettes"
    PINNED = "main worker"


@dataclass(frozen=True)
class Patch:
    """Some attributes of one library that are replaced for one reason."""

    when: When
    targets: str
    """Names with spaces between them, each `Class.attribute` or `module.attribute`. `*` is any text."""
    why: str


@dataclass(frozen=True)
class Library:
    """A library that is patched."""

    name: str
    """The name of its distribution."""
    package: str
    """The name by which it is imported."""
    versions: str
    """The versions that the patches have been run with."""
    patches: tuple[Patch, ...]

    def installed_version(self) -> str | None:
        """Return the version that is installed, or `None` if no distribution has the library's name."""
        if self is PYTHON:
            return platform.python_version()
        for name in (self.name, f"{self.name}-binary"):
            try:
                return importlib.metadata.version(name)
            except importlib.metadata.PackageNotFoundError:
                continue
        return None


def _library(name: str, package: str, versions: str, *patches: Patch) -> Library:
    return Library(name, package, versions, patches)


def _reroute(targets: str) -> Patch:
    return Patch(When.FAMILY, targets, "Reroute connections to the worker's database.")


def _rename(targets: str) -> Patch:
    return Patch(When.FAMILY, targets, "Replace database names in commands with the worker's.")


def _cancel(targets: str) -> Patch:
    return Patch(When.FAMILY, targets, "Let the proxy's thread run while a query is cancelled.")


def _pools(targets: str) -> Patch:
    return Patch(When.CALLBACKS, targets, "Keep live connections away from tests on cassette.")


def _sender(targets: str) -> Patch:
    return Patch(When.CASSETTES, targets, "Note which thread or task sends a request.")


def _random(targets: str) -> Patch:
    return Patch(When.DETERMINISTIC, targets, "Draw the same random values in recording and in replay.")


def _adbc(targets: str) -> Patch:
    return Patch(When.ADBC, targets, "Reroute, record and replay ADBC connections.")


PYTHON = _library(
    "Python",
    "",
    "3.11 to 3.13",
    Patch(
        When.FAMILY,
        "Popen.__init__ os.system BaseProcess.start",
        "Reroute the connections of child processes.",
    ),
    Patch(When.MAYBE_CASSETTES, "uuid.uuid*", "Note the ids that the run generates, for `db_volatile`."),
    Patch(When.CALLBACKS, "Thread.start", "Follow a `migrate` or `prepare` callback into its threads."),
    Patch(
        When.CALLBACKS,
        "logging._handlerList logging._handlers",
        "Keep log handlers open while a `migrate` callback configures logging.",
    ),
    _random("os.urandom random.* Random.seed Random.getstate Random.setstate tempfile._name_sequence"),
    Patch(
        When.DETERMINISTIC,
        "time.monotonic* time.perf_counter* time.sleep BaseEventLoop.call_later BaseEventLoop.call_at",
        "Read the same clock in recording and in replay.",
    ),
    Patch(
        When.DETERMINISTIC,
        "os.getpid os.getppid os.uname socket.gethostname socket.getfqdn platform.node uuid.getnode "
        "tempfile._gettempdir",
        "Give the process the same identity on every machine.",
    ),
    Patch(
        When.SENDERS,
        "Thread.start ThreadPoolExecutor.submit BaseEventLoop.create_task TaskGroup.create_task "
        "asyncio.wait_for BaseEventLoop.run_until_complete Popen.__init__ BaseProcess.start",
        "Know who starts each thread, task and process, and give each random values of its own.",
    ),
    Patch(
        When.SENDERS,
        "Thread.join Future.result Future.exception Future.set_* BaseEventLoop.call_soon TaskGroup.__aexit__ "
        "futures._copy_future_state Popen.wait BaseProcess.join time.sleep BaseEventLoop.call_later",
        "Know who waits for the end of a thread, task or process, and who sleeps.",
    ),
    _sender("socket.send socket.sendall socket.sendmsg"),
    Patch(
        When.CASSETTES,
        "socket.recv socket.recv_into BaseServer.process_request",
        "Order the requests of a test and those of a server in its process.",
    ),
    Patch(
        When.DETERMINISTIC,
        "os.kill os.killpg os.getpgid os.getsid os.setpgid os.sched_getaffinity os.pidfd_open",
        "Accept the fixed process id.",
    ),
    Patch(When.DETERMINISTIC, "StackSummary.format_frame_summary", "Leave folders out of tracebacks."),
    Patch(When.DETERMINISTIC, "functools._lru_cache_wrapper", "Restore cached functions between tests."),
)

_REDIS_PATCHES = (
    _reroute("AbstractConnection.connect* *Connection._connect"),
    _rename("AbstractConnection.send_command AbstractConnection.pack_command*"),
    _pools("*ConnectionPool.get_connection *ConnectionPool.release"),
    Patch(When.DETERMINISTIC, "Connection._connect", "Run asyncio's tasks in the same order each time."),
)

LIBRARIES = (
    PYTHON,
    _library(
        "pytest",
        "_pytest",
        "8.2 to 9.2",
        Patch(
            When.CASSETTES,
            "Raises*.__enter__ Raises*.__exit__",
            "Let `pytest.raises(CassetteMissError)` expect a miss.",
        ),
    ),
    _library(
        "pytest-xdist",
        "xdist",
        "3.6 to 3.9",
        Patch(
            When.PINNED,
            "DSession.sched WorkerController.send_runtest_some WorkerController.send_steal",
            "Send the marked tests to the main worker.",
        ),
    ),
    _library(
        "psycopg",
        "psycopg",
        "3.2 to 3.3",
        _reroute("*Connection._get_connection_params BaseConnection.__init__ waiting.wait_connect"),
        _rename("BaseCursor._convert_query BaseCursor._maybe_prepare_gen"),
        _cancel("BaseConnection.cancel"),
        _sender("*Connection.wait"),
    ),
    _library(
        "psycopg2",
        "psycopg2",
        "2.9",
        _reroute("connection.__init__ ReplicationConnection.__init__"),
        _rename("cursor.execute*"),
        _cancel("connection.cancel"),
        _sender(
            "connection.commit connection.rollback connection.reset cursor.execute* cursor.callproc "
            "cursor.copy_* cursor.fetch* cursor.scroll cursor.close"
        ),
    ),
    _library(
        "asyncpg",
        "asyncpg",
        "0.32",
        _reroute("connect_utils._connect compat.timeout"),
        _rename("Connection.*execute* Connection._prepare Connection.cursor PreparedStatement.*bind_execute"),
    ),
    _library(
        "pg8000",
        "pg8000",
        "1.31",
        _reroute("CoreConnection.__init__"),
        _rename("CoreConnection.execute_* CoreConnection.prepare_statement"),
    ),
    _library(
        "PyMySQL",
        "pymysql",
        "1.1.1 to 1.2",
        _reroute("Connection.connect"),
        _rename("Connection.select_db Connection.query"),
    ),
    _library(
        "aiomysql",
        "aiomysql",
        "0.2 to 0.3",
        _reroute("Connection._connect"),
        _rename("Connection.select_db Connection.query"),
    ),
    _library(
        "asyncmy",
        "asyncmy",
        "0.3",
        _reroute("Connection.connect"),
        _rename("Connection.select_db Connection.query Connection.prepare"),
    ),
    _library(
        "mysqlclient",
        "MySQLdb",
        "2.3",
        _reroute("Connection.__init__"),
        _rename("Connection.select_db Connection.query"),
        _sender(
            "Connection.query Connection.commit Connection.rollback Connection.autocommit "
            "Connection.select_db"
        ),
    ),
    _library(
        "mysql-connector-python",
        "mysql.connector",
        "26.10",
        _reroute("*MySQLConnection._open_connection MySQLConnection.connect MySQLConnection._do_handshake"),
        _rename("*MySQLConnection.cmd_* *MySQLConnection.info_query CMySQLConnection.database"),
        _sender("CMySQLConnection.cmd_* CMySQLConnection.commit CMySQLConnection.rollback"),
    ),
    _library("redis", "redis", "5.0.1 to 8.2", *_REDIS_PATCHES),
    _library("valkey", "valkey", "6.2", *_REDIS_PATCHES),
    _library("pika", "pika", "1.5", _reroute("Connection.__init__ *Connection._start_connection_workflow")),
    _library("aiormq", "aiormq", "7.2", _reroute("Connection.connect")),
    _library(
        "cassandra-driver",
        "cassandra",
        "3.30",
        _reroute("Cluster.connect"),
        _rename("Session.prepare ResponseFuture.__init__"),
    ),
    _library(
        "adbc-driver-manager",
        "adbc_driver_manager",
        "1.8 to 1.13",
        _adbc("dbapi.connect"),
        _rename("Cursor._prepare_execute Cursor.executemany Cursor.executescript"),
    ),
    _library(
        "adbc-driver-postgresql",
        "adbc_driver_postgresql",
        "1.8 to 1.13",
        _adbc("dbapi.connect adbc_driver_postgresql.connect"),
    ),
    _library(
        "SQLAlchemy",
        "sqlalchemy",
        "2.0.30 to 2.1",
        Patch(When.FAMILY, "PGDialect._dialect_specific_select_one", "Tell a pool's ping from a query."),
        _pools("Engine.raw_connection"),
    ),
    _library(
        "Django",
        "django",
        "5.2",
        Patch(
            When.DJANGO,
            "DatabaseCreation.create_test_db DatabaseCreation.destroy_test_db "
            "TransactionTestCase._fixture_teardown",
            "Leave creating, emptying and dropping the databases to dbharness.",
        ),
    ),
    _library(
        "time-machine",
        "_time_machine",
        "2.16 to 3.6",
        Patch(When.DETERMINISTIC, "_time_machine.original_time_ns", "Run a test's own travel on our clock."),
    ),
    _library(
        "psutil",
        "psutil",
        "7.2",
        Patch(When.DETERMINISTIC, "Process.__init__ psutil.pid_exists", "Accept the fixed process id."),
    ),
    _library("bcrypt", "bcrypt", "5.1", _random("bcrypt.gensalt")),
    _library(
        "cryptography",
        "cryptography",
        "51",
        _random("*PrivateKey.generate *.generate_private_key *.generate_key Fernet.encrypt*"),
    ),
    _library("uuid-utils", "uuid_utils", "1.3", _random("*.uuid4 *.uuid7 *._uuid4_int *._uuid7_int")),
    _library("fastuuid", "fastuuid", "none has been run", _random("*.uuid4 *.uuid7")),
    _library(
        "factory-boy",
        "factory",
        "3.3",
        Patch(
            When.DETERMINISTIC,
            "FactoryOptions.next_sequence FactoryOptions.reset_sequence",
            "Number a test's objects alike in any order of tests.",
        ),
    ),
    _library("pytest-randomly", "pytest_randomly", "5.1", _random("pytest_randomly._reseed")),
    _library("hypothesis", "hypothesis", "6.177", _random("providers._get_local_constants")),
)


def library_of(module: str) -> Library | None:
    """Return the library that has the module named `module`, or `None` if the table does not list it."""
    if module.partition(".")[0] in sys.stdlib_module_names:
        return PYTHON
    for library in LIBRARIES:
        if module == library.package or module.startswith(f"{library.package}."):
            return library
    return None


def as_markdown() -> str:
    """Return the table as `docs/patches.md` shows it."""
    rows = ["| Library | Versions | Runs | What is patched | Why |", "|---|---|---|---|---|"]
    for library in LIBRARIES:
        for patch in library.patches:
            targets = ", ".join(f"`{target}`" for target in patch.targets.split())
            rows.append(f"| {library.name} | {library.versions} | {patch.when} | {targets} | {patch.why} |")
    return "\n".join(rows)


if __name__ == "__main__":
    print(as_markdown())
