"""A project's server settings for the command line, found where pytest would find them."""

from __future__ import annotations

import configparser
import os
import re
import secrets
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dbharness.errors import ConfigError
from dbharness.servers.pool import ServerPool

# In pytest's order, with the section that holds its settings. The first four count even without it.
_FILES = {
    "pytest.toml": "pytest",
    ".pytest.toml": "pytest",
    "pytest.ini": "pytest",
    ".pytest.ini": "pytest",
    "pyproject.toml": "tool.pytest",
    "tox.ini": "pytest",
    "setup.cfg": "tool:pytest",
}


@dataclass(frozen=True)
class Project:
    rootdir: Path
    ini: dict[str, Any]

    @classmethod
    def around(cls, start: Path) -> Project:
        upwards = [start, *start.parents]
        for folder in upwards:
            for name, section in _FILES.items():
                if (folder / name).is_file():
                    settings = _read(folder / name, section)
                    if settings is not None or "pytest." in name:
                        return cls(folder, settings or {})
        marked = (
            folder
            for name in ("pyproject.toml", "setup.py")
            for folder in upwards
            if (folder / name).is_file()
        )
        return cls(next(marked, start), {})

    @property
    def choice(self) -> str:
        return os.environ.get("DBHARNESS_SERVERS") or str(self.ini.get("db_servers", "auto"))

    def pool(self, choice: str) -> ServerPool:
        """A pool that keeps the servers that it starts."""
        images = {
            found[1].lower(): str(image)
            for pattern, settings in ((r"db_(\w+)_image", self.ini), (r"DBHARNESS_(\w+)_IMAGE", os.environ))
            for key, image in settings.items()
            if image and (found := re.fullmatch(pattern, key))
        }
        return ServerPool(choice, self.rootdir, secrets.token_hex(16), images, True, _tell)


def _tell(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _read(path: Path, section: str) -> dict[str, Any] | None:
    try:
        text = path.read_text(encoding="utf-8-sig")
        if path.suffix == ".toml":
            table = tomllib.loads(text)
            for key in section.split("."):
                table = table.get(key, {})
            return dict(table.get("ini_options", table)) if table else None
        parser = configparser.ConfigParser(interpolation=None, strict=False)
        parser.read_string(text)
        return dict(parser[section]) if section in parser else None
    except (ValueError, configparser.Error) as error:
        raise ConfigError(f"{path} cannot be read: {str(error).splitlines()[0]}") from None
