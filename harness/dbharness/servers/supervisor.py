"""The process that owns one started server: `python -m dbharness.servers.supervisor DIRECTORY LOCK_FD`.

The supervisor starts the server that the directory's spec describes, and then polls. It writes the server's
state to the directory, and carries out the requests that it finds there. It outlives the process that spawned
it, and removes the server as soon as no process of the test run is left, however they ended. If the server
dies, the supervisor stays, to say how it died and to restart it on request.
"""

from __future__ import annotations

import os
import shutil
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path

from dbharness.servers.instance import Instance, ServerState
from dbharness.servers.launcher import Launcher, PortTakenError, free_port
from dbharness.servers.membership import RunMembership
from dbharness.servers.recipe import UnavailableError
from dbharness.servers.source import first_line

_POLL_INTERVAL = 0.05
_PORT_ATTEMPTS = 5


class _NoLongerNeeded(BaseException):
    """Nobody needs the server any more."""


class Supervisor:
    """Runs the server of `instance` until nobody needs it."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._state = ServerState()
        self._signalled = False
        self._launcher = self._make_launcher()

    def _make_launcher(self) -> Launcher:
        if self._instance.spec.source == "docker":
            from dbharness.servers.container import ContainerLauncher

            return ContainerLauncher(self._instance, self._pause)
        from dbharness.servers.process import ProcessLauncher

        return ProcessLauncher(self._instance, self._pause)

    def run(self) -> None:
        """Start and watch the server. When it is no longer needed, remove it and its directory."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT):
            signal.signal(number, self._on_signal)
        try:
            self._stop_if_unneeded()
            self._serve()
        except _NoLongerNeeded:
            pass
        finally:
            self._instance.request("stop")
            # If this fails the directory stays, and a later run tries again.
            self._launcher.remove()
            (self._instance.path / "order.json").unlink(missing_ok=True)
            shutil.rmtree(self._instance.path, ignore_errors=True)

    def _serve(self) -> None:
        try:
            self._launcher.prepare()
            self._launch_and_watch()
        except UnavailableError as error:
            self._set_state(ServerState(unavailable=str(error)))
        except Exception as error:
            self._set_state(replace(self._state, death=f"could not be run: {first_line(error)}"))
        while True:
            self._pause()
            (self._instance.path / "restart").unlink(missing_ok=True)

    def _launch_and_watch(self) -> None:
        """Try several ports, since another process may take one before the server binds it."""
        for attempts_left in reversed(range(_PORT_ATTEMPTS)):
            try:
                self._set_state(ServerState("waiting for a login", *self._launcher.launch(free_port())))
                self._watch()
            except PortTakenError:
                if not attempts_left:
                    raise

    def _watch(self) -> None:
        while True:
            self._pause()
            if self._instance.is_requested("restart"):
                self._launcher.restart()
                self._set_state(replace(self._state, death=self._launcher.exit_reason()))
                (self._instance.path / "restart").unlink()
            else:
                self._set_state(replace(self._state, death=self._launcher.exit_reason()))

    def _pause(self, activity: str = "") -> None:
        if activity:
            self._set_state(ServerState(activity))
        self._stop_if_unneeded()
        time.sleep(_POLL_INTERVAL)

    def _stop_if_unneeded(self) -> None:
        instance = self._instance
        # A cleaner of temporary files may delete order.json. Nobody could then find the server again.
        if self._signalled or instance.is_requested("stop") or not (instance.path / "order.json").exists():
            raise _NoLongerNeeded
        if not instance.spec.run or instance.is_requested("keep"):
            return
        has_ended = RunMembership(instance.path.with_name(instance.spec.run)).end_if_empty()
        # The run's last act may have been to keep the server.
        if has_ended and not instance.is_requested("keep"):
            raise _NoLongerNeeded

    def _set_state(self, state: ServerState) -> None:
        if state != self._state:
            self._state = state
            self._instance.write_state(state)

    def _on_signal(self, *details: object) -> None:
        self._signalled = True


if __name__ == "__main__":
    os.chdir("/")
    os.set_inheritable(int(sys.argv[2]), False)
    if loaded := Instance.load(Path(sys.argv[1])):
        Supervisor(loaded).run()
    # Users wait for the lock, which an orderly exit of the interpreter would hold for a while longer.
    os._exit(0)
