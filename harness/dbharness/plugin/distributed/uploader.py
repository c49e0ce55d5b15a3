"""Copy what an xdist worker on another machine records to the controller's cassette directory.

The worker sends the files of each cassette that it saves over an execnet channel, and the controller writes
them with `deliver`. A named cassette is merged with what other workers have sent for it.
"""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

from dbharness.cassette.cassette import CassetteSpec
from dbharness.cassette.model import Contents
from dbharness.cassette.storage import files, paths
from dbharness.errors import CassetteError


class CassetteUploader:
    """Sends cassettes from the worker's cassette directory `root` over `channel`."""

    def __init__(self, root: Path, channel: Any) -> None:
        self._root, self._channel = root, channel
        self._shared: dict[Path, int] = {}
        self._sent: dict[CassetteSpec, tuple[int, int] | None] = {}

    def send(self, spec: CassetteSpec) -> None:
        """Send the cassette that `spec` describes, after any shared files that have changed."""
        assert spec.path is not None
        self._send_shared_files()
        with files.locked(spec.path):
            self._sent[spec] = files.revision(spec.path)
            content = {path.name: path.read_bytes() for path in spec.path.iterdir() if path.is_file()}
        owner = spec.title if spec.named else None
        self._channel.send(
            {"path": spec.path.relative_to(self._root).parts, "files": content, "owner": owner}
        )

    def send_shared(self) -> None:
        """Send the shared files, and each cassette that was written again when a shared fixture ended."""
        for spec, revision in list(self._sent.items()):
            if spec.path is not None and files.revision(spec.path) != revision:
                self.send(spec)
        self._send_shared_files()

    def _send_shared_files(self) -> None:
        for path in (self._root / paths.SHARED).rglob("[!.]*"):
            if path.is_file() and self._shared.get(path) != (changed := path.stat().st_mtime_ns):
                self._shared[path] = changed
                self._channel.send({"path": path.relative_to(self._root).parts, "content": path.read_bytes()})


def deliver(root: Path, message: dict[str, Any]) -> None:
    """Write the files of a worker's `message` into the controller's cassette directory `root`."""
    target = root.joinpath(*message["path"])
    names = [*message["path"], *message.get("files", ())]
    if any(name in ("", "..") or Path(name).name != name for name in names):
        raise CassetteError(f"{target} is outside the cassette directory.")
    if "content" in message:
        target.parent.mkdir(parents=True, exist_ok=True)
        files.replace(target, message["content"])
        return
    with tempfile.TemporaryDirectory() as scratch:
        for name, content in message["files"].items():
            Path(scratch, name).write_bytes(content)
        contents = files.read_contents(Path(scratch)) or Contents()
    with files.locked(target):
        if (owner := message["owner"]) is not None:  # Tests on other machines record into it too.
            entries = [entry for entry in contents.entries if entry.owner == owner]
            stored = files.read_contents(target) or Contents()
            inputs, baselines = contents.inputs.get(owner, []), contents.baselines.get(owner, {})
            contents = stored.with_part(owner, entries, inputs, baselines)
        if not files.holds(target / files.MAIN, contents):
            files.write_contents(target, contents)
