"""Finding server programs on this machine, for recipes."""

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
    """What a glob matches, by the version numbers in the paths."""
    return sorted(
        glob.glob(pattern), key=lambda path: [int(n) for n in re.findall(r"\d+", path)], reverse=True
    )


def installed(names: Sequence[str], places: Sequence[str] = ()) -> Iterator[Path]:
    """Programs of these names on PATH, then in `places`: globs of directories where packages put them."""
    directories = [*os.get_exec_path(), *(found for place in places for found in newest_first(place))]
    for directory in directories:
        for name in names:
            if program := shutil.which(name, path=directory):
                yield Path(program).absolute()


def from_wheel(package: str, pattern: str) -> Path | None:
    """A program inside an installed package, which is not imported."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        return None
    found = newest_first(os.path.join(glob.escape(os.path.dirname(spec.origin)), pattern))
    return Path(found[0]) if found else None


def output_of(*command: str | Path) -> str:
    """What a quick command prints; empty if it cannot be run."""
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=30, check=True)
    except (OSError, subprocess.SubprocessError):
        return ""
    return done.stdout.decode(errors="replace")


def version_in(banner: str) -> str:
    found = re.search(r"\d+(\.\d+)+", banner)
    return found[0] if found else "of unknown version"


def hidden_from_others(path: Path) -> bool:
    """Whether we are root, and the unprivileged user that runs a server could not reach this path."""
    way = [path, *path.parents, *path.resolve().parents]
    return os.geteuid() == 0 and not all(part.stat().st_mode & 0o001 for part in way)
