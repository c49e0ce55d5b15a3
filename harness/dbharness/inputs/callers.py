"""Find out from the stack who is asking for a random value or for the time.

The standard library and the harness's hooks are passed over. If the next frame belongs to the harness, pytest
or a driver, the caller gets real values. Otherwise the two innermost functions name the call site. Each site
has its own random stream, so a new `uuid4()` in one function leaves the values of all others as they were.

A site's name has no line number and no absolute path. It is the same after an edit elsewhere in the file, in
another folder, and on another version of Python.
"""

from __future__ import annotations

import enum
import os
import sys
from collections.abc import Mapping
from types import FrameType
from typing import Any, NamedTuple

_SITE_DEPTH = 2
_COMPREHENSIONS = frozenset({"<listcomp>", "<dictcomp>", "<setcomp>"})
"""These have frames of their own only before Python 3.12."""

_PASSED_OVER = (
    "dbharness.inputs.",
    "dbharness.senders.",
    "dbharness.cassette.volatile.ids.",
    "freezegun.",
    "time_machine.",
)
_TEST_RUNNER = ("_pytest.", "pluggy.")
_TOOLS = (
    *("dbharness.", "xdist.", "execnet.", "coverage.", "hypothesis.", "psutil.", "debugpy.", "_pydevd"),
    *("psycopg.", "psycopg2.", "psycopg_pool.", "asyncpg.", "pymysql.", "MySQLdb.", "aiomysql.", "redis."),
    *("sqlalchemy.pool.", "pika.", "aiormq.", "cassandra.", "testcontainers.", "docker."),
    *("pg8000.", "scramp.", "mysql.connector.", "asyncmy.", "valkey."),
    *("multiprocessing.", "subprocess.", "ssl."),
)
_SENT_BY_DRIVERS = ("redis.lock.", "redis.asyncio.lock.", "valkey.lock.", "valkey.asyncio.lock.")
"""A lock's random token is stored on the server, so it is one of the application's values."""


class Owner(enum.Enum):
    """Whose code a file holds."""

    PASSED_OVER = enum.auto()
    """The standard library, generated code, and whatever only forwards a call."""
    TEST_RUNNER = enum.auto()
    TOOL = enum.auto()
    """The harness, a driver, or another tool that needs real values."""
    PLUGIN = enum.auto()
    """Another pytest plugin. Its hooks get real values, and its fixtures are part of the test."""
    LIBRARY = enum.auto()
    PROJECT = enum.auto()


class Caller(NamedTuple):
    site: str
    """The two innermost functions, as in `app/users.py:sign_up < tests/test_users.py:test_sign_up`."""
    near_project: bool
    """Whether one of those two is the project's own."""
    from_project: bool
    """Whether any frame of the call is the project's own."""
    module: str
    """The module whose import makes the call, if any. Python runs it once, for whichever test comes first."""
    cached_call: str
    """The call of a cached function that makes the call, if any. It too runs once for many tests."""


class Callers:
    """Classifies frames for the project under `rootdir`."""

    def __init__(self, rootdir: str) -> None:
        self._roots = {os.path.join(root, "") for root in (rootdir, os.path.realpath(rootdir))}
        self._files: dict[str, tuple[Owner, str]] = {}

    def describe(self, frame: FrameType) -> tuple[Owner, str]:
        """Return the owner of a frame's file, and a name for that file which is the same on every machine."""
        path = frame.f_code.co_filename
        return self._files.get(path) or self.describe_file(path, frame.f_globals)

    def describe_file(self, path: str, namespace: Mapping[str, Any]) -> tuple[Owner, str]:
        """Return the same as `describe`, for code from `path` that runs in a module's `namespace`."""
        if path not in self._files:
            # If the project has been moved, pytest's cached bytecode may still have the old path.
            file = str(namespace.get("__file__"))
            is_same_file = os.path.basename(file) == os.path.basename(path)
            self._files[path] = self._classify(file if is_same_file else path, str(namespace.get("__name__")))
        return self._files[path]

    def name_in_project(self, path: str) -> str | None:
        """Return the path from the rootdir of the project's file at `path`, if it has been described."""
        owner, name = self._files.get(path, (None, None))
        return name if owner is Owner.PROJECT else None

    def _classify(self, path: str, module: str) -> tuple[Owner, str]:
        dotted, package = f"{module}.", module.partition(".")[0]
        if path.startswith("<") or dotted.startswith(_PASSED_OVER):
            return Owner.PASSED_OVER, module
        if package != "dbharness" and "site-packages" not in path and "dist-packages" not in path:
            for root in self._roots:
                if path.startswith(root) and not path.startswith(os.path.dirname(os.__file__) + os.sep):
                    return Owner.PROJECT, path.removeprefix(root).replace(os.sep, "/")
        if dotted.startswith(_TEST_RUNNER):
            return Owner.TEST_RUNNER, module
        if dotted.startswith(_TOOLS) and not dotted.startswith(_SENT_BY_DRIVERS):
            return Owner.TOOL, module
        if package in sys.stdlib_module_names:
            return Owner.PASSED_OVER, module
        if "pytest" in package or package.startswith("allure"):
            return Owner.PLUGIN, module
        return Owner.LIBRARY, module

    def find(self) -> Caller | None:
        """Describe the code that called the running hook. Return None if that code gets real values."""
        functions: list[str] = []
        first: Owner | None = None
        near_project = from_project = False
        module = cached_call = ""
        frame: FrameType | None = sys._getframe(1)
        while frame is not None and not module:
            code = frame.f_code
            owner, file = self.describe(frame)
            if owner is Owner.TEST_RUNNER:
                if first is None or (first is Owner.PLUGIN and file.startswith("pluggy")):
                    return None
                break
            if owner is Owner.TOOL:
                if first is None:
                    return None
            elif owner is not Owner.PASSED_OVER:
                first = first or owner
                from_project = from_project or owner is Owner.PROJECT
                if len(functions) < _SITE_DEPTH and not cached_call and code.co_name not in _COMPREHENSIONS:
                    near_project = from_project
                    functions.append(f"{file}:{_function_name(code.co_qualname)}")
                if code.co_name == "<module>" and _is_being_imported(frame):
                    module = file
            elif code.co_name == "_call_cached_function" and not cached_call:
                cached_call = frame.f_locals["call_name"]
            frame = frame.f_back
        return Caller(" < ".join(functions), near_project, from_project, module, cached_call)


def _function_name(qualified: str) -> str:
    if "comp>" not in qualified:
        return qualified
    return ".".join(part for part in qualified.split(".") if part not in _COMPREHENSIONS)


def _is_being_imported(frame: FrameType) -> bool:
    """A program's main module also runs in a `<module>` frame, for as long as the program does."""
    return frame.f_globals.get("__name__") not in ("__main__", "__mp_main__")
