"""Read the formats that Docker Compose reads: compose files, `.env` files and the variables in both.

Everything in the harness that looks at a project's compose files or `.env` does so through these functions.
They need no Docker. Text may be in UTF-8 or UTF-16, and may have any line endings.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

_REFERENCE = re.compile(
    r"\$(?:\$|(?P<bare>[A-Za-z_]\w*)|\{(?P<braced>\w+)(?:\}|(?P<operator>:?[-+?])))", re.ASCII
)
_ASSIGNMENT = re.compile(
    r"""^[ \t]*(?:export[ \t]+)?(?P<name>[\w.-]+)[ \t]*[=:][ \t]*
    (?: '(?P<literal>(?:\\'|[^'])*)'
      | "(?P<quoted>(?:\\.|[^"\\])*)"
      | (?P<bare>.*)
    )""",
    re.MULTILINE | re.VERBOSE,
)
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t", '"': '"', "\\": "\\", "$": "$$"}


def decode(content: bytes) -> str:
    """Return the text of a file's `content`, with Unix line endings."""
    encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    return re.sub(r"\r\n?", "\n", content.decode(encoding, "replace"))


def read_text(path: Path) -> str:
    """Return the text of the file at `path`, or "" if it cannot be read."""
    try:
        return decode(path.read_bytes())
    except OSError:
        return ""


def expand(text: str, env: Mapping[str, str]) -> str:
    """Replace the variables in `text` with their values in `env`.

    The forms are `$NAME`, `${NAME}`, `${NAME:-default}`, `${NAME:+replacement}` and `${NAME:?message}`. The
    last three may be nested, and without the colon they count an empty variable as set.
    `$$` is a dollar sign.
    """
    parts = []
    position = 0
    while found := _REFERENCE.search(text, position):
        parts.append(text[position : found.start()])
        position = found.end()
        name = found["bare"] or found["braced"]
        if name is None:
            parts.append("$")
        elif not found["operator"]:
            parts.append(env.get(name, ""))
        elif (end := _closing_brace(text, position)) is None:
            parts.append(found[0])
        else:
            parts.append(_choose(env.get(name), found["operator"], expand(text[position:end], env)))
            position = end + 1
    return "".join(parts) + text[position:]


def _closing_brace(text: str, start: int) -> int | None:
    depth = 1
    for index in range(start, len(text)):
        if text[index] == "{":
            depth += 1
        elif text[index] == "}":
            depth -= 1
            if depth == 0:
                return index
    return None


def _choose(value: str | None, operator: str, argument: str) -> str:
    is_set = bool(value) if operator.startswith(":") else value is not None
    if operator.endswith("+"):
        return argument if is_set else ""
    if operator.endswith("-") and not is_set:
        return argument
    return value or ""


def parse_dotenv(text: str, environ: Mapping[str, str]) -> dict[str, str]:
    """Return the variables that the `.env` file with this `text` sets.

    A value may refer to the variables in `environ`, and to earlier ones in the file that `environ` lacks.
    """
    variables: dict[str, str] = {}
    for found in _ASSIGNMENT.finditer(text):
        if found["literal"] is not None:
            variables[found["name"]] = found["literal"].replace("\\'", "'")
            continue
        if found["quoted"] is not None:
            value = re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[0]), found["quoted"])
        else:
            value = re.split(r"[ \t]#", found["bare"])[0].rstrip()
        variables[found["name"]] = expand(value, {**variables, **environ})
    return variables


def project_variables(folder: Path, environ: Mapping[str, str]) -> dict[str, str]:
    """Return the variables that a compose file in `folder` sees: `environ`, and then the folder's `.env`."""
    return {**parse_dotenv(read_text(folder / ".env"), environ), **environ}


class _Loader(yaml.SafeLoader):
    """Reads a value that has one of Compose's tags, such as `!override`, as if it had none."""


def _untagged(loader: _Loader, tag: str, node: Any) -> Any:
    if tag == "reset":
        return None
    if isinstance(node, yaml.MappingNode):
        return loader.construct_mapping(node, deep=True)
    if isinstance(node, yaml.SequenceNode):
        return loader.construct_sequence(node, deep=True)
    return loader.construct_scalar(node)


_Loader.add_multi_constructor("!", _untagged)


def parse_compose(text: str) -> dict[str, Any]:
    """Return the content of the compose file with this `text`. Its variables are not expanded.

    If the text is not that of a compose file, raise a `ValueError` that says why.
    """
    try:
        document = yaml.load(text, _Loader) or {}
    except yaml.YAMLError as error:
        # YAML's own message quotes the line, which may hold a password.
        if isinstance(error, yaml.MarkedYAMLError) and error.problem_mark is not None:
            raise ValueError(f"line {error.problem_mark.line + 1}: {error.problem}") from None
        raise ValueError(str(error).partition("\n")[0]) from None
    if not isinstance(document, dict) or not isinstance(document.get("services") or {}, dict):
        raise ValueError("it holds no mapping of services")
    return document


def as_mapping(value: object) -> dict[Any, Any]:
    """Return `value`, a part of a compose file, if it is a mapping. Otherwise return an empty one."""
    return value if isinstance(value, dict) else {}


def image_name(image: str) -> str:
    """Return the name in the reference `image`, without its registry, owner, tag and digest."""
    return image.partition("@")[0].rpartition("/")[2].partition(":")[0]
