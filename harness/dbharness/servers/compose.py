"""The `compose` source: use a service of the project's running compose stack as the server.

The source inspects the stack's containers, takes the one that looks most like the family's server, and reads
the account from its settings. It never starts or stops the stack.
"""

from __future__ import annotations

import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dbharness.servers.compose_format import image_name
from dbharness.servers.docker_cli import containers_labelled, docker, inspect, own_container_id
from dbharness.servers.launcher import LOOPBACK
from dbharness.servers.recipe import Recipe, UnavailableError
from dbharness.servers.server import Server
from dbharness.servers.service import Service
from dbharness.servers.source import LOG_LINES, Status, examine_running
from dbharness.servers.stack import PROJECT, projects_of

FAMILY_LABEL = "dbharness.family"
_INSPECT_INTERVAL = 1.0


@dataclass(frozen=True, repr=False)
class Container:
    """One container of a stack. `details` is what `docker inspect` prints for it."""

    details: dict[str, Any]

    @property
    def labels(self) -> dict[str, str]:
        return self.details["Config"].get("Labels") or {}

    @property
    def name(self) -> str:
        return self.labels.get("com.docker.compose.service", "")

    @property
    def is_up(self) -> bool:
        return self.details["State"]["Status"] in ("running", "restarting")

    @property
    def networks(self) -> set[str]:
        return set(self.details["NetworkSettings"].get("Networks") or ())

    @property
    def published(self) -> set[str]:
        ports = self.details["NetworkSettings"].get("Ports") or {}
        return {binding["HostPort"] for bindings in ports.values() for binding in bindings or ()}

    @property
    def service(self) -> Service:
        config = self.details["Config"]
        return Service(
            env=dict(pair.partition("=")[::2] for pair in config.get("Env") or ()),
            command=[*(config.get("Entrypoint") or ()), *(config.get("Cmd") or ())],
            read=lambda path: docker("exec", self.details["Id"], "cat", "--", path).stdout,
        )

    def fit(self, recipe: Recipe) -> tuple[bool, ...]:
        """Return the signs that this is the server of `recipe`, strongest first, or () if it is not.

        Environment variables are not among the signs, because the application's container has the same ones.
        """
        config = self.details["Config"]
        image = image_name(config["Image"])
        known = image in (recipe.name, *recipe.compose.images)
        exposed = f"{recipe.port}/tcp" in (config.get("ExposedPorts") or ())
        chosen = self.labels.get(FAMILY_LABEL)
        if self.labels.get("com.docker.compose.oneoff") == "True" or chosen not in (None, recipe.name):
            return ()
        published = bool(self.details["HostConfig"].get("PortBindings"))
        signs = (
            self.is_up,
            bool(chosen),
            published,
            known,
            exposed,
            "test" in self.name,
            self.name == recipe.name,
        )
        return signs if chosen or known or exposed else ()

    def address(self, port: int, own: Container | None) -> tuple[str, int]:
        """Return the host and port at which this process reaches the container's `port`.

        `own` is the container in which this process runs, if there is one.
        """
        if own and (self.networks & own.networks) - {"host"}:
            return self.name, port
        if "host" in self.networks:
            return LOOPBACK, port
        bindings = (self.details["NetworkSettings"].get("Ports") or {}).get(f"{port}/tcp")
        if not bindings:
            raise UnavailableError(
                f"the service {self.name} does not publish port {port}: add ports: ['{LOOPBACK}::{port}']"
            )
        # An IPv4 address is preferred.
        binding = min(bindings, key=lambda it: ":" in it["HostIp"])
        wildcards = {"": LOOPBACK, "0.0.0.0": LOOPBACK, "::": "::1"}
        return wildcards.get(binding["HostIp"], binding["HostIp"]), int(binding["HostPort"])


class ComposeHandle:
    """The `Handle` for the `server` of `recipe` that runs in a stack's `container`."""

    def __init__(self, recipe: Recipe, container: Container, server: Server) -> None:
        self.label = (
            f"compose ({container.labels[PROJECT]}/{container.name}, {container.details['Config']['Image']})"
        )
        self.login_timeout = recipe.start_timeout
        self.remedy = (
            f"Mend the service and run `docker compose up -d`, or give its URL in {recipe.url_variable}."
        )
        self._id = container.details["Id"]
        self._published = container.published
        self._status = Status(server)
        self._inspected_at = time.monotonic()

    def status(self) -> Status:
        """Return the server's address, and whether it has ended."""
        if self._status.death or time.monotonic() - self._inspected_at > _INSPECT_INTERVAL:
            self._status = Status(self._status.server, death=self._inspect_exit())
            self._inspected_at = time.monotonic()
        return self._status

    def _inspect_exit(self) -> str:
        found = inspect(self._id)
        if not found:
            return "was removed."
        now = Container(found[0])
        if not now.is_up:
            return f"has stopped with status {now.details['State']['ExitCode']}."
        if now.published and self._published and now.published != self._published:
            return "has come back on another port. A service that restarts in mid-run needs a fixed one."
        return ""

    def log(self) -> str:
        """Return the end of the server's log, or "" if that is out of reach."""
        done = docker("logs", "--timestamps", "--tail", str(LOG_LINES), self._id)
        # The time stamps put the two streams back in order.
        lines = sorted((done.stdout + done.stderr).splitlines()) if done.returncode == 0 else []
        return "\n".join(line.partition(" ")[2] for line in lines)


@dataclass(frozen=True)
class ComposeSource:
    """The `Source` that looks in the stack of the project at `rootdir`."""

    rootdir: Path

    def find(self, recipe: Recipe) -> ComposeHandle:
        """Return a handle on the server for `recipe`, or raise `UnavailableError`."""
        everything = [Container(details) for details in containers_labelled(PROJECT)]
        own_id = own_container_id()
        own = None
        if own_id and (details_of_own := inspect(own_id)):
            own = Container(details_of_own[0])
        running = [container.labels for container in everything if container.is_up]
        projects = projects_of(self.rootdir, running, own.labels if own else {})
        stack = [container for container in everything if container.labels[PROJECT] in projects]
        if not any(container.is_up for container in stack):
            name = os.environ.get("COMPOSE_PROJECT_NAME") or self.rootdir
            raise UnavailableError(f"no stack of {name} is up: docker compose up -d")
        best = max(sorted(stack, key=lambda it: it.name), key=lambda it: it.fit(recipe))
        if not best.fit(recipe):
            raise UnavailableError(f"the stack {', '.join(sorted(projects))} has no {recipe.name} service")
        if not best.is_up:
            raise UnavailableError(f"the service {best.name} is not running: docker compose up -d")
        login = recipe.compose.login(best.service)
        host, port = best.address(login.port or recipe.port, own)
        return ComposeHandle(
            recipe,
            best,
            Server(
                recipe.name, recipe.scheme, host, port, login.user, login.password, "compose", login.database
            ),
        )

    def examine(self, recipe: Recipe) -> str:
        """Describe what `find` would give for `recipe`, without starting anything."""
        return examine_running(recipe, self.find(recipe))
