"""Runs at the start of each Python that a test starts, and ties it to the test's process.

Any Python may run this, however old, so it uses no new syntax. It imports next to nothing until the program
imports a driver, and does nothing at all once the test's process has gone.
"""

import os
import sys

_VARIABLE = "DBHARNESS_PARENT"
_DRIVERS = (
    "adbc_driver_manager",
    "adbc_driver_postgresql",
    "aiomysql",
    "aiormq",
    "asyncmy",
    "asyncpg",
    "cassandra",
    "MySQLdb",
    "mysql.connector",
    "pg8000",
    "pika",
    "psycopg",
    "psycopg2",
    "pymysql",
    "redis",
    "valkey",
)
_HERE = os.path.dirname(os.path.abspath(__file__))
_PACKAGE = os.path.dirname(os.path.dirname(_HERE))


class _Parent:
    """An import finder that finds nothing, and what `families.runtime` knows as the parent."""

    def __init__(self, parent_handle):  # type: (str) -> None
        self.parent_handle = parent_handle
        self.waiting = True

    def find_spec(self, name, path=None, target=None):  # type: (str, None, None) -> object
        if not self.waiting or name not in _DRIVERS:
            return None
        from importlib import util

        self.runtime()
        return util.find_spec(name)  # Through the finder that the hooks have just put first.

    def runtime(self):  # type: () -> object
        self.waiting = False
        if "dbharness" not in sys.modules:
            _import_harness()
        from dbharness.run import child

        return child.adopted(self.parent_handle)

    def leave(self):  # type: () -> None
        os.environ.pop(_VARIABLE, None)
        vars(sys)["_dbharness_former_parent"] = self.parent_handle  # For `run/controller.py`.
        sys.meta_path[:] = [finder for finder in sys.meta_path if finder is not self]  # type: ignore[comparison-overlap]
        hooked, self.waiting = not self.waiting, False
        if hooked:
            from dbharness.run import child

            child.adopted(self.parent_handle).patches.undo()


def _import_harness():  # type: () -> None
    """By its path, because another environment's Python need not have it installed."""
    from importlib import util

    spec = util.spec_from_file_location("dbharness", os.path.join(_PACKAGE, "__init__.py"))
    assert spec is not None
    assert spec.loader is not None
    sys.modules["dbharness"] = module = util.module_from_spec(spec)
    spec.loader.exec_module(module)


def _is_served(parent_handle):  # type: (str) -> bool
    try:
        pid, context, path = parent_handle.split(":", 2)
        if "ended=1" in context.split("&"):
            return True  # The hooks will refuse its connections.
        os.kill(int(pid), 0)
    except (OSError, ValueError):
        return False
    return os.path.exists(path)


def _start():  # type: () -> None
    sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) != _HERE]
    parent_handle = os.environ.get(_VARIABLE, "")
    if sys.version_info >= (3, 11) and _is_served(parent_handle):
        parent = vars(sys)["_dbharness_parent"] = _Parent(parent_handle)
        sys.meta_path.insert(0, parent)  # type: ignore[arg-type]
    this = sys.modules.pop("sitecustomize")
    try:
        __import__("sitecustomize")  # The one that this file hides.
    except ImportError as error:
        if getattr(error, "name", "sitecustomize") != "sitecustomize":
            raise
    finally:
        sys.modules.setdefault("sitecustomize", this)


if __name__ == "sitecustomize":
    _start()
