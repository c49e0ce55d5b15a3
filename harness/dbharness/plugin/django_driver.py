"""Keep a Django project on psycopg2 in its tests, although the harness has installed psycopg 3.

Django uses psycopg 3 whenever it can import it, and the harness needs psycopg 3 for its own sessions. If the
project's requirement files name psycopg2 and not psycopg 3, this module imports Django's Postgres backend
while psycopg 3 is hidden. Django makes its choice in that import, and never again.
"""

from __future__ import annotations

import importlib
import re
import sys
from importlib.util import find_spec
from pathlib import Path

_BACKEND = "django.db.backends.postgresql.base"
_REQUIREMENT_FILES = (
    "pyproject.toml",
    "setup.cfg",
    "setup.py",
    "Pipfile",
    "environment.y*ml",
    "*requirements*.txt",
    "*requirements*.in",
    "requirements/*.txt",
    "requirements/*.in",
)
_DRIVER = re.compile(r"(?<![\w.-])(psycopg2?)(?:[-_](?:binary|c|pool))?(?![\w-]|\.\w|\.\*)")
_COMMENT = re.compile(r"(?<!\S)#.*")
_EXTRAS = re.compile(r"(?<=\w)\[[\w, -]*\]")
# pip-compile lists indirect requirements too, each with the packages that need it.
_NEEDED_ONLY_BY_HARNESS = re.compile(
    r"^psycopg\S*.*\n(?:\s+--hash.*\n)*\s+# via (?:pytest-dbharness|psycopg)$", re.M
)


def requires_only_psycopg2(rootdir: Path) -> bool:
    """Return whether the requirement files in `rootdir` name psycopg2, and do not name psycopg 3."""
    drivers = set()
    for pattern in _REQUIREMENT_FILES:
        for path in rootdir.glob(pattern):
            text = _read(path).lower()
            for unwanted in (_NEEDED_ONLY_BY_HARNESS, _COMMENT, _EXTRAS):
                text = unwanted.sub("", text)
            drivers.update(_DRIVER.findall(text))
    return drivers == {"psycopg2"}


def _read(path: Path) -> str:
    # Imported here, because it loads the YAML parser.
    from dbharness.servers.compose_format import read_text

    return read_text(path)


def keep_psycopg2(rootdir: Path) -> None:
    """Have Django choose psycopg2 if the project at `rootdir` requires that."""
    if _BACKEND in sys.modules or not all(map(find_spec, ("django", "psycopg2", "psycopg"))):
        return
    if not requires_only_psycopg2(rootdir):
        return
    loaded = sys.modules.get("psycopg")
    sys.modules["psycopg"] = None  # type: ignore[assignment]  # This makes `import psycopg` fail.
    try:
        importlib.import_module(_BACKEND)
    finally:
        del sys.modules["psycopg"]
        if loaded:
            sys.modules["psycopg"] = loaded
