"""Server programs from conda-forge, for a machine that lacks them or needs another version.

Each set of packages is installed once, into a folder of its own (a prefix) in the user's cache. A recipe
asks `prefix_for` where that folder will be, which downloads nothing, and names the packages in its
`LocalPlan`. The process that owns the server calls `ensure_installed` before it starts the server.
The download itself is in `conda_install.py`.
"""

from __future__ import annotations

import hashlib
import os
import platform
import re
import signal
import subprocess
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from dbharness.errors import ConfigError
from dbharness.installation import install_command
from dbharness.servers.launcher import Pause
from dbharness.servers.programs import hidden_from_others
from dbharness.servers.recipe import UnavailableError

CACHE_VARIABLE = "DBHARNESS_CACHE_DIR"
MIRROR_VARIABLE = "DBHARNESS_CONDA_MIRROR"
COMPLETE_FILE = "dbharness-complete"
"""The installer writes this file last. A prefix without it is what an interrupted download left."""
DOWNLOADING = "downloading"
"""The first word of each line of the installer's progress."""
STALL_SECONDS = 120
"""The installer gives up after this long without progress."""


def chosen_version(variable: str) -> str:
    """Return the version that this environment variable asks for, or an empty string if it is not set."""
    version = os.environ.get(variable, "").strip()
    if version and not re.fullmatch(r"[0-9]+(\.[0-9]+)*", version):
        raise ConfigError(f"{variable} is {version!r}. Give a version in numbers, such as 16 or 8.4.")
    return version


def cache_dir() -> Path:
    """Return the folder that holds this user's downloads."""
    if chosen := os.environ.get(CACHE_VARIABLE):
        return Path(os.path.abspath(os.path.expanduser(chosen)))
    if os.geteuid() == 0:
        # Root's servers run as `nobody`, who cannot enter root's home.
        return Path("/var/cache/dbharness")
    shared_cache = os.environ.get("XDG_CACHE_HOME", "")
    if os.path.isabs(shared_cache):
        return Path(shared_cache, "dbharness")
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches" / "dbharness"
    return Path.home() / ".cache" / "dbharness"


def prefix_for(packages: Sequence[str]) -> Path:
    """Return the folder that holds these packages, or will hold them. Their programs are in its `bin`.

    `packages` are conda match specs, such as `postgresql 16.*`. Raise `UnavailableError` if they cannot be
    installed there.
    """
    cache = cache_dir()
    existing = next(folder for folder in (cache, *cache.parents) if os.path.exists(folder))
    if hidden_from_others(existing):
        raise UnavailableError(
            f"under root, servers run as `nobody`, who cannot enter {existing}: "
            f"set {CACHE_VARIABLE} to a folder that every user may enter"
        )
    # Machines of different kinds may share a home directory.
    identity = "\n".join([sys.platform, platform.machine(), *sorted(packages)])
    readable = "-".join(re.findall(r"[A-Za-z0-9]+", packages[0]))
    prefix = cache / "conda" / f"{readable}-{hashlib.sha256(identity.encode()).hexdigest()[:10]}"
    if not is_installed(prefix) and find_spec("rattler") is None:
        raise UnavailableError(
            f"to download {_listing(packages)} from conda-forge, {install_command('embedded')}"
        )
    return prefix


def is_installed(prefix: Path) -> bool:
    """Return whether an installation into this folder has run to its end."""
    return os.path.exists(prefix / COMPLETE_FILE)


def ensure_installed(packages: Sequence[str], prefix: Path, pause: Pause) -> None:
    """Install the packages into `prefix` unless they are there, or raise `UnavailableError`.

    `pause` is called again and again with the latest line of progress. If it raises, the download stops.
    """
    if is_installed(prefix):
        return
    command = [sys.executable, "-P", "-m", "dbharness.servers.conda_install", str(prefix), *packages]
    progress, failure = f"{DOWNLOADING} the list of packages", ""
    # The mask lets `nobody` run what root installs.
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, umask=0o022) as child:
        assert child.stdout is not None
        os.set_blocking(child.stdout.fileno(), False)
        try:
            while True:
                has_ended = child.poll() is not None
                for line in _lines_so_far(child.stdout.fileno()):
                    if line.startswith(DOWNLOADING):
                        progress = line
                    else:
                        failure = line
                if has_ended:
                    break
                pause(progress)
        finally:
            child.kill()
    if is_installed(prefix):
        return
    if child.returncode == -signal.SIGALRM:
        failure = f"nothing arrived for {STALL_SECONDS} s. Check the network, and run again."
    elif not failure:
        failure = f"the installer ended with status {child.returncode}. Run again."
    raise UnavailableError(f"{_listing(packages)} could not be installed from conda-forge: {failure}")


def _lines_so_far(pipe: int) -> list[str]:
    try:
        return os.read(pipe, 2**16).decode(errors="replace").splitlines()
    except BlockingIOError:
        return []


def _listing(packages: Sequence[str]) -> str:
    return ", ".join(package.removesuffix(".*") for package in packages)
