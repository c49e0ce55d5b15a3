"""Store a worker's database names and folders in a form that any worker, on any machine, can replay.

A name such as `shop_jw03` is stored as the stand-in `{{database shop}}`, and a folder as `{{path tmp_path}}`.
Replay replaces each stand-in with the name or folder of its own run.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

from dbharness.cassette import cells
from dbharness.cassette.model import DATABASE_MARK, PATH_MARK, Reply, Request
from dbharness.sql.lexeme import to_bytes


class _Substitution:
    def __init__(self, table: Mapping[str, str], *, whole_words: bool) -> None:
        self._table = dict(table)
        self._in_json = [cells.as_text(name)[1:-1] for name in table]
        self._in_arrow = [to_bytes(name) for name in table]
        names = "|".join(map(re.escape, sorted(table, key=len, reverse=True))) or "(?!)"
        self._pattern = re.compile(rf"(?:{names})(?![A-Za-z0-9])" if whole_words else names)

    def text(self, text: str) -> str:
        return self._pattern.sub(lambda match: self._table[match[0]], text)

    def request(self, request: Request) -> Request:
        if not self._table:
            return request
        *_, context, text, params = request.key()
        if not any(name in text or name in context for name in self._table) and not self._is_in(params):
            return request
        changed = cells.in_json(request.params, self.text)
        return replace(request, text=self.text(text), params=changed, context=self.text(context))

    def reply(self, reply: Reply) -> Reply:
        if self._table and reply.lines and self._is_in(cells.as_text(reply.lines)):
            reply = replace(reply, lines=cells.in_json(reply.lines, self.text))
        if (blob := reply.blob) and any(name in blob for name in self._in_arrow):
            reply = cells.in_blob(reply, lambda name: self.text, typed=False)
        return reply

    def _is_in(self, json_text: str) -> bool:
        return any(name in json_text for name in self._in_json)


class NeutralPaths:
    """Stand-ins for the folders that differ from run to run, such as `tmp_path`."""

    def __init__(self) -> None:
        self.apply: Callable[[], bool] = lambda: False
        """Whether the current cassette uses them. One without fixed inputs holds each path as it was sent."""
        self._folders: dict[str, str] = {}
        self._none = self._to_neutral = self._to_actual = _Substitution({}, whole_words=True)

    def add(self, name: str, folder: str) -> None:
        """Store `folder` under `name` from now on, in place of any earlier folder of that name."""
        self._folders[f"{PATH_MARK}{name}}}}}"] = folder
        self._to_neutral = _Substitution(
            {path: mark for mark, path in self._folders.items()}, whole_words=True
        )
        self._to_actual = _Substitution(self._folders, whole_words=False)

    def to_neutral(self) -> _Substitution:
        """Return the substitution of stand-ins for folders that the current cassette uses."""
        return self._to_neutral if self.apply() else self._none

    def to_actual(self) -> _Substitution:
        """Return the substitution of this run's folders for stand-ins that the current cassette uses."""
        return self._to_actual if self.apply() else self._none


class NeutralNames:
    """The stand-ins for this worker's database names, and in `paths` those for its folders."""

    def __init__(self) -> None:
        self.paths = NeutralPaths()
        self._neutral: dict[str, str] = {}
        self._actual: dict[str, dict[str, str]] = {"": {}}
        self._to_neutral = _Substitution({}, whole_words=True)
        self._to_application = self._to_neutral
        self._to_actual = {"": self._to_neutral}

    def add(self, name: str, actual: str, family: str = "") -> None:
        """Note that the application's database `name`, of `family`, is called `actual` in this worker."""
        neutral = f"{DATABASE_MARK}{name}}}}}"
        for each in {"", family}:
            self._actual.setdefault(each, {})[neutral] = actual
        if actual != name:
            self._neutral[actual] = neutral
        self._to_neutral = _Substitution(self._neutral, whole_words=True)
        own_names = {mark: mark.removeprefix(DATABASE_MARK).removesuffix("}}") for mark in self._actual[""]}
        self._to_application = _Substitution(own_names, whole_words=False)
        self._to_actual = {
            each: _Substitution(self._actual[""] | table, whole_words=False)
            for each, table in self._actual.items()
        }

    def with_application_names(self, request: Request) -> Request:
        """Return the stored `request` with the application's names in place of their stand-ins."""
        return self._to_application.request(request)

    def __contains__(self, actual: object) -> bool:
        return actual in self._neutral

    def request(self, request: Request) -> Request:
        """Return `request` with stand-ins in place of this worker's names and folders."""
        return self._to_neutral.request(self.paths.to_neutral().request(request))

    def stored(self, reply: Reply) -> Reply:
        """Return `reply` with stand-ins in place of this worker's names and folders."""
        return self._to_neutral.reply(self.paths.to_neutral().reply(reply))

    def replayed(self, request: Request, reply: Reply) -> Reply:
        """Return the stored `reply` with this worker's names and folders in place of its stand-ins.

        Two families may each have a database of one name, so the family of `request` decides between them.
        """
        names = self._to_actual.get(request.database.partition("/")[0], self._to_actual[""])
        return self.paths.to_actual().reply(names.reply(reply))
