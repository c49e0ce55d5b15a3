"""The `docker` and `local` sources, which start a server for the run.

Both turn the recipe's plan into a `ServerSpec`, and start a supervisor process that carries it out. A run has
at most one such server for each family on a machine. If a server with the same plan has been kept for the
project, the run uses that one instead, and leaves it running.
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
from dbharness.servers.instance import Instance, ServerSpec, ServerState, instances
from dbharness.servers.membership import RunMembership
from dbharness.servers.recipe import ContainerPlan, LocalPlan, Recipe, UnavailableError
from dbharness.servers.runtime_dir import locked
from dbharness.servers.server import Server
from dbharness.servers.source import Status


@dataclass(frozen=True)
class StartedHandle:
    """The `Handle` for `instance`, a server that the harness started from `recipe`."""

    recipe: Recipe
    instance: Instance
    remedy: str = ""

    @property
    def label(self) -> str:
        spec = self.instance.spec
        if spec.run:
            return f"{spec.source} ({spec.label})"
        return f"{spec.source} ({spec.label}, kept)"

    @property
    def login_timeout(self) -> float:
        return self.recipe.start_timeout

    def server(self, state: ServerState) -> Server:
        """Return the server at the address in `state`, with its administrator's account."""
        spec = self.instance.spec
        user, password = self.recipe.user, spec.password
        return Server(spec.family, self.recipe.scheme, state.host, state.port, user, password, spec.source)

    def status(self) -> Status:
        """Return the server's address, and whether it has ended."""
        instance = self.instance
        restarting = instance.is_requested("restart")
        state = instance.read_state()
        if state.unavailable:
            instance.request("stop")
            raise UnavailableError(state.unavailable)
        server = self.server(state)
        if instance.is_requested("stop") or not instance.has_supervisor():
            return Status(
                server, death="was stopped from outside the run, or its supervisor process has ended."
            )
        if restarting:
            return Status(activity="restarting")
        if state.death:
            return Status(server, death=state.death)
        is_download = state.activity.startswith(conda.DOWNLOADING)
        return Status(server if state.port else None, state.activity, is_download=is_download)

    def log(self) -> str:
        """Return the end of the server's log, or "" if that is out of reach."""
        return self.instance.log()

    def restart(self) -> None:
        """Ask the supervisor to restart the server, and wait until it has launched it again."""
        self.instance.request("restart")
        while self.instance.is_requested("restart") and self.instance.has_supervisor():
            time.sleep(0.02)


@dataclass(frozen=True)
class StartedSource(ABC):
    """A `Source` that starts servers.

    Args:
        run: The run that needs the servers.
        rootdir: The project's rootdir.
        reuse: Whether a new server is kept after the run.
    """

    run: RunMembership
    rootdir: Path
    reuse: bool

    @abstractmethod
    def plan(self, recipe: Recipe) -> tuple[str, str, ContainerPlan | LocalPlan]:
        """Return the source's name, and the label and plan of the server for `recipe`."""

    def find(self, recipe: Recipe) -> StartedHandle:
        """Return a handle on the server for `recipe`, or raise `UnavailableError`."""
        source, label, plan = self.plan(recipe)
        # The plan takes the form in which it is read back from the file, so that specs compare equal.
        fields = json.loads(json.dumps(asdict(plan)))
        if isinstance(plan, LocalPlan) and not plan.packages:
            # The specs of servers that version 0.1.0 has kept lack these keys, and must still compare equal.
            del fields["packages"], fields["prefix"]
        kept = ServerSpec(
            recipe.name, source, label, fields, recipe.port, str(self.rootdir.resolve()), run=""
        )
        own = replace(kept, run=self.run.path.name)
        with locked(self.run.runtime_dir / "lock"):
            usable = [it for it in instances(self.run.runtime_dir) if it.spec in (own, kept) and _usable(it)]
            # The run's own server comes before a kept one.
            usable.sort(key=lambda instance: not instance.spec.run)
            if usable:
                return StartedHandle(recipe, usable[0])
            instance = Instance.start(self.run.runtime_dir, kept if self.reuse else own)
        return StartedHandle(recipe, instance)


def _usable(instance: Instance) -> bool:
    # A run's own dead server stays, to tell each worker how it died. A kept one makes way for a new one.
    if not instance.spec.run and instance.read_state().death:
        instance.request("stop")
    return instance.has_supervisor() and not instance.is_requested("stop")


class LocalSource(StartedSource):
    """The source that starts a server from programs on this machine."""

    def plan(self, recipe: Recipe) -> tuple[str, str, LocalPlan]:
        """Return the source's name, and the label and plan of the server for `recipe`."""
        if recipe.local is None:
            raise UnavailableError(f"{recipe.name} cannot be run from local programs")
        plan = recipe.local()
        return "local", plan.label, plan

    def examine(self, recipe: Recipe) -> str:
        """Describe what `find` would give for `recipe`, without starting anything."""
        _, label, plan = self.plan(recipe)
        if plan.packages and not conda.is_installed(Path(plan.prefix)):
            return f"{label}, if it can be downloaded"
        return label


@dataclass(frozen=True)
class DockerSource(StartedSource):
    """The source that starts a container. `images` replace the recipes' own images, by family."""

    images: Mapping[str, str]

    def plan(self, recipe: Recipe) -> tuple[str, str, ContainerPlan]:
        """Return the source's name, and the label and plan of the server for `recipe`."""
        image = self.images.get(recipe.name)
        if recipe.container is None:
            raise UnavailableError(f"{recipe.name} has no container image")
        if find_spec("testcontainers") is None:
            raise UnavailableError(f"testcontainers is not installed: {install_command('docker')}")
        plan = replace(recipe.container, image=image) if image else recipe.container
        return "docker", plan.image, plan

    def examine(self, recipe: Recipe) -> str:
        """Describe what `find` would give for `recipe`, without starting anything."""
        image = self.plan(recipe)[1]
        from dbharness.servers.container import Engine

        with Engine() as engine:
            return image if engine.has(image) else f"{image}, if it can be pulled"
