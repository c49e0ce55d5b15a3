"""Read the variables and the command of a compose service.

A recipe's `login` function is given a `Service`, and uses it to find the administrator's account.
"""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from dbharness.servers.compose_format import expand

_FILE_CONTENT = re.compile(r"""\$\((?:cat\s+|<\s*)["']?([^\s"')]+)["']?\s*\)""")
_SHELL_QUOTING = re.compile(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*\"""")


def _escape_literal_dollars(quoted: re.Match[str]) -> str:
    """Double each dollar sign that the shell would not expand, so that `expand` keeps it."""
    if quoted[0].startswith("'"):
        return quoted[0].replace("$", "$$")
    return quoted[0].replace("\\$", "$$")


@dataclass(frozen=True, repr=False)
class Service:
    """The settings of a compose service's running container.

    Args:
        env: The container's environment variables.
        command: Its entry point, followed by the arguments.
        read: A function that returns the text of a file in the container, or "" if it cannot be read.
    """

    env: Mapping[str, str]
    command: Sequence[str]
    read: Callable[[str], str]

    def variable(self, *names: str) -> str:
        """Return the first of the variables `names` that is set, directly or as `<NAME>_FILE`, or else ""."""
        for name in names:
            if value := self.env.get(name):
                return value
            if path := self.env.get(f"{name}_FILE"):
                return self.read(path).rstrip("\r\n")
        return ""

    def words(self) -> list[str]:
        """Return the command's words. For `sh -c SCRIPT`, return the words of the script."""
        for at, word in enumerate(self.command[:-2]):
            if word.rpartition("/")[2] in ("sh", "bash", "ash") and re.fullmatch(
                r"-\w*c", self.command[at + 1]
            ):
                try:
                    return self._script_words(self.command[at + 2])
                except ValueError:
                    break
        return list(self.command)

    def _script_words(self, script: str) -> list[str]:
        """Split a shell script into words, and fill in its variables and each `$(cat FILE)`."""
        env = dict(self.env)

        def as_variable(found: re.Match[str]) -> str:
            name = f"_FILE_CONTENT_{found.start()}"
            env[name] = self.read(expand(found[1], self.env)).rstrip("\n")
            return f"${{{name}}}"

        script = _SHELL_QUOTING.sub(_escape_literal_dollars, script.replace("\\\n", ""))
        return [expand(word, env) for word in shlex.split(_FILE_CONTENT.sub(as_variable, script))]

    def option(self, *names: str) -> str:
        """Return the last value that the command gives to one of the options `names`, or else ""."""
        words, found = self.words(), ""
        for word, following in zip(words, [*words[1:], ""], strict=False):
            for name in names:
                if word == name:
                    found = following
                elif word.startswith((f"{name}=", f"{name} ")):
                    found = word[len(name) + 1 :]
        return found

    def port(self, options: Sequence[str], variables: Sequence[str] = ()) -> int | None:
        """Return the port that one of the command's `options` or one of the `variables` sets, if any."""
        text = self.option(*options) or self.variable(*variables)
        return int(text) if text.isdecimal() else None
