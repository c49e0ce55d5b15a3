"""Read the ini keys whose value is a list of names, such as `db_scrub_keys`.

People write a list in many ways, and a name that is misread does nothing: a secret is then stored in clear.
So the ordinary spellings are accepted, and anything else is a usage error that names the line.

Spaces, commas and line breaks separate names. A name, or a whole line, may be in quotes. The list may be in
square brackets, or have a dash before each line. `#` after a space starts a comment. In some settings a line
may start with a prefix, as in `postgres: token`, which limits its names to one family or ADBC module.
"""

from __future__ import annotations

import importlib.util
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pytest

_QUOTED = r"""(?:"[^"]*"|'[^']*')"""
_BEFORE_COMMENT = re.compile(rf"(?:{_QUOTED}|[^#]|(?<=[^\s,\]\"'])#)*")
_QUOTED_ITEMS = re.compile(rf"(?:{_QUOTED}[\s,]*)+")
_PREFIX = re.compile(r"([\w.+-]+)\s*:(.*)")
_WORD = re.compile(rf"{_QUOTED}(?![^\s,])|[^\s,]+")
_SCRUB_KEY = re.compile(r"\w[\w.$#-]*")
_QUOTED_SCRUB_KEY = re.compile(r"[\w.$#@/:+ -]+")
_DOTTED_NAME = re.compile(r"\w+(?:\.\w+)*")
_OPTION_NAME = re.compile(r"\w[\w.-]*")

_FAMILY_NAMES = {
    "postgres": ("postgres", "postgresql", "pg", "psycopg", "psycopg2", "asyncpg", "pg8000"),
    "mysql": ("mysql", "mariadb", "pymysql", "aiomysql", "asyncmy", "mysqlclient", "mysqldb"),
    "redis": ("redis", "valkey"),
}
"""The prefixes that mean each family. A cassette is the same for all of a family's drivers."""
_OWN_DIALECTS = ("postgres", "postgresql", "mysql", "mariadb", "sqlite", "duckdb", "mssql")


@dataclass(frozen=True)
class _Entry:
    """A line of a setting, or one item of a line that is a list of quoted items."""

    key: str
    line: str
    text: str
    quoted: bool

    def refusal(self, problem: str) -> pytest.UsageError:
        return pytest.UsageError(f"The ini key {self.key} has the line {self.line!r}: {problem}")

    def prefix_and_words(self) -> tuple[str, list[str]]:
        """Return the prefix, which may be empty, and the words after it with their quotes."""
        match = _PREFIX.fullmatch(self.text)
        if match is None:
            return "", _WORD.findall(self.text)
        return match[1], _WORD.findall(_without_brackets(match[2]))


def _entries(config: pytest.Config, key: str) -> Iterator[_Entry]:
    remedy = 'give a list of strings, such as ["one", "two"]'
    try:
        lines = config.getini(key)
    except (ValueError, TypeError) as error:
        raise pytest.UsageError(f"The ini key {key}: {error}; {remedy}.") from None
    if not isinstance(lines, list) or not all(isinstance(line, str) for line in lines):
        raise pytest.UsageError(f"The ini key {key} is {lines!r}; {remedy}.")
    for line in lines:
        before_comment = _BEFORE_COMMENT.match(line)
        assert before_comment is not None  # The pattern matches the empty text too.
        text = _without_brackets(before_comment[0].strip().removeprefix("- "))
        if _QUOTED_ITEMS.fullmatch(text):
            for item in re.findall(_QUOTED, text):
                yield _Entry(key, line, item[1:-1].strip(), quoted=True)
        elif text:
            yield _Entry(key, line, text, quoted=False)


def _without_brackets(text: str) -> str:
    """The two brackets of a list may be on different lines."""
    return text.strip().removeprefix("[").removesuffix("]").strip()


def _unquoted(word: str) -> str:
    return word[1:-1].strip() if re.fullmatch(_QUOTED, word) else word


def words(config: pytest.Config, key: str) -> tuple[str, ...]:
    """Return the words of the ini key `key`, whose caller checks them."""
    return tuple(_unquoted(word) for entry in _entries(config, key) for word in _WORD.findall(entry.text))


def module_names(config: pytest.Config, key: str) -> tuple[str, ...]:
    """Return the names of modules in the ini key `key`."""
    return _names(config, key, _DOTTED_NAME, "adbc_driver_sqlite.dbapi")


def argument_names(config: pytest.Config, key: str) -> tuple[str, ...]:
    """Return the names of a driver's arguments or options in the ini key `key`."""
    return _names(config, key, _OPTION_NAME, "driver")


def _names(config: pytest.Config, key: str, pattern: re.Pattern[str], example: str) -> tuple[str, ...]:
    names = []
    for entry in _entries(config, key):
        for name in map(_unquoted, _WORD.findall(entry.text)):
            if not pattern.fullmatch(name) or name.lower() in ("true", "false"):
                raise entry.refusal(
                    f"{name!r} is not a name. Give names such as {example}, one on each line."
                )
            names.append(name)
    return tuple(names)


def scrub_keys(
    config: pytest.Config, keys: Sequence[str], patched: Sequence[str]
) -> dict[str, tuple[str, ...]]:
    """Return the names in all of the ini keys `keys`, by family or ADBC module, or by "" if they are for all.

    `patched` are the modules of `adbc_auto_patch`.
    """
    found: dict[str, tuple[str, ...]] = {}
    for key in keys:
        for entry in _entries(config, key):
            prefix, given = entry.prefix_and_words()
            driver = _family(prefix) or _adbc_module(entry, prefix, patched)
            names = [name for word in given for name in _scrub_names(entry, word, driver)]
            if entry.quoted and not prefix and len(given) > 1 and "," not in entry.text:
                names.append(entry.text)  # See `_scrub_names` on spaces inside quotes.
            found[driver] = tuple(dict.fromkeys([*found.get(driver, ()), *names]))
    return found


def _scrub_names(entry: _Entry, word: str, driver: str) -> list[str]:
    name = _unquoted(word)
    if name != word or entry.quoted:
        parts = name.replace(",", " ").split()
        if all(_QUOTED_SCRUB_KEY.fullmatch(part) and not part.endswith(":") for part in parts):
            # "api key" may be one name or two. To scrub both readings is the safe side.
            return [*parts, name] if len(parts) > 1 and "," not in name else parts
    elif "." in name and driver in ("postgres", "mysql"):
        raise entry.refusal(
            f"{name!r} would match no column. Give the column without its table, or quote a JSON key."
        )
    elif _SCRUB_KEY.fullmatch(name):
        return [name]
    raise entry.refusal(
        f"{word!r} is not a name, so nothing would be scrubbed for it. Separate whole names with commas or "
        "spaces, and start a new line for each prefix. Quote a name that has one of @ $ / : + in it. "
        "For patterns, override the fixture adbc_scrubber."
    )


def dialects(config: pytest.Config, patched: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Return the dialects of `adbc_dialect` by ADBC module. `patched` are those of `adbc_auto_patch`."""
    found: dict[str, tuple[str, ...]] = {}
    for entry in _entries(config, "adbc_dialect"):
        prefix, given = entry.prefix_and_words()
        if _family(prefix) == "postgres":
            prefix = "adbc_driver_postgresql"
        module = _adbc_module(entry, prefix, patched).removesuffix(".dbapi")
        if len(given) != 1:
            raise entry.refusal("give one dialect on each line, as `name` or `module: name`.")
        dialect = _unquoted(given[0]).lower()
        if not _is_dialect(dialect):
            raise entry.refusal(f"{dialect!r} is no dialect. Give one of sqlglot's, such as snowflake.")
        found[module] = (dialect,)
        if module:
            found[f"{module}.dbapi"] = (dialect,)
    return found


def _is_dialect(name: str) -> bool:
    if name in _OWN_DIALECTS:
        return True
    if importlib.util.find_spec("sqlglot") is None:
        return name.isidentifier()  # Only sqlglot would make use of it.
    from sqlglot import Dialect

    return Dialect.get(name) is not None


def _family(prefix: str) -> str | None:
    for family, names in _FAMILY_NAMES.items():
        if prefix.lower() in names:
            return family
    return None


def _adbc_module(entry: _Entry, prefix: str, patched: Sequence[str]) -> str:
    """Return the module that `prefix` names, or "" for no prefix. In replay it need not be installed."""
    if not prefix:
        return ""
    lower = prefix.lower()
    for module in patched:
        if module.lower().removesuffix(".dbapi") == lower.removesuffix(".dbapi"):
            return module
    if _DOTTED_NAME.fullmatch(prefix):
        if lower.startswith("adbc_driver_"):
            return lower
        if prefix.endswith(".dbapi") or _has_connect(prefix):
            return prefix
    raise entry.refusal(
        f"the prefix {prefix!r} is not known. Use postgres, mysql, redis or an ADBC module, such as "
        "adbc_driver_sqlite or my_driver.dbapi. For a Redis key such as session:token, give one part: token."
    )


def _has_connect(module: str) -> bool:
    """Tell whether `module` is installed and defines `connect()`, without importing it."""
    package, *submodules = module.split(".")
    if package in sys.stdlib_module_names:
        return False
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        return False
    files = [Path(spec.origin)]
    if spec.submodule_search_locations:
        path = Path(spec.origin).parent.joinpath(*submodules)
        files = [path.with_suffix(".py"), path / "__init__.py", path / "dbapi.py"]
    return any(file.is_file() and b"def connect(" in file.read_bytes() for file in files)
