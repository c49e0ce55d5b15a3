"""Convert a driver's errors to JSON for a cassette, and back.

An error is stored with its class, its message and ADBC's fields. A class is looked up only in the driver
manager, pyarrow and the builtins, so a cassette cannot make replay import anything else.
"""

from __future__ import annotations

import importlib
import sys

from dbharness.cassette.model import Json
from dbharness.errors import CassetteError

_MANAGER = "adbc_driver_manager"
_HOMES = (_MANAGER, "pyarrow", "builtins")
_INVALID_STATE = 6


def pack(error: BaseException) -> Json:
    """Return `error` as JSON, or `None` if replay could not raise it again."""
    kind = type(error)
    home = next((x for x in _HOMES if getattr(sys.modules.get(x), kind.__name__, None) is kind), None)
    if home is None or isinstance(error, UnicodeError):
        return None
    only = error.args[0] if len(error.args) == 1 else None
    stored = {"class": f"{home}.{kind.__name__}", "message": only if isinstance(only, str) else str(error)}
    if home != _MANAGER:
        return stored
    fields = vars(error)
    return stored | {
        "status": int(fields.get("status_code", 0)),
        "sqlstate": fields.get("sqlstate"),
        "vendor_code": fields.get("vendor_code"),
        "details": [[_text(key), _text(value)] for key, value in fields.get("details", ())],
    }


def unpack(stored: Json) -> Exception:
    """Return the error for the JSON `stored`, or a `CassetteError` if its class is unknown."""
    home, _, name = stored["class"].rpartition(".")
    module = importlib.import_module(home) if home in _HOMES else None
    kind = getattr(module, name, None)
    if module is None or not (isinstance(kind, type) and issubclass(kind, Exception)):
        return CassetteError(
            f"A cassette names {stored['class']!r}, which is no known error. Record it again."
        )
    error: Exception = kind.__new__(kind)
    error.args = (stored["message"],)
    if home == _MANAGER:
        vars(error).update(
            status_code=module.AdbcStatusCode(stored["status"]),
            sqlstate=stored.get("sqlstate"),
            vendor_code=stored.get("vendor_code"),
            details=[(_original(key), _original(value)) for key, value in stored.get("details", ())],
        )
    return error


def invalid_state(message: str) -> Exception:
    """Return the driver manager's `ProgrammingError` for an invalid state, with `message`."""
    return unpack({"class": f"{_MANAGER}.ProgrammingError", "message": message, "status": _INVALID_STATE})


def closed(call: str, first: str) -> Exception:
    """Return the driver manager's error for the C function `call` on a handle that needs `first` called."""
    return invalid_state(f"INVALID_STATE: [Driver Manager] {call}: must call {first} first")


def _text(value: str | bytes) -> Json:
    return {"bytes": value.decode(errors="surrogateescape")} if isinstance(value, bytes) else value


def _original(value: Json) -> str | bytes:
    return value if isinstance(value, str) else bytes(value["bytes"].encode(errors="surrogateescape"))
