"""Sort the names of migration files by the numbers in them.

Name order compares characters, so it puts 10 before 2. Value order compares each run of digits as a number,
and all else as name order does. The two agree wherever the numbers have one width.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from dbharness.errors import ConfigError

_NUMBER = re.compile(r"[0-9]+")
_DATE = re.compile(r"(19|20)[0-9]{2}[01][0-9][0-3][0-9]")
_LONGEST_NAME = 255


def by_value(files: Iterable[Path]) -> list[Path]:
    """Return `files` in value order."""
    return sorted(files, key=lambda path: (_value_key(path), path))


def misplaced_by_name(files: Iterable[Path]) -> tuple[Path, Path] | None:
    """Return two files that name order puts the wrong way round, such as 10 before 2, if there are any.

    Name order is right for dates of different precision, such as 202401011200 and 20240102. It is also taken
    to be meant for numbers that are padded to different widths, such as 0015 and 002.
    """
    for first, second in itertools.pairwise(sorted(files)):
        if _value_key(first) <= _value_key(second):
            continue
        pairs = zip(_NUMBER.findall(str(first)), _NUMBER.findall(str(second)), strict=False)
        numbers = next(pair for pair in pairs if pair[0] != pair[1])
        are_dates = all(_DATE.match(number) for number in numbers)
        are_padded = all(number.startswith("0") for number in numbers)
        if not are_dates and not are_padded:
            return first, second
    return None


def refuse_duplicates(files: Iterable[Path], version_of: Callable[[Path], object], tool: str) -> None:
    """Raise `ConfigError` if two of `files` have one version, as `tool` does."""
    seen: dict[object, Path] = {}
    for path in files:
        other = seen.setdefault(version_of(path), path)
        if other != path:
            raise ConfigError(
                f"{other} and {path} have the same version, which {tool} does not allow. "
                "Renumber one of them, or list the files in migrate= in the order that you want."
            )


def _value_key(path: Path) -> list[str]:
    return [_NUMBER.sub(lambda number: number[0].zfill(_LONGEST_NAME), part) for part in path.parts]
