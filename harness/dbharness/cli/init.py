"""`dbharness init`: write a project's first files. One that exists is left as it is.

A new pytest.ini would hide the settings that a project already has, so such a project is told what to add.
"""

from __future__ import annotations

import argparse
import re
from importlib import resources
from pathlib import Path
from typing import Any

from dbharness.errors import HarnessError
from dbharness.servers.stack import COMPOSE_FILES

_PYTEST_FILES = {
    "pytest.toml": "",
    ".pytest.toml": "",
    "pytest.ini": "",
    ".pytest.ini": "",
    "pyproject.toml": r"^\s*\[?\s*tool\.pytest\s*[].]",
    "tox.ini": r"^\[pytest\]",
    "setup.cfg": r"^\[tool:pytest\]",
}
"""Where pytest looks for settings, in its order, and what a file must hold to count."""


def add_commands(commands: Any) -> None:
    parser = commands.add_parser(
        "init", help="write a starter conftest.py, pytest.ini, compose file and replay workflow"
    )
    parser.add_argument("directory", nargs="?", default=".", type=Path, help="the project's root")
    parser.set_defaults(run=_init)


def _init(arguments: argparse.Namespace) -> int:
    root: Path = arguments.directory
    # A new compose.yaml would hide the project's own file from Compose.
    compose = next((name for name in COMPOSE_FILES if (root / name).exists()), COMPOSE_FILES[0])
    _write("conftest.py.txt", root / "conftest.py")
    _write("compose.yaml", root / compose)
    _write("replay.yml", root / ".github/workflows/replay.yml")
    settings = _find_pytest_settings(root)
    if settings is None:
        _write("pytest.ini.txt", root / "pytest.ini")
    else:
        quote = '"' if settings.suffix == ".toml" else ""
        print(f"Add these lines to pytest's settings in {settings}:")
        print(f"    db_cassettes = {quote}all{quote}")
        print("    db_deterministic = true")
    print("Next: name your databases in conftest.py, then run pytest -n auto --db-record=all")
    return 0


def _write(starter: str, path: Path) -> None:
    content = resources.files("dbharness.cli").joinpath("starters", starter).read_bytes()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_symlink() or path.exists():
            print(f"kept   {path} (it exists)")
            return
        with path.open("xb") as file:
            file.write(content)
    except OSError as error:
        raise HarnessError(f"{path} cannot be written: {error.strerror}.") from None
    print(f"wrote  {path}")


def _find_pytest_settings(root: Path) -> Path | None:
    """The file from which a pytest that is run in `root` takes its settings. It may be in a folder above."""
    for folder in (root, *root.resolve().parents):
        for name, section in _PYTEST_FILES.items():
            path = folder / name
            try:
                if path.is_file() and re.search(section, path.read_text("utf-8", "replace"), re.MULTILINE):
                    return path
            except OSError as error:
                raise HarnessError(f"{path} cannot be read: {error.strerror}.") from None
    return None
