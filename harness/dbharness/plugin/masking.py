"""Take the passwords that the run knows out of each report, before anything prints, stores or sends it.

The fixtures' URLs are plain strings, which pytest shows among a failed test's arguments and variables.
"""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

import pytest

from dbharness.cassette.secrets.policy import Secrets, is_plain_word

_MASK = "***"
_GIVEN = r"""(?i:passw(?:or)?d|pwd|requirepass)\w*['"]?\s*[=:,]?\s*b?['"]?"""


class Masking:
    """The plugin that replaces the passwords in `secrets` with asterisks in every report."""

    def __init__(self, secrets: Secrets) -> None:
        self._secrets = secrets
        # Known before any server is asked for, and in sight wherever the environment is.
        secrets.add_passwords_in(
            {k: v for k, v in os.environ.items() if re.fullmatch(r"DBHARNESS_\w+_URL", k)}
        )

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_logreport(self, report: pytest.TestReport | pytest.CollectReport) -> None:
        if (report.longrepr or report.sections) and (passwords := self._secrets.passwords):
            mask = functools.partial(_pattern(passwords).sub, rf"\g<before>{_MASK}")
            report.longrepr = _masked(report.longrepr, mask)
            report.sections = _masked(report.sections, mask)

    pytest_collectreport = pytest_runtest_logreport


@functools.lru_cache(maxsize=1)
def _pattern(passwords: tuple[str, ...]) -> re.Pattern[str]:
    """A plain word, such as `postgres`, is masked only where it is given as a password."""

    def any_of(*, plain: bool) -> str:
        chosen = [password for password in passwords if is_plain_word(password) == plain]
        forms = {form for p in chosen for form in (p, repr(p)[1:-1], quote(p), quote(p, safe=""))}
        return "|".join(map(re.escape, sorted(forms, key=len, reverse=True))) or "(?!)"

    words = any_of(plain=True)
    return re.compile(
        rf"{any_of(plain=False)}|(?P<before>:(?=(?:{words})@)|{_GIVEN})(?:{words})(?!\w)",
    )


def _masked(value: Any, mask: Callable[[str], str]) -> Any:
    """A failure is a tree of pytest's own objects, which must keep its shape for those who read it."""
    if isinstance(value, str):
        return mask(value)
    if type(value) in (list, tuple):
        return type(value)(_masked(each, mask) for each in value)
    if hasattr(value, "toterminal") and hasattr(value, "__dict__"):
        vars(value).update(
            {name: _masked(part, mask) for name, part in vars(value).items() if name != "style"}
        )
    return value
