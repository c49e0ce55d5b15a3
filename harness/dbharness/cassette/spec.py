"""Describe a cassette: who owns it, where it is, and how its owner wants it used.

The plugin makes a spec for each test, shared fixture and import, from its markers and the ini settings.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from dbharness.cassette.mode import CassetteMode


@dataclass(frozen=True)
class CassetteSpec:
    """Whose cassette it is, and how they want it used."""

    title: str
    test: str
    """The test to run in order to record it."""
    rootdir: Path
    path: Path | None = None
    named: bool = False
    """The marker named it, so other tests may record into it too."""
    shared: bool = False
    """Other tests use it too, so not every write in it need be made."""
    dialect: str | None = None
    volatile: frozenset[str] = frozenset()
    ordered: bool = True
    """Whether the order of transactions counts while no other thread or task is seen at work."""
    installed: bool = False
    """`test` lies in a package outside the rootdir, so pytest finds it by its module's name."""
    users: str | None = None
    """For a shared fixture, where the tests are that must be recorded with it. Empty if anywhere."""
    deterministic: bool = False
    """Whether the scope runs with fixed inputs: the same random values and clock readings each time."""


@dataclass(slots=True)
class CassetteSettings:
    """The spec and the mode of one cassette.

    Either may be replaced after the cassette is made, so its parts share this object and keep no copy.
    """

    spec: CassetteSpec
    mode: CassetteMode
