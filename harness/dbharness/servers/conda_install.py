"""The program that installs conda-forge packages: `python -m dbharness.servers.conda_install PREFIX SPEC...`.

`conda.ensure_installed` runs it. It is a process of its own so that it can be killed at any moment. It takes
the prefix's lock, removes what an interrupted attempt left, installs with py-rattler, and marks the prefix
complete last. It prints its progress in lines. If it fails, a line gives the cause and the remedy.
"""

from __future__ import annotations

import asyncio
import os
import re
import shutil
import signal
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

import rattler
from rattler.exceptions import GatewayError, InstallerError, SolverError
from rattler.install import InstallerReporter
from rattler.networking import RetryMiddleware

from dbharness.servers import conda
from dbharness.servers.runtime_dir import Lock

_BAR_STEPS = 10
_RETRIES = 2
_LONGEST_CAUSE = 300


class ProgressBar(InstallerReporter):
    """Prints a bar each time that another tenth of the bytes has arrived. py-rattler's threads call it."""

    def __init__(self, total_bytes: int) -> None:
        self._total_bytes = max(total_bytes, 1)
        self._received: dict[int, int] = {}
        self._shown_steps = -1
        self._lock = threading.Lock()

    def on_populate_cache_start(self, operation: int, package_name: str) -> int:
        return operation

    def on_download_start(self, cache_entry: int) -> int:
        return cache_entry

    def on_download_progress(self, download_idx: int, progress: int, total: int | None) -> None:
        _restart_stall_timer()
        with self._lock:
            self._received[download_idx] = progress
            steps = min(_BAR_STEPS, _BAR_STEPS * sum(self._received.values()) // self._total_bytes)
            if steps > self._shown_steps:
                self._shown_steps = steps
                bar = ("#" * steps).ljust(_BAR_STEPS, "-")
                _say(f"{conda.DOWNLOADING} [{bar}] of {self._total_bytes / 10**6:.0f} MB")

    def on_link_complete(self, index: int) -> None:
        _restart_stall_timer()


def _say(line: str) -> None:
    """One write for each line, so that the reader never gets half of one."""
    os.write(sys.stdout.fileno(), f"{line}\n".encode(errors="replace"))


def _restart_stall_timer() -> None:
    """SIGALRM ends this process, wherever it waits."""
    signal.alarm(conda.STALL_SECONDS)


async def _download(packages: Sequence[str], prefix: Path, scratch: Path) -> None:
    client = rattler.Client([RetryMiddleware(_RETRIES)])
    records = await rattler.solve(
        [os.environ.get(conda.MIRROR_VARIABLE) or "conda-forge"],
        packages,
        gateway=rattler.Gateway(cache_dir=scratch / "index", client=client),
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    _restart_stall_timer()
    await rattler.install(
        records,
        prefix,
        cache_dir=scratch / "packages",
        client=client,
        execute_link_scripts=False,
        # mypy takes the base class's methods that do nothing for abstract ones.
        reporter=ProgressBar(sum(record.size or 0 for record in records)),  # type: ignore[abstract]
    )


def _install(packages: Sequence[str], prefix: Path) -> None:
    prefix.parent.mkdir(parents=True, exist_ok=True)
    scratch = prefix.with_name(f"{prefix.name}.download")
    with Lock(prefix.with_name(f"{prefix.name}.lock")) as lock:
        if not lock.take(wait=False):
            _say(f"{conda.DOWNLOADING} in another process, which this one waits for")
            lock.take()
        if conda.is_installed(prefix):
            return
        # Programs have their prefix written into them, so they cannot be installed elsewhere and then moved.
        for leftover in (prefix, scratch):
            if leftover.exists():
                shutil.rmtree(leftover)
        _restart_stall_timer()
        try:
            asyncio.run(_download(packages, prefix, scratch))
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
        (prefix / conda.COMPLETE_FILE).write_text("\n".join(packages) + "\n")


def _cause(error: Exception) -> str:
    """The error on one line, without the login or token that a mirror's URL may hold."""
    text = re.sub(r"(https?://)(?:[^/\s]*@)?([^/\s)]+)[^\s)]*", r"\1\2", str(error))
    return " ".join(text.split())[:_LONGEST_CAUSE].rstrip(".")


def main(prefix: Path, packages: Sequence[str]) -> int:
    """Install the packages into the prefix, and return the exit status."""
    try:
        _install(packages, prefix)
    except SolverError as error:
        _say(f"it has no such build for this machine ({_cause(error)}). Choose another version.")
    except GatewayError as error:
        _say(
            f"it cannot be reached ({_cause(error)}). The first use needs the network: go online, "
            f"or set {conda.MIRROR_VARIABLE} to the URL of a mirror."
        )
    except InstallerError as error:
        _say(f"the download failed ({_cause(error)}). Check the network and the space in {prefix.parent}.")
    except OSError as error:
        _say(f"the cache cannot be written ({_cause(error)}). Set {conda.CACHE_VARIABLE} to another folder.")
    except Exception as error:
        _say(f"{type(error).__name__}: {_cause(error)}.")
    else:
        return 0
    return 1


if __name__ == "__main__":
    status = main(Path(sys.argv[1]), sys.argv[2:])
    # After a failure py-rattler's threads may still call into Python, which must not be shutting down then.
    os._exit(status)
