"""A temporary folder for this process alone.

`tempfile` draws its names from the caller's random stream, so each run makes the same names. In the system's
folder they would meet the files of an earlier run, or of another worker, and `tempfile` would draw again.
"""

from __future__ import annotations

import shutil
import tempfile

from dbharness.inputs.source import InputSource
from dbharness.patching import Patches
from dbharness.process import getpid


class TemporaryFolder:
    def __init__(self, source: InputSource, patches: Patches) -> None:
        self.path = tempfile.mkdtemp(prefix="dbh-")
        self._owner = getpid()
        patches.on_undo(self._remove)
        real = tempfile._gettempdir  # type: ignore[attr-defined]
        system_folder = real()

        def gettempdir() -> str:
            usual: str = real()
            return self.path if usual == system_folder and source.find() else usual

        patches.set(tempfile, "_gettempdir", gettempdir)

    def _remove(self) -> None:
        if getpid() == self._owner:
            shutil.rmtree(self.path, ignore_errors=True)
