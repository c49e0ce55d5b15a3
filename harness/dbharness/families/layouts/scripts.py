"""Turn the paths, folders and globs of `migrate=` into the scripts to run, in order.

Each item of `migrate=` is read by itself, and a file that is named outright always runs. For a folder or a
glob, the names and markers of the files show which tool laid them out, and that tool's rules choose and order
them. Files of no known tool run in the order of the numbers in their names.

A folder stands for everything that its tool would do, so it is refused if the harness cannot do all of that.
A glob is the user's own choice of files, so fewer things are refused there.
"""

from __future__ import annotations

import glob
import hashlib
import os
import re
import tomllib
from collections.abc import Iterable, Sequence
from pathlib import Path

from dbharness.errors import ConfigError
from dbharness.families.layouts import flyway
from dbharness.families.layouts.ordering import by_value, misplaced_by_name, refuse_duplicates
from dbharness.families.layouts.sections import UpSection, up_section
from dbharness.families.migration import Pattern, digest, read_leniently

_NUMBERED = re.compile(r"[0-9]+")
_GOLANG_MIGRATE = re.compile(r"[0-9]+_.*\.(up|down)\.\w+", re.IGNORECASE)
_GO_MIGRATION = re.compile(r"[0-9]+_.*(?<!_test)\.go")
_FLYWAY_CODE_SUFFIXES = (".java", ".kt", ".scala", ".groovy", ".py", ".sh", ".bash", ".ps1", ".bat", ".cmd")
_UP_NAMES = ("migration.sql", "up.sql")
"""The name of the script, where each migration has a folder of its own."""


def find_scripts(root: Path, patterns: Iterable[Pattern]) -> tuple[Path, ...]:
    """Return the scripts that `patterns` name under `root`. Raise `ConfigError` if they are ambiguous."""
    found: list[Path] = []
    for pattern in patterns:
        literal = root / pattern
        if literal.is_file():
            scripts = [literal]
        elif literal.is_dir():
            scripts = _folder_scripts(literal)
        else:
            scripts = _glob_scripts(root, os.fspath(pattern))
        if not scripts:
            raise ConfigError(
                f"migrate={os.fspath(pattern)!r} matches no file that migrates up. "
                f"It is relative to the rootdir, {root}."
            )
        found += scripts
    return tuple(found)


def scripts_key(scripts: Sequence[Path]) -> str:
    """Return the hash that identifies what `scripts` build."""
    key = digest(scripts)
    if any(_section(path).omits_statements for path in scripts):
        # A template or a cassette with the plain hash comes from a release that ran the down parts too.
        return hashlib.sha256(f"{key} up".encode()).hexdigest()[:16]
    return key


def runs_in_transaction(path: Path, section: UpSection) -> bool:
    """Return whether the tool that `path` was written for runs it in one transaction on Postgres."""
    if section.tool is not None:
        return section.in_transaction
    if flyway.is_migration(path) or _GOLANG_MIGRATE.fullmatch(path.name):
        return True
    return path.name.lower() in _UP_NAMES or _is_in_supabase(path)


def _folder_scripts(folder: Path) -> list[Path]:
    if (folder / "config.toml").is_file() and folder.name.lower() == "supabase":
        return _supabase_project_scripts(folder)
    if (folder / "migrations" / "migration_lock.toml").is_file() and not _sql_files(folder.iterdir()):
        folder = folder / "migrations"  # This is Prisma's own folder.
    files = _sql_files(folder.iterdir())
    if not files or any(map(flyway.is_migration, files)):
        below = _files_below(folder)
        if any(map(flyway.is_migration, below)):
            return _flyway_folder_scripts(below)
    in_subfolders = [path for path in _sql_files(folder.glob("*/*")) if path.name.lower() in _UP_NAMES]
    if not files or (folder / "migration_lock.toml").is_file():
        files = in_subfolders
    tool, known = _recognize(files)
    _refuse_unknown(tool, files, known)
    if tool == "goose":
        _refuse_code([path for path in folder.iterdir() if _GO_MIGRATION.fullmatch(path.name)], tool)
    return _plan(tool, known)


def _flyway_folder_scripts(below: list[Path]) -> list[Path]:
    code = [path for path in below if path.suffix.lower() in _FLYWAY_CODE_SUFFIXES]
    _refuse_code([path for path in code if flyway.is_migration(path)], "Flyway")
    files = _sql_files(below)
    _refuse_unknown("Flyway", files, [path for path in files if flyway.knows(path)])
    scripts = flyway.plan(files)
    for path in scripts:
        flyway.refuse_placeholders(path)
    return scripts


def _supabase_project_scripts(folder: Path) -> list[Path]:
    """Return what `supabase db reset` runs: the roles, the migrations and the seeds."""
    config = folder / "config.toml"
    try:
        seed = tomllib.loads(read_leniently(config)).get("db", {}).get("seed", {})
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{config} is not valid TOML: {error}") from None
    scripts = _sql_files([folder / "roles.sql"])
    if (folder / "migrations").is_dir():
        scripts += _folder_scripts(folder / "migrations")
    if seed.get("enabled", True):
        for pattern in seed.get("sql_paths", ["seed.sql"]):
            seeds = _sql_files(folder / name for name in glob.glob(pattern, root_dir=folder))
            scripts += [path for path in seeds if path not in scripts]
    return scripts


def _glob_scripts(root: Path, pattern: str) -> list[Path]:
    pattern = re.sub(r"(\.up)?\.sql$", _in_either_case, pattern, flags=re.IGNORECASE)
    matches = (root / name for name in glob.glob(pattern, root_dir=root, recursive=True))
    files = sorted(path for path in matches if path.is_file() and "__pycache__" not in path.parts)
    tool, known = _recognize(files)
    if tool == "Flyway" and flyway.has_duplicate_versions(known):
        # Folders that use the same versions are separate histories, and run one after another.
        scripts = []
        for folder in dict.fromkeys(path.parent for path in known):
            scripts += flyway.plan([path for path in known if path.parent == folder])
    else:
        scripts = _plan(tool, known)
    if scripts == known and (known == files or misplaced_by_name(files) is None):
        return files  # Name order suits the tool's files, so it also gives the others their position.
    _refuse_unknown(tool, files, known)
    return scripts


def _recognize(files: list[Path]) -> tuple[str | None, list[Path]]:
    """Return the tool that laid `files` out, if one did, and those of them that the tool would read."""
    if flyway.laid_out(files):
        return "Flyway", [path for path in files if flyway.knows(path)]
    if paired := [path for path in files if _GOLANG_MIGRATE.fullmatch(path.name)]:
        return "golang-migrate", paired
    if any(path.name.lower() == "migration.sql" and _NUMBERED.match(path.parent.name) for path in files):
        return "Prisma", [path for path in files if path.name.lower() in ("migration.sql", "down.sql")]
    numbered = [path for path in files if _NUMBERED.match(path.name)]
    marked = {path: tool for path in numbered if (tool := _section(path).tool)}
    if marked:
        return next(iter(marked.values())), list(marked)
    if numbered and all(map(_is_in_supabase, files)):
        return "Supabase", numbered
    return None, files


def _plan(tool: str | None, files: list[Path]) -> list[Path]:
    """Return those of `files` that `tool` runs, in its order. `files` are in name order."""
    if tool == "Flyway":
        return flyway.plan(files)
    up_folders = {path.parent for path in files if path.name.lower() in _UP_NAMES}
    files = [path for path in files if not _is_down_file(path, up_folders)]
    if tool in ("golang-migrate", "goose"):
        refuse_duplicates(files, _folder_and_number, tool)
        return by_value(files)
    misplaced = misplaced_by_name(files)
    if misplaced is None or tool in ("Prisma", "Supabase"):
        return files
    if tool == "dbmate":
        raise ConfigError(
            f"dbmate sorts by name, so it runs {misplaced[0]} before {misplaced[1]}, against their numbers. "
            "Pad the numbers with zeros, or list the files in migrate= in the order that you want."
        )
    return by_value(files)


def _refuse_unknown(tool: str | None, files: list[Path], known: list[Path]) -> None:
    if unknown := sorted(set(files) - set(known)):
        raise ConfigError(
            f"{unknown[0]} is among migrations for {tool}, but {tool} would not run it. Rename or move it. "
            "To run it or to leave it out, give migrate= a list of globs and files that says so."
        )


def _refuse_code(files: list[Path], tool: str) -> None:
    if files:
        raise ConfigError(
            f"{min(files)} is a migration that is not SQL, so dbharness cannot run it. Give migrate= a "
            f"function that runs {tool}, or a glob of the .sql files if the tests do not need this one."
        )


def _is_down_file(path: Path, up_folders: set[Path]) -> bool:
    stem = path.stem.lower()
    return stem.endswith(".down") or (stem == "down" and path.parent in up_folders)


def _is_in_supabase(path: Path) -> bool:
    return [part.lower() for part in path.parts[-3:-1]] == ["supabase", "migrations"]


def _folder_and_number(path: Path) -> tuple[Path, int]:
    return path.parent, int(_NUMBERED.findall(path.name)[0])


def _section(path: Path) -> UpSection:
    return up_section(path, read_leniently(path))


def _sql_files(paths: Iterable[Path]) -> list[Path]:
    """Return the `.sql` files in name order, without the `._` files in which macOS keeps metadata."""
    named = (path for path in paths if path.suffix.lower() == ".sql" and not path.name.startswith("._"))
    return sorted(path for path in named if path.is_file())


def _files_below(folder: Path) -> list[Path]:
    """Return the files at any depth, without those in hidden folders."""
    return [folder / name for name in glob.glob("**/*.*", root_dir=folder, recursive=True)]


def _in_either_case(text: re.Match[str]) -> str:
    return "".join(f"[{character.lower()}{character.upper()}]" for character in text[0])
