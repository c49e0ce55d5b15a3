"""Start, watch and remove a local server process, as a `LocalPlan` describes it.

This code runs in the server's supervisor process. Each program leads its own process group, and its id is
written to a file with its start time. So a later supervisor can end what a killed one left, and never signals
another process that was given the same id.
"""

from __future__ import annotations

import json
import os
import pwd
import shutil
import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from dbharness.errors import ServerError
from dbharness.servers import conda
from dbharness.servers.instance import Instance
from dbharness.servers.launcher import LOOPBACK, Pause, PortTakenError, fill, is_free
from dbharness.servers.programs import hidden_from_others
from dbharness.servers.recipe import LocalPlan
from dbharness.servers.runtime_dir import read_json, write_private

_STOP_TIMEOUT = 20


class ProcessLauncher:
    """The `Launcher` that runs `instance` as a local process. It calls `pause` while it waits."""

    def __init__(self, instance: Instance, pause: Pause) -> None:
        self._instance = instance
        self._pause = pause
        self._plan = LocalPlan(**instance.spec.plan)
        # The data is outside the runtime directory, which an unprivileged server could not enter.
        temporary = instance.path.parents[1]
        if self._plan.unprivileged and hidden_from_others(temporary):
            temporary = Path("/tmp")
        self._directory = temporary / instance.name
        self._pid_file = instance.path / "process.json"
        self._account = pwd.getpwnam("nobody") if self._plan.unprivileged and os.geteuid() == 0 else None
        self._port = 0
        self._child: subprocess.Popen[bytes] | None = None

    def prepare(self) -> None:
        """Do the slow work that needs no port, such as a download."""
        if self._plan.packages:
            conda.ensure_installed(self._plan.packages, Path(self._plan.prefix), self._pause)
            self._pause("starting")
        self._directory.mkdir(mode=0o700)
        self._chown(self._directory)
        for name, source in self._plan.copies.items():
            shutil.copytree(source, self._directory / name, symlinks=True)
        for command in self._plan.setup:
            child = self._spawn(command)
            while self._poll() is None:
                self._pause(f"running {Path(command[0]).name}")
            if child.returncode:
                raise ServerError(f"{Path(command[0]).name} {_describe_exit(child.returncode)}")

    def launch(self, port: int) -> tuple[str, int]:
        """Start the server on `port`, and return the host and port at which this machine reaches it."""
        self._port = port
        self._spawn(self._plan.command)
        return LOOPBACK, port

    def exit_reason(self) -> str:
        """Return how the server ended, or "" while it runs."""
        code = self._poll()
        if code is None:
            return ""
        if not self._instance.is_requested("hold-port") and not is_free(self._port):
            raise PortTakenError(f"port {self._port} is taken")
        return f"has died: it {_describe_exit(code)}"

    def restart(self) -> None:
        """Stop the server if it runs, and start it again on the same port."""
        self._end(self._plan.stop_signal)
        self._spawn(self._plan.command)

    def remove(self) -> None:
        """Remove the server and its data, even if an earlier supervisor started it."""
        self._end(self._plan.kill_signal)
        # A program's children may write for a moment after its end.
        deadline = time.monotonic() + _STOP_TIMEOUT
        while self._directory.exists() and time.monotonic() < deadline:
            shutil.rmtree(self._directory, ignore_errors=True)

    def _spawn(self, command: Sequence[str]) -> subprocess.Popen[bytes]:
        values = {"dir": self._directory, "port": self._port, "password": self._instance.spec.password}
        for name, text in self._plan.files.items():
            write_private(self._directory / name, fill(text, **values))
            self._chown(self._directory / name)
        account = self._account
        self._child = subprocess.Popen(
            [fill(word, **values) for word in command],
            env={**os.environ, **{name: fill(text, **values) for name, text in self._plan.env.items()}},
            cwd=self._directory,
            user=account.pw_uid if account else None,
            group=account.pw_gid if account else None,
            extra_groups=[] if account else None,
            start_new_session=True,
        )
        write_private(
            self._pid_file, json.dumps({"pid": self._child.pid, "born": _start_time(self._child.pid)})
        )
        return self._child

    def _poll(self) -> int | None:
        """Return the program's exit status if it has ended, and then kill the rest of its process group."""
        child = self._child
        if child and child.returncode is None and child.poll() is not None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(child.pid, signal.SIGKILL)
        return child.returncode if child else None

    def _chown(self, path: Path) -> None:
        if self._account:
            os.chown(path, self._account.pw_uid, self._account.pw_gid)

    def _end(self, signal_name: str) -> None:
        noted = read_json(self._pid_file)
        pid = self._child.pid if self._child else noted.get("pid", 0)

        def lives() -> bool:
            if self._child:
                return self._poll() is None
            return bool(noted.get("born")) and _start_time(pid) == noted["born"]

        for number in (signal.Signals[signal_name], signal.SIGKILL):
            if lives():
                with suppress(ProcessLookupError):
                    os.killpg(pid, number)
            deadline = time.monotonic() + _STOP_TIMEOUT
            while lives() and time.monotonic() < deadline:
                time.sleep(0.005)


def _describe_exit(code: int) -> str:
    return f"was killed by signal {-code}." if code < 0 else f"exited with status {code}."


def _start_time(pid: int) -> str:
    """Return when the process started, or "" if it has ended."""
    if not Path("/proc/self/stat").exists():
        listing = ["ps", "-o", "lstart=", "-p", str(pid)]
        return subprocess.run(
            listing, capture_output=True, text=True, env={"PATH": os.defpath}
        ).stdout.strip()
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return ""
    return "" if fields[0] == "Z" else fields[19]
