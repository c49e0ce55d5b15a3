"""Changes between what is sent and what is stored."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from dbharness.cassette.model import Reply, Request, map_strings


class Rewriter(Protocol):
    def request(self, request: Request) -> Request:
        """The form in which a request is stored and matched."""

    def stored(self, request: Request, reply: Reply) -> Reply:
        """The form in which the server's reply to `request` is stored."""

    def replayed(self, request: Request, reply: Reply) -> Reply:
        """The form in which a stored reply is handed to the sender of `request`."""


class NeutralNames:
    """Stores a worker's database names in a form that any worker can replay."""

    def __init__(self) -> None:
        self._neutral: dict[str, str] = {}
        self._actual: dict[str, str] = {}
        self._to_neutral = self._to_actual = _substitute({})

    def add(self, name: str, actual: str) -> None:
        """The application's database `name` is called `actual` here, from now on."""
        neutral = f"{{{{database {name}}}}}"
        self._actual[neutral] = actual
        if actual != name:
            self._neutral[actual] = neutral
        self._to_neutral, self._to_actual = _substitute(self._neutral), _substitute(self._actual)

    def request(self, request: Request) -> Request:
        change = self._to_neutral
        text, params, context = (
            change(request.text),
            map_strings(request.params, change),
            change(request.context),
        )
        return replace(request, text=text, params=params, context=context)

    def stored(self, request: Request, reply: Reply) -> Reply:
        return replace(reply, lines=map_strings(reply.lines, self._to_neutral))

    def replayed(self, request: Request, reply: Reply) -> Reply:
        return replace(reply, lines=map_strings(reply.lines, self._to_actual))


def _substitute(table: dict[str, str]) -> Callable[[str], str]:
    if not table:
        return str
    pattern = re.compile("|".join(map(re.escape, sorted(table, key=len, reverse=True))))
    return lambda text: pattern.sub(lambda match: table[match[0]], text)
