"""Read a project's pytest settings without running pytest.

The `dbharness` command must agree with pytest about the project's rootdir, its source of servers and its
images. So it looks for the settings in the same files as pytest does, and in the same order.
"""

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

SECTIONS = {
    "pytest.toml": "pytest",
    ".pytest.toml": "pytest",
    "pytest.ini": "pytest",
    ".pytest.ini": "pytest",
    "pyproject.toml": "tool.pytest",
    "tox.ini": "pytest",
    "setup.cfg": "tool:pytest",
}
"""The files in which pytest looks for settings, in its order, each with the section that holds them."""
_COUNT_WITHOUT_SECTION = ("pytest.toml", ".pytest.toml", "pytest.ini", ".pytest.ini")


@dataclass(frozen=True)
class Project:
    """A project as pytest would see it.

    Args:
        rootdir: pytest's rootdir.
        ini: pytest's settings, by key.
        settings_file: The file that pytest takes its settings from, if there is one.
    """

    rootdir: Path
    ini: dict[str, Any]
    settings_file: Path | None = None

    @classmethod
    def around(cls, start: Path) -> Project:
        """Return the project that pytest would find if it were run in the folder `start`."""
        upwards = [start, *start.parents]
        for folder in upwards:
            for name in SECTIONS:
                if (folder / name).is_file():
                    settings = _read_settings(folder / name)
                    if settings is not None or name in _COUNT_WITHOUT_SECTION:
                        return cls(folder, settings or {}, folder / name)
        for folder in upwards:
            if (folder / "pyproject.toml").is_file():
                return cls(folder, {}, folder / "pyproject.toml")
        for folder in upwards:
            if (folder / "setup.py").is_file():
                return cls(folder, {})
        return cls(start, {})

    @property
    def choice(self) -> str:
        """The source of servers that the environment or the settings choose."""
        return os.environ.get("DBHARNESS_SERVERS") or str(self.ini.get("db_servers", "auto"))

    def pool(self, choice: str) -> ServerPool:
        """Return a pool that takes servers from the source `choice`, and keeps those that it starts."""
        images = {}
        for pattern, settings in ((r"db_(\w+)_image", self.ini), (r"DBHARNESS_(\w+)_IMAGE", os.environ)):
            for key, image in settings.items():
                if image and (found := re.fullmatch(pattern, key)):
                    images[found[1].lower()] = str(image)
        run_id = secrets.token_hex(16)
        return ServerPool(choice, self.rootdir, run_id, images, reuse=True, progress=_print_progress)


def _print_progress(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _read_settings(path: Path) -> dict[str, Any] | None:
    """Return pytest's settings in the file, or `None` if it has no section for them."""
    section = SECTIONS[path.name]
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
    except UnicodeDecodeError:
        raise ConfigError(f"{path} cannot be read: it is not in UTF-8. Save it in that encoding.") from None
    except OSError as error:
        raise ConfigError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, configparser.Error) as error:
        raise ConfigError(f"{path} cannot be read: {str(error).splitlines()[0]}") from None
