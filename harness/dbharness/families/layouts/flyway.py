"""Choose and order the files that `flyway migrate` runs on an empty database, with Flyway's default names.

The latest baseline (`B5__x.sql`) runs first, then the versioned files (`V6__x.sql`) that are newer than it,
and then the repeatable files (`R__x.sql`) by description. Callbacks, such as `afterMigrate.sql`, run at their
events. Undo files (`U6__x.sql`) and the callbacks of other commands never run.
"""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path

from dbharness.errors import ConfigError
from dbharness.families.layouts.ordering import refuse_duplicates
from dbharness.families.migration import read_leniently

_VERSIONED = re.compile(r"(?P<kind>[VUB])(?P<version>[0-9]+([._][0-9]+)*)(__.*)?", re.IGNORECASE)
_CALLBACK = re.compile(
    r"(before|after)(Each)?"
    r"(Migrate|Repeatables|Versioned|Undo|Clean|Info|Validate|Baseline|Repair|Connect|CreateSchema)"
    r"(Statement)?(Applied|Error|OperationFinish)?|createSchema",
    re.IGNORECASE,
)
_FIRST_EVENTS = ("afterconnect", "beforevalidate", "aftervalidate", "beforemigrate")
_LAST_EVENTS = ("aftermigrateapplied", "aftermigrate", "aftermigrateoperationfinish")
_STATEMENT_EVENTS = ("beforeeachmigratestatement", "aftereachmigratestatement")
_PLACEHOLDER = re.compile(r"(?<!\$)\$\{[\w:.-]+\}")


def is_migration(path: Path) -> bool:
    """Return whether the name of `path` shows that it is a migration of Flyway's."""
    return "__" in path.stem and _kind(path) in ("V", "B", "R")


def knows(path: Path) -> bool:
    """Return whether the name of `path` means anything to Flyway."""
    return _kind(path) is not None


def laid_out(files: list[Path]) -> bool:
    """Return whether `files` are Flyway's. Names with no description, as in `V1.sql`, count if all fit."""
    if any(map(is_migration, files)):
        return True
    return all(map(knows, files)) and any(path.name.startswith("V") for path in files)


def has_duplicate_versions(files: list[Path]) -> bool:
    """Return whether two versioned files among `files` have one version."""
    versions = [_version(path) for path in files if _kind(path) == "V"]
    return len(set(versions)) < len(versions)


def plan(files: list[Path]) -> list[Path]:
    """Return those of `files` that Flyway runs, in its order. A callback may appear several times."""
    kinds: defaultdict[str | None, list[Path]] = defaultdict(list)
    for path in sorted(files, key=_description):
        kinds[_kind(path)].append(path)
    for event in _STATEMENT_EVENTS:
        if kinds[event]:
            raise ConfigError(
                f"{kinds[event][0]} is a callback for each statement, which dbharness does not run. "
                "Give migrate= a function that runs Flyway."
            )
    refuse_duplicates(kinds["V"], _version, "Flyway")
    refuse_duplicates(kinds["B"], _version, "Flyway")
    versioned = sorted(kinds["V"], key=_version)
    if kinds["B"]:
        baseline = max(kinds["B"], key=_version)
        versioned = [baseline, *(path for path in versioned if _version(path) > _version(baseline))]

    steps = []
    for event in _FIRST_EVENTS:
        steps += kinds[event]
    for path in versioned:
        steps += [*kinds["beforeeachmigrate"], path, *kinds["aftereachmigrate"]]
    steps += kinds["afterversioned"]
    if kinds["R"]:
        steps += kinds["beforerepeatables"]
    for path in kinds["R"]:
        steps += [*kinds["beforeeachmigrate"], path, *kinds["aftereachmigrate"]]
    for event in _LAST_EVENTS:
        steps += kinds[event]
    return steps


def refuse_placeholders(path: Path) -> None:
    """Raise `ConfigError` if Flyway would replace a `${name}` in the file by a value from its settings."""
    text = read_leniently(path)
    if "${" not in text:
        return
    for number, line in enumerate(text.split("\n"), start=1):
        placeholder = _PLACEHOLDER.search(line)
        if placeholder and not line.lstrip().startswith("--"):
            raise ConfigError(
                f"{path}, line {number}: {placeholder[0]} is a Flyway placeholder, and dbharness does not "
                "know its value. Give migrate= a function that runs Flyway. If the text is meant as it "
                "stands, give migrate= a glob of the files instead of their folder."
            )


def _kind(path: Path) -> str | None:
    """Return the prefix of a migration in upper case, or the event of a callback in lower case."""
    if versioned := _VERSIONED.fullmatch(path.stem):
        return versioned["kind"].upper()
    if path.stem.upper().startswith("R__"):
        return "R"
    event = path.stem.partition("__")[0]
    if _CALLBACK.fullmatch(event):
        return event.lower()
    return None


def _version(path: Path) -> tuple[int, ...]:
    """Return the parts of a file's version without zeros at the end, since 1 and 1.0 are one version."""
    parts = [int(part) for part in re.findall(r"[0-9]+", path.stem.partition("__")[0])]
    while parts and parts[-1] == 0:
        parts.pop()
    return tuple(parts)


def _description(path: Path) -> str:
    return path.stem.partition("__")[2].replace("_", " ")
