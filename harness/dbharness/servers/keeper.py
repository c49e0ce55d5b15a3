"""The process that owns one started server: `python -m dbharness.servers.keeper DIRECTORY LOCK_FD`.

It outlives the process that spawned it, and removes the server as soon as the run has no member left,
however they ended. It stays after the server's death, to tell of it and to restart on request.
"""

from __future__ import annotations

import os
import shutil
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path

from dbharness.servers.instance import Instance, Report
from dbharness.servers.membership import Run
from dbharness.servers.recipe import UnavailableError
from dbharness.servers.runner import PortTakenError, Runner, free_port
from dbharness.servers.source import first_line

_TICK = 0.05
_PORT_ATTEMPTS = 5


class _Dismissed(BaseException):
    """Nobody needs the server any more."""


class Keeper:
    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._report = Report()
        self._signalled = False
        self._runner = self._make_runner()

    def _make_runner(self) -> Runner:
        if self._instance.order.source == "docker":
            from dbharness.servers.container import ContainerRunner

            return ContainerRunner(self._instance, self._pause)
        from dbharness.servers.process import ProcessRunner

        return ProcessRunner(self._instance, self._pause)

    def keep(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT):
            signal.signal(number, self._on_signal)
        try:
            self._leave_if_dismissed()
            self._serve()
        except _Dismissed:
            pass
        finally:
            self._instance.ask("stop")
            # If this fails the directory stays, and a later run tries again.
            self._runner.remove()
            (self._instance.path / "order.json").unlink(missing_ok=True)
            shutil.rmtree(self._instance.path, ignore_errors=True)

    def _serve(self) -> None:
        try:
            self._runner.prepare()
            self._run()
        except UnavailableError as error:
            self._publish(Report(unavailable=str(error)))
        except Exception as error:
            self._publish(replace(self._report, death=f"could not be run: {first_line(error)}"))
        while True:
            self._pause()
            (self._instance.path / "restart").unlink(missing_ok=True)

    def _run(self) -> None:
        """Another process may take the port between our choosing it and the server's binding it."""
        for attempts_left in reversed(range(_PORT_ATTEMPTS)):
            try:
                self._publish(Report("waiting for a login", *self._runner.launch(free_port())))
                self._watch()
            except PortTakenError:
                if not attempts_left:
                    raise

    def _watch(self) -> None:
        while True:
            self._pause()
            if self._instance.is_asked("restart"):
                self._runner.restart()
                self._publish(replace(self._report, death=self._runner.death()))
                (self._instance.path / "restart").unlink()
            else:
                self._publish(replace(self._report, death=self._runner.death()))

    def _pause(self, activity: str = "") -> None:
        if activity:
            self._publish(Report(activity))
        self._leave_if_dismissed()
        time.sleep(_TICK)

    def _leave_if_dismissed(self) -> None:
        instance = self._instance
        # Without its order, which a cleaner of temporary files may take, nobody could find the server again.
        if self._signalled or instance.is_asked("stop") or not (instance.path / "order.json").exists():
            raise _Dismissed
        if instance.order.run and Run(instance.path.with_name(instance.order.run)).end_if_empty():
            raise _Dismissed

    def _publish(self, report: Report) -> None:
        if report != self._report:
            self._report = report
            self._instance.publish(report)

    def _on_signal(self, *details: object) -> None:
        self._signalled = True


if __name__ == "__main__":
    os.chdir("/")
    os.set_inheritable(int(sys.argv[2]), False)
    if ordered := Instance.load(Path(sys.argv[1])):
        Keeper(ordered).keep()
    # Users wait for the lock, which an orderly exit of the interpreter would hold for a while longer.
    os._exit(0)
