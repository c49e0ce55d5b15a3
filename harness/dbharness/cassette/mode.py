"""Decide whether a cassette is recorded, replayed or not used.

The user chooses a record mode for the whole run, with `--db-record`. Each cassette's own mode follows from
that and from whether its file exists. Under `update` a test is first replayed, and `plugin/rounds.py` may
then run it again as under `all`.
"""

from __future__ import annotations

import logging
from enum import Enum
from pathlib import Path

from dbharness.cassette.storage import files

_log = logging.getLogger("dbharness.cassette")


class CassetteMode(Enum):
    """What happens to the requests of one test, shared fixture or import."""

    LIVE = "live"
    """Send them to the server, and store nothing."""
    RECORD = "recorded"
    """Send them to the server, and store them with their replies."""
    REPLAY = "replayed"
    """Answer them from the cassette."""
    EXTEND = "extended"
    """Replay what the cassette has, and record the rest."""
    VERIFY = "verified"
    """Send them to the server, and compare its replies with the cassette's."""

    @property
    def needs_server(self) -> bool:
        """Whether every request goes to the server."""
        return self not in (CassetteMode.REPLAY, CassetteMode.EXTEND)


_MODES = {
    "none": CassetteMode.REPLAY,
    "update": CassetteMode.REPLAY,
    "once": CassetteMode.REPLAY,
    "new_episodes": CassetteMode.EXTEND,
    "all": CassetteMode.RECORD,
    "off": CassetteMode.LIVE,
    "verify": CassetteMode.VERIFY,
}
"""The mode of a cassette that exists, for each record mode."""


def mode_for(mode: str, path: Path) -> CassetteMode:
    """Return the mode of the cassette in the directory `path`, in a run whose record mode is `mode`."""
    chosen = _MODES[mode]
    if mode in ("once", "new_episodes") and not files.exists(path):
        chosen = CassetteMode.RECORD
    if _log.isEnabledFor(logging.DEBUG):
        state = "exists" if files.exists(path) else "does not exist"
        _log.debug("%s is %s: the record mode is %s, and the cassette %s", path, chosen.value, mode, state)
    return chosen
