"""`dbharness init`: write a project's first files. One that exists is left as it is."""

from __future__ import annotations

import argparse
from importlib import resources
from pathlib import Path
from typing import Any

from dbharness.errors import HarnessError
from dbharness.servers.stack import COMPOSE_FILES


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("init", help="write a starter conftest.py, compose file and replay workflow")
    parser.add_argument("directory", nargs="?", default=".", type=Path, help="the project's root")
    parser.set_defaults(run=_init)


def _init(arguments: argparse.Namespace) -> int:
    root: Path = arguments.directory
    # A new compose.yaml would hide the project's own file from Compose.
    compose = next((name for name in COMPOSE_FILES if (root / name).exists()), COMPOSE_FILES[0])
    for starter, name in (
        ("conftest.py.txt", "conftest.py"),
        ("compose.yaml", compose),
        ("replay.yml", ".github/workflows/replay.yml"),
    ):
        content = resources.files("dbharness.cli").joinpath("starters", starter).read_bytes()
        path = root / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.is_symlink() or path.exists():
                print(f"kept   {path} (it exists)")
                continue
            with path.open("xb") as file:
                file.write(content)
        except OSError as error:
            raise HarnessError(f"{path} cannot be written: {error.strerror}.") from None
        print(f"wrote  {path}")
    print("Next: name your databases in conftest.py, then run pytest -n auto --adbc-record=all")
    return 0
