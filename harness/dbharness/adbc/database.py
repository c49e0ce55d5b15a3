"""Hold what an ADBC connection shares with its clones.

That is the `connect()` call, the database that it means, the way to open a real connection, and the options
that were given to `adbc_replay.wrap()`.
"""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from dbharness.cassette.cassette import Cassette, CassetteMode
from dbharness.cassette.storage import files

if TYPE_CHECKING:
    from dbharness.adbc.adbc_replay import AdbcReplayCassette
    from dbharness.adbc.call import ConnectCall
    from dbharness.adbc.params import Serialisers
    from dbharness.adbc.session import AdbcSession
    from dbharness.cassette.store import Store
    from dbharness.families.protocols import Runtime


project_serialisers: weakref.WeakKeyDictionary[Runtime, Serialisers | None] = weakref.WeakKeyDictionary()
"""What the `adbc_param_serialisers` fixture gave."""


@dataclass(frozen=True)
class WrapOptions:
    """What `adbc_replay.wrap()` may ask for one connection, in place of the project's settings."""

    cassette_name: str | None = None
    keys: Sequence[str] | None = None
    serialisers: Serialisers | None = None

    def differentiators(self, run: Runtime) -> Sequence[str]:
        """Return the arguments that tell one driver's databases apart, by default those set for `run`."""
        return run.settings.differentiator_keys if self.keys is None else self.keys


@dataclass(eq=False)
class SharedDatabase:
    """The database of a connection and its clones.

    `call` is the `connect()` call, and `store` is the database as the recorder knows it. `track` names the
    driver in cassettes, and `dialect` names its SQL.
    """

    run: Runtime
    call: ConnectCall
    track: str
    dialect: str
    store: Store
    open: Callable[[], Any]
    """Makes a real connection."""
    wrap_options: WrapOptions
    startup: str = ""
    """The session settings that the connection string asks for."""
    sessions: weakref.WeakSet[AdbcSession] = field(default_factory=weakref.WeakSet)
    lock: threading.RLock = field(default_factory=threading.RLock)

    def __post_init__(self) -> None:
        self.run.cassettes.secrets.add_passwords_in(self.call.named)
        self.home = self.run.cassettes.current.spec
        """The spec of the cassette that was current when the connection was made."""
        self._adbc_replay: tuple[Cassette | None, AdbcReplayCassette | None] = (None, None)

    def serialisers(self) -> Serialisers | None:
        """Return the connection's own parameter serialisers, or else the project's."""
        own = self.wrap_options.serialisers
        return project_serialisers.get(self.run) if own is None else own

    def adbc_replay_cassette(self, cassette: Cassette) -> AdbcReplayCassette | None:
        """Return what pytest-adbc-replay recorded in place of `cassette`, while that has no file."""
        known, found = self._adbc_replay
        if known is not cassette:
            path, found = cassette.spec.path, None
            asks = cassette.mode is not CassetteMode.LIVE and self.run.record_mode in (
                "none",
                "update",
                "once",
                "new_episodes",
            )
            if asks and path is not None and not files.exists(path):
                from dbharness.adbc import adbc_replay

                found = adbc_replay.find(self, cassette)
            self._adbc_replay = cassette, found
        return found
