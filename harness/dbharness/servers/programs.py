"""Find a server's programs on this machine, on PATH, in the usual folders or inside a wheel.

The recipes use these functions to make their plans for a local server.
"""

from __future__ import annotations

import glob
import os
import re
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path


def newest_first(pattern: str) -> list[str]:
    """Return the paths that match the glob `pattern`, with the highest version number first."""
    return sorted(
        glob.glob(pattern), key=lambda path: [int(n) for n in re.findall(r"\d+", path)], reverse=True
    )


def installed(names: Sequence[str], folders: Sequence[str] = ()) -> Iterator[Path]:
    """Yield the programs with one of the `names`, from PATH and then from the globs in `folders`."""
    directories = [*os.get_exec_path(), *(found for pattern in folders for found in newest_first(pattern))]
    for directory in directories:
        for name in names:
            if program := shutil.which(name, path=directory):
                yield Path(program).absolute()


def from_wheel(package: str, pattern: str) -> Path | None:
    """Return the newest file in the installed `package` that matches the glob `pattern`, if any.

    The package is not imported.
    """
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        return None
    found = newest_first(os.path.join(glob.escape(os.path.dirname(spec.origin)), pattern))
    return Path(found[0]) if found else None


def output_of(*command: str | Path) -> str:
    """Return what the quick `command` prints, or "" if it fails."""
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=30, check=True)
    except (OSError, subprocess.SubprocessError):
        return ""
    return done.stdout.decode(errors="replace")


def version_in(banner: str) -> str:
    """Return the first version number in `banner`, the text that a program prints for `--version`."""
    found = re.search(r"\d+(\.\d+)+", banner)
    return found[0] if found else "of unknown version"


def hidden_from_others(path: Path) -> bool:
    """Return whether this process is root's, and the user `nobody` could not reach `path`."""
    way = [path, *path.parents, *path.resolve().parents]
    return os.geteuid() == 0 and not all(part.stat().st_mode & 0o001 for part in way)
