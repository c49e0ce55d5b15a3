"""A compose service's settings, as a recipe reads them to find the administrator's account."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

_VARIABLE = re.compile(r"\$(?:(\w+)|\{(\w+)(?::?\?[^}]*|:?-([^}]*))?\})")


def expand(text: str, env: Mapping[str, str]) -> str:
    """Replace `$NAME`, `${NAME}` and `${NAME:-default}`, which shells and Compose share."""
    return _VARIABLE.sub(lambda found: env.get(found[1] or found[2]) or found[3] or "", text)


@dataclass(frozen=True, repr=False)
class Service:
    env: Mapping[str, str]
    command: Sequence[str]
    read: Callable[[str], str]
    """The text of a file in the container; empty if it cannot be read."""

    def variable(self, *names: str) -> str:
        """The first of these that is set, directly or through `<NAME>_FILE`; else empty."""
        for name in names:
            if value := self.env.get(name):
                return value
            if path := self.env.get(f"{name}_FILE"):
                return self.read(path).rstrip("\r\n")
        return ""

    def words(self) -> list[str]:
        """The command, with the script of a `sh -c` taken apart."""
        for at, word in enumerate(self.command[:-2]):
            if word.rpartition("/")[2] in ("sh", "bash", "ash") and re.fullmatch(
                r"-\w*c", self.command[at + 1]
            ):
                try:
                    return [expand(part, self.env) for part in shlex.split(self.command[at + 2])]
                except ValueError:
                    break
        return list(self.command)

    def option(self, *names: str) -> str:
        """The command's last `NAME value` or `NAME=value`; else empty."""
        words, found = self.words(), ""
        for word, following in zip(words, [*words[1:], ""], strict=False):
            for name in names:
                if word == name:
                    found = following
                elif word.startswith((f"{name}=", f"{name} ")):
                    found = word[len(name) + 1 :]
        return found

    def port(self, options: Sequence[str], variables: Sequence[str] = ()) -> int | None:
        text = self.option(*options) or self.variable(*variables)
        return int(text) if text.isdecimal() else None
