"""Find an Alembic project's files from its configuration, and hash those that decide the schema.

The settings come from the `[alembic]` section of the ini file, and else from `[tool.alembic]` in the
`pyproject.toml` beside it. The hash covers the settings, the script directory, the version locations, and the
project's modules that the revisions import. It leaves out what `env.py` imports, which is usually the whole
application, and is needed only to generate revisions.
"""

from __future__ import annotations

import ast
import configparser
import glob
import hashlib
import importlib.util
import os
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from dbharness.errors import ConfigError
from dbharness.families.migration import Pattern, digest, read_leniently

_SEPARATORS = {"os": os.pathsep, "space": " ", "newline": "\n", ":": ":", ";": ";"}
_IMPORTED_PACKAGE = re.compile(r"(?:from|import)[ \t]+(\.|\w+)")
_NOT_INPUTS = (".pyc", ".pyo", ".mako", ".md", ".rst", ".orig", ".log", "")


class AlembicProject:
    """The configuration at `pattern`, which is relative to the rootdir `root`.

    Attributes:
        ini: The ini file. It need not exist if `pyproject.toml` has the settings.
        toml: The `pyproject.toml` beside it, if that has settings for Alembic.
        directory: The directory from which the user runs Alembic, and to which its settings are relative.
        scripts: The directory that holds `env.py`.
    """

    def __init__(self, root: Path, pattern: Pattern) -> None:
        path = root / pattern
        if not path.is_file():
            raise ConfigError(
                f"migrate={os.fspath(pattern)!r} matches no file. It is relative to the rootdir, {root}."
            )
        self._root = root
        self.ini = path if path.suffix.lower() == ".ini" else path.with_name("alembic.ini")
        self._parser = _read_ini(self.ini)
        toml = path.with_name("pyproject.toml")
        self._table = _read_table(toml)
        self.toml = toml if self._table else None
        location = self.option("script_location")
        if not location:
            raise ConfigError(
                f"{path} sets no script_location for Alembic. Give migrate= the file that `alembic init` "
                "wrote, or a function if the settings are in a section of another name."
            )
        for self.directory in (path.parent, root):
            self.scripts = self._locate(location)
            if (self.scripts / "env.py").is_file():
                return
        raise ConfigError(
            f"{path} sets script_location to {location!r}, but there is no env.py in it. "
            "The location must be relative to that file or to the rootdir."
        )

    def option(self, name: str) -> str:
        """Return a setting, or an empty string. The items of a list come on separate lines."""
        if self._parser.has_option("alembic", name):
            try:
                return self._parser.get("alembic", name)
            except configparser.InterpolationError:  # env.py may supply the missing value.
                return self._parser.get("alembic", name, raw=True)
        value = self._table.get(name, "")
        text = "\n".join(value) if isinstance(value, list) else str(value)
        return text.replace("%(here)s", self.ini.parent.as_posix())

    def logger_names(self) -> list[str]:
        """Return the names of the loggers that the ini file configures."""
        sections = [name for name in self._parser.sections() if name.startswith("logger_")]
        return [self._parser.get(name, "qualname", raw=True, fallback="") for name in sections]

    def key(self, more_inputs: Iterable[Path] = ()) -> str:
        """Return a hash of everything that decides the schema, and of `more_inputs`."""
        versions = [self._locate(location) for location in self._paths("version_locations")]
        revisions = _files_in(versions or [self.scripts / "versions"])
        files = {self.scripts / "env.py", *revisions, *self._imported_by(revisions), *more_inputs}
        if not self.ini.parent.resolve().is_relative_to(self.scripts.resolve()):
            files.update(_files_in([self.scripts]))  # Otherwise the directory may hold the whole project.
        if self.ini.is_file():
            files.add(self.ini)
        # Sorting the hashes makes the result the same wherever the checkout is.
        hashes = sorted(digest([path]) for path in {path.resolve() for path in files})
        return hashlib.sha256(repr((hashes, self._table)).encode()).hexdigest()[:16]

    def _paths(self, name: str) -> list[str]:
        """Return a setting that lists paths, split as Alembic splits it."""
        separator = self.option("path_separator")
        if name == "version_locations":
            separator = separator or self.option("version_path_separator")
        if not self._parser.has_option("alembic", name):
            parts = self.option(name).split("\n")
        elif separator in _SEPARATORS:
            parts = self.option(name).split(_SEPARATORS[separator])
        else:
            parts = re.split("[, ]" if name == "version_locations" else "[, :]", self.option(name))
        return [part.strip() for part in parts if part.strip()]

    def _import_roots(self) -> list[Path]:
        prepended = [self.directory / path for path in self._paths("prepend_sys_path")]
        return [*prepended, self.directory, self.directory / "src", self._root, self._root / "src"]

    def _locate(self, location: str) -> Path:
        """Return the directory for a path, or for a resource such as `shop:migrations`."""
        if ":" not in location or os.path.isabs(location):
            return self.directory / location
        package, *inside = location.split(":")
        top, *subpackages = package.split(".")
        candidates = [root / top for root in self._import_roots()]
        if top and (spec := importlib.util.find_spec(top)):
            candidates += map(Path, spec.submodule_search_locations or ())
        found = next((path for path in candidates if path.is_dir()), candidates[0])
        return found.joinpath(*subpackages, *inside)

    def _imported_by(self, revisions: list[Path]) -> set[Path]:
        """Return the project's modules that `revisions` import, directly or through each other."""
        roots = self._import_roots()
        packages = {"."}
        for root in roots:
            packages.update(path.stem for path in root.glob("*"))
        packages.discard("alembic")  # The script directory often has the library's name.
        found: set[Path] = set()
        pending = [path for path in revisions if path.suffix == ".py"]
        while pending:
            path = pending.pop()
            if packages.isdisjoint(_IMPORTED_PACKAGE.findall(read_leniently(path))):
                continue  # Most revisions import only libraries, and parsing them all is slow.
            for module in _imported_paths(path, roots):
                for candidate in (module.with_name(f"{module.name}.py"), module / "__init__.py"):
                    if candidate not in found and candidate.is_file():
                        found.add(candidate)
                        pending.append(candidate)
        return found


def _imported_paths(path: Path, roots: list[Path]) -> Iterator[Path]:
    """Yield the paths, without a suffix, at which the modules that `path` imports could be."""
    try:
        tree = ast.parse(path.read_bytes(), path)
    except (SyntaxError, ValueError):
        return  # Alembic reports the error if it imports the file.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from (root.joinpath(*alias.name.split(".")) for root in roots)
        elif isinstance(node, ast.ImportFrom):
            bases = path.parents[node.level - 1 : node.level] if node.level else roots
            for base in bases:
                module = base.joinpath(*(node.module or "").split("."))
                yield module
                yield from (module / alias.name for alias in node.names)


def _files_in(directories: list[Path]) -> list[Path]:
    """Return the files below `directories`, without hidden files, documents and what tools leave behind."""
    files = []
    for directory in directories:
        for name in glob.glob("**/*", root_dir=directory, recursive=True):
            path = directory / name
            is_leftover = name.endswith("~") or "__pycache__" in name
            if path.suffix.lower() not in _NOT_INPUTS and not is_leftover and path.is_file():
                files.append(path)
    return files


def _read_ini(path: Path) -> configparser.ConfigParser:
    parser = configparser.ConfigParser({"here": path.parent.as_posix().replace("%", "%%")})
    if not path.is_file():
        return parser
    text = path.read_text("utf-8", errors="replace")
    if text.startswith(("\ufeff", "\ufffd")) or "\0" in text:
        raise ConfigError(f"Alembic cannot read {path}. Save it as UTF-8 without a byte-order mark.")
    try:
        parser.read_string(text)
    except configparser.Error as error:
        # The error's own text quotes the line, which may hold a password.
        raise ConfigError(
            f"{path} is not a valid ini file ({type(error).__name__}). Run `alembic heads` to see the line."
        ) from None
    return parser


def _read_table(path: Path) -> dict[str, Any]:
    if not path.is_file():
        return {}
    try:
        return dict(tomllib.loads(read_leniently(path)).get("tool", {}).get("alembic", {}))
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}") from None
