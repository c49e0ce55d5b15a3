"""Add keys to the text of a pytest settings file, and leave every other byte as it is.

The new lines go directly below the header of pytest's section, and have the file's line ending. A file
without that section gets one at its end. TOML can spell a table in several ways, so for TOML each possible
position is tried, and the one is taken at which the file parses to its old content plus the new keys.
"""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from dbharness.servers.project import SECTIONS

NewSettings = Mapping[str, str | bool]
_BOM = "\ufeff"


def format_settings(file_name: str, settings: NewSettings) -> list[str]:
    """Return a line for each of `settings`, in the syntax of the file called `file_name`."""
    lines = []
    for key, value in settings.items():
        if file_name.endswith(".toml") or isinstance(value, bool):
            lines.append(f"{key} = {json.dumps(value)}")
        else:
            lines.append(f"{key} = {value}")
    return lines


def add_settings(file_name: str, text: str, settings: NewSettings) -> str | None:
    """Return the text with the settings added, or `None` if they cannot go on lines of their own.

    Args:
        file_name: One of the names that pytest looks for, such as `tox.ini`.
        text: The file's content, with its line endings and any byte order mark.
        settings: The keys to add, with their values. The file must not have them yet.
    """
    bom = _BOM if text.startswith(_BOM) else ""
    text = text.removeprefix(_BOM)
    if file_name.endswith(".toml"):
        edited = _add_to_toml(file_name, text, settings)
    else:
        edited = _add_to_ini(file_name, text, settings)
    return None if edited is None else bom + edited


def _add_to_ini(file_name: str, text: str, settings: NewSettings) -> str:
    section, lines = SECTIONS[file_name], format_settings(file_name, settings)
    header = re.search(rf"(?:^|(?<=[\r\n]))\[{section}\][^\r\n]*(?:\r\n|\r|\n)?", text)
    if header:
        return _insert(text, header.end(), lines)
    return _append_section(text, section, lines)


def _add_to_toml(file_name: str, text: str, settings: NewSettings) -> str | None:
    expected = _parse_toml(text)
    if expected is None:
        return None
    keys, table = SECTIONS[file_name].split("."), expected
    for key in keys:
        table = table.setdefault(key, {})
    # pytest 9 also reads keys directly in [tool.pytest], but refuses a file that uses both tables.
    if file_name == "pyproject.toml" and (not table or "ini_options" in table):
        keys.append("ini_options")
        table = table.setdefault("ini_options", {})
    table.update(settings)
    for candidate in _toml_candidates(text, keys, format_settings(file_name, settings)):
        if _parse_toml(candidate) == expected:
            return candidate
    return None


def _toml_candidates(text: str, keys: list[str], lines: list[str]) -> Iterator[str]:
    """Yield the text with `lines` at each position that might be in the table whose path is `keys`."""
    below_headers = [header.end() for header in re.finditer(r"^[ \t]*\[.*\n?", text, re.MULTILINE)]
    for position in below_headers:
        yield _insert(text, position, lines)
    yield _append_section(text, ".".join(keys), lines)
    # The table may be written with dotted keys, such as `ini_options.addopts` below [tool.pytest].
    for start in range(len(keys)):
        dotted = [".".join([*keys[start:], line]) for line in lines]
        for position in [0, *below_headers]:
            yield _insert(text, position, dotted)


def _parse_toml(text: str) -> dict[str, Any] | None:
    try:
        # Floats stay text, because nan would not equal itself.
        return tomllib.loads(text, parse_float=str)
    except tomllib.TOMLDecodeError:
        return None


def _append_section(text: str, section: str, lines: list[str]) -> str:
    lines = [f"[{section}]", *lines]
    if text.strip():
        lines.insert(0, "")
    return _insert(text, len(text), lines)


def _insert(text: str, position: int, lines: list[str]) -> str:
    first_ending = re.search(r"\r\n|\r|\n", text)
    ending = first_ending[0] if first_ending else "\n"
    before = text[:position]
    if before and not before.endswith(("\r", "\n")):
        before += ending
    return before + "".join(line + ending for line in lines) + text[position:]
