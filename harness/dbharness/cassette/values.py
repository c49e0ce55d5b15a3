"""Find uuids and times in text, and write another value in the same spelling.

One regular expression matches uuids with or without dashes, ISO dates and times, and Unix times. Each match
is turned into a number, so that different spellings of one value compare equal.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

SECOND = 10**9
DAY = 86400 * SECOND

_HEX = "[0-9a-fA-F]"
PATTERN = re.compile(
    rf"""(?P<dashed>{_HEX}{{8}}-{_HEX}{{4}}-{_HEX}{{4}}-{_HEX}{{4}}-{_HEX}{{12}})
    |(?<!{_HEX})(?P<hex>{_HEX}{{32}})(?!{_HEX})
    |(?<!\d)(?P<date>\d{{4}}-\d\d-\d\d)
        (?:(?P<gap>[T\ ])(?P<time>\d\d:\d\d:\d\d)(?:\.(?P<fraction>\d{{1,9}}))?
        (?P<zone>Z|[+-]\d\d(?::?\d\d)?)?)?(?!\d)
    |(?<![0-9A-Za-z.])(?P<scientific>[12]\.\d{{9,17}}e\+0?9)(?![0-9A-Za-z])
    |(?<![0-9A-Za-z.])(?P<epoch>[12]\d{{9}}(?:\d{{3}}){{0,3}})(?:\.(?P<part>\d{{1,12}}))?(?![0-9A-Za-z])""",
    re.VERBOSE | re.ASCII,
)
_EPOCH = datetime(1970, 1, 1)


class Value(NamedTuple):
    """A uuid or a time that was found in a text."""

    kind: str
    """`uuid` or `timestamp`. For `swaps.py` alone, the name of a secret has the kind `secret`."""
    form: str
    """Its spelling, but for what varies from one value to the next: digits and zone."""
    text: str
    number: int
    """A uuid's 128 bits, or nanoseconds since 1970. A time with no zone is counted as if in UTC."""
    zone: int | None = None
    """Nanoseconds east of UTC."""

    @property
    def key(self) -> tuple[str, int]:
        """The same for every spelling of the value."""
        return "date" if self.form == "date" else self.kind, self.number

    @property
    def is_distinct(self) -> bool:
        """Whether two values made one after the other surely differ, as whole milliseconds need not."""
        return self.kind != "timestamp" or self.number % 10**6 != 0


def _parse(match: re.Match[str]) -> Value | None:
    text = match[0]
    if match["dashed"] or match["hex"]:
        form = f"{match.lastgroup}{'_upper' if text.isupper() else ''}"
        return Value("uuid", form, text, int(text.replace("-", ""), 16))
    if match["scientific"]:  # Redis 8 prints a score of 17 digits so.
        return Value("timestamp", "scientific", text, int(Decimal(repr(float(text))) * SECOND), 0)
    if whole := match["epoch"]:
        # Servers print a float with more digits than Python does.
        amount = Decimal(repr(float(text)) if match["part"] else whole)
        return Value("timestamp", f"epoch{len(whole)}", text, int(amount * _unit(whole)), 0)
    try:
        wall = datetime.fromisoformat(f"{match['date']}T{match['time'] or '00:00:00'}")
    except ValueError:
        return None
    number = (wall - _EPOCH) // timedelta(seconds=1) * SECOND + int((match["fraction"] or "").ljust(9, "0"))
    if not match["time"]:
        return Value("timestamp", "date", text, number)
    zone = None
    if given := match["zone"]:
        digits = given[1:].replace(":", "").ljust(4, "0")
        zone = (int(digits[:2]) * 60 + int(digits[2:])) * 60 * SECOND * (-1 if given[0] == "-" else 1)
    form = f"{'iso' if match['gap'] == 'T' else 'sql'}{'' if zone is None else '_zoned'}"
    return Value("timestamp", form, text, number - (zone or 0), zone)


def _unit(whole: str) -> int:
    return int(10 ** (19 - len(whole)))


def parse(text: str) -> Value | None:
    """Return the uuid or time that the whole of `text` spells, or `None`."""
    match = PATTERN.fullmatch(text)
    return _parse(match) if match else None


def find(text: str) -> list[Value]:
    """Return every uuid and time in `text`, in order."""
    return [value for match in PATTERN.finditer(text) if (value := _parse(match))]


def substitute(text: str, change: Callable[[Value], str]) -> str:
    """Return `text` with each uuid and time replaced by what `change` gives for it."""
    if len(text) < 10:
        return text
    return PATTERN.sub(lambda match: change(value) if (value := _parse(match)) else match[0], text)


def spell(number: int, like: Value) -> str:
    """Return the uuid or time `number`, written as the value `like` is."""
    if like.kind == "uuid":
        text = f"{number:032x}"
        if like.form.startswith("dashed"):
            text = "-".join((text[:8], text[8:12], text[12:16], text[16:20], text[20:]))
        return text.upper() if like.form.endswith("_upper") else text
    match = PATTERN.fullmatch(like.text)
    assert match is not None
    if match["scientific"]:
        return f"{Decimal(number).scaleb(-9).normalize():e}"
    if match["epoch"]:
        unit = _unit(match["epoch"])
        return f"{number // unit}{_fraction(number % unit * (SECOND // unit), match['part'])}"
    seconds, rest = divmod(number + (like.zone or 0), SECOND)
    wall = _EPOCH + timedelta(seconds=seconds)
    if like.form == "date":
        return wall.date().isoformat()
    if len(match["fraction"] or "") <= 6:
        rest -= rest % 1000
    return f"{wall.isoformat(match['gap'])}{_fraction(rest, match['fraction'])}{match['zone'] or ''}"


def _fraction(nanoseconds: int, like: str | None) -> str:
    digits = f"{nanoseconds:09d}".rstrip("0").ljust(len(like or ""), "0")
    return f".{digits}" if digits else ""
