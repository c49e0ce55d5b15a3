"""Take the uuids and times out of a request.

What remains is the request's shape. Two requests of the same shape differ at most in those values.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from dbharness.cassette import atoms, cells, values
from dbharness.cassette.model import Reply, Request, leaves
from dbharness.cassette.values import Value


class RequestShape(NamedTuple):
    """The atoms of a request with placeholders for some of its values, and those values in order."""

    atoms: tuple[str, ...]
    values: list[Value]
    secrets: Sequence[str] = ()
    """The secrets that were taken from a request of this run."""


def shape_of(request: Request, dialect: str, varies: Callable[[Value], bool]) -> RequestShape:
    """Return the shape of `request`, read in `dialect`, without the values for which `varies` is true."""
    taken: list[Value] = []

    def mask(value: Value) -> str:
        if not varies(value):
            return value.text
        taken.append(value)
        return f"\0{value.form}\0"

    masked = tuple(values.substitute(atom, mask) for atom in atoms.atoms(request, dialect))
    return RequestShape(masked, taken, request.secrets)


def values_in(request: Request) -> list[Value]:
    """Return every uuid and time in `request`. This is quick when it has none."""
    if atoms.RAW.search(request.text):
        return shape_of(request, atoms.dialect_of(request), lambda value: True).values
    found = values.find(request.text)
    for leaf in leaves(request.params):
        if len(text := str(leaf)) >= 10:
            found += values.find(text)
    return found


def values_of(reply: Reply) -> list[Value]:
    """Return every uuid and time in `reply`, in order."""
    found = [
        value for leaf in leaves(reply.lines) if type(leaf) is not bytes for value in values.find(str(leaf))
    ]

    def collect(text: str) -> str:
        found.extend(values.find(text))
        return text

    cells.in_blob(reply, lambda name: collect, typed=True)
    return found
