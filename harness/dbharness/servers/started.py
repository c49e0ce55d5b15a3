"""The `docker` and `local` sources: servers that the harness starts, each under a keeper process.

A run has at most one for each family and machine. One that is kept for the same project and was started
from the same plan is used instead, and left running.
"""

from __future__ import annotations

import json
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from importlib.util import find_spec
from pathlib import Path

from dbharness.installation import install_command
from dbharness.servers import conda
from dbharness.servers.home import locked
from dbharness.servers.instance import Instance, Order, Report, instances
from dbharness.servers.membership import Run
from dbharness.servers.recipe import ContainerPlan, LocalPlan, Recipe, UnavailableError
from dbharness.servers.server import Server
from dbharness.servers.source import Status


@dataclass(frozen=True)
class StartedHandle:
    recipe: Recipe
    instance: Instance
    remedy: str = ""

    @property
    def label(self) -> str:
        order = self.instance.order
        return f"{order.source} ({order.label}{'' if order.run else ', kept'})"

    @property
    def patience(self) -> float:
        return self.recipe.start_timeout

    def server(self, report: Report) -> Server:
        order = self.instance.order
        login = self.recipe.user, order.password
        return Server(order.family, self.recipe.scheme, report.host, report.port, *login, order.source)

    def status(self) -> Status:
        instance = self.instance
        restarting = instance.is_asked("restart")
        report = instance.report()
        if report.unavailable:
            instance.ask("stop")
            raise UnavailableError(report.unavailable)
        server = self.server(report)
        if instance.is_asked("stop") or not instance.has_keeper():
            return Status(server, death="was stopped from outside the run, or its keeper process has ended.")
        if restarting:
            return Status(activity="restarting")
        if report.death:
            return Status(server, death=report.death)
        is_download = report.activity.startswith(conda.DOWNLOADING)
        return Status(server if report.port else None, report.activity, is_download=is_download)

    def log(self) -> str:
        return self.instance.log()

    def restart(self) -> None:
        self.instance.ask("restart")
        while self.instance.is_asked("restart") and self.instance.has_keeper():
            time.sleep(0.02)


@dataclass(frozen=True)
class StartedSource(ABC):
    run: Run
    rootdir: Path
    reuse: bool

    @abstractmethod
    def plan(self, recipe: Recipe) -> tuple[str, str, ContainerPlan | LocalPlan]:
        """The source's name, the server's label and its plan."""

    def find(self, recipe: Recipe) -> StartedHandle:
        source, label, plan = self.plan(recipe)
        # As it will read back from the file, so that orders compare equal.
        fields = json.loads(json.dumps(asdict(plan)))
        if isinstance(plan, LocalPlan) and not plan.packages:
            # The orders of servers that version 0.1.0 has kept lack these keys, and must still compare equal.
            del fields["packages"], fields["prefix"]
        kept = Order(recipe.name, source, label, fields, recipe.port, str(self.rootdir.resolve()), run="")
        own = replace(kept, run=self.run.path.name)
        with locked(self.run.home / "lock"):
            usable = [it for it in instances(self.run.home) if it.order in (own, kept) and _usable(it)]
            usable.sort(key=lambda instance: not instance.order.run)
            found = usable[0] if usable else Instance.start(self.run.home, kept if self.reuse else own)
        return StartedHandle(recipe, found)


def _usable(instance: Instance) -> bool:
    # A run's own dead server stays, to tell each worker how it died. A kept one makes way for a new one.
    if not instance.order.run and instance.report().death:
        instance.ask("stop")
    return instance.has_keeper() and not instance.is_asked("stop")


class LocalSource(StartedSource):
    def plan(self, recipe: Recipe) -> tuple[str, str, LocalPlan]:
        if recipe.local is None:
            raise UnavailableError(f"{recipe.name} cannot be run from local programs")
        plan = recipe.local()
        return "local", plan.label, plan

    def examine(self, recipe: Recipe) -> str:
        _, label, plan = self.plan(recipe)
        if plan.packages and not conda.is_installed(Path(plan.prefix)):
            return f"{label}, if it can be downloaded"
        return label


@dataclass(frozen=True)
class DockerSource(StartedSource):
    images: Mapping[str, str]

    def plan(self, recipe: Recipe) -> tuple[str, str, ContainerPlan]:
        image = self.images.get(recipe.name)
        if recipe.container is None:
            raise UnavailableError(f"{recipe.name} has no container image")
        if find_spec("testcontainers") is None:
            raise UnavailableError(f"testcontainers is not installed: {install_command('docker')}")
        plan = replace(recipe.container, image=image) if image else recipe.container
        return "docker", plan.image, plan

    def examine(self, recipe: Recipe) -> str:
        image = self.plan(recipe)[1]
        from dbharness.servers.container import Engine

        with Engine() as engine:
            return image if engine.has(image) else f"{image}, if it can be pulled"
