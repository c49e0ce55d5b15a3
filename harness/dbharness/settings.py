"""Hold a run's settings, and say which of the run's processes this is.

`plugin.options` fills them in from the flags, the environment and the ini file. docs/reference.md describes
each setting.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

DEFAULT_CLOCK_START = 1_796_126_400
"""2026-12-01T12:00:00Z."""


@dataclass(frozen=True)
class PerDriver:
    """An ini list whose lines are `words` for every driver, or `driver: words` for one."""

    words: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """By driver; those for every driver are under the empty name."""

    def of(self, *drivers: str) -> tuple[str, ...]:
        """Return the words for every driver, then those for `drivers`."""
        return tuple(word for driver in dict.fromkeys(("", *drivers)) for word in self.words.get(driver, ()))


@dataclass(frozen=True)
class Settings:
    """The settings of one run. `mode` is that of `--db-record`, and `servers` that of `--db-servers`."""

    rootdir: Path
    cassette_dir: Path
    mode: str = "none"
    servers: str = "auto"
    reuse: bool = False
    keep_failed: bool = False
    all_on_cassette: bool = False
    volatile: frozenset[str] = frozenset()
    images: Mapping[str, str] = field(default_factory=dict)
    auto_patch: tuple[str, ...] = ()
    dialect: PerDriver = field(default_factory=PerDriver)
    scrub_keys: PerDriver = field(default_factory=PerDriver)
    scrub_result_keys: PerDriver = field(default_factory=PerDriver)
    differentiator_keys: tuple[str, ...] = ("driver",)
    strict: bool = False
    deterministic: bool = False
    recorded_clock: tuple[str, ...] = ()
    """Patterns of node ids, for `node_patterns.matches`."""
    clock_start: int = DEFAULT_CLOCK_START
    """In whole seconds since 1970."""


@dataclass(frozen=True)
class Worker:
    """Which of the run's processes this is. `rewrite_db_name` gets it as `session`."""

    run_id: str
    worker_num: int = 0
    count: int = 1
    is_main: bool = True

    @property
    def worker_suffix(self) -> str:
        """What the worker appends to a database's name, such as `_jw03`."""
        return f"_jw{self.worker_num:02d}"
