"""Start, watch and remove a server's container, as a `ContainerPlan` describes it.

This code uses testcontainers, and runs in the server's supervisor process, never in pytest. The supervisor
removes the container itself, so testcontainers' reaper and its image are not needed. A port is published on
loopback only, and a container is removed only if it carries the harness's label.
"""

from __future__ import annotations

import time
from contextlib import suppress
from functools import cached_property
from typing import Any
from urllib.parse import urlsplit

from docker.errors import APIError, DockerException, NotFound
from testcontainers.core.config import testcontainers_config
from testcontainers.core.container import DockerContainer
from testcontainers.core.docker_client import DockerClient, get_docker_host

from dbharness.errors import ServerError
from dbharness.servers.docker_cli import own_container_id
from dbharness.servers.instance import Instance, instances
from dbharness.servers.launcher import LOOPBACK, Pause, PortTakenError, fill
from dbharness.servers.recipe import ContainerPlan, UnavailableError
from dbharness.servers.source import LOG_LINES, first_line
from dbharness.threads import start_thread

LABEL = "dbharness.server"
_PROJECT_LABEL = "dbharness.project"
_INSPECT_INTERVAL = 0.5
_NO_ENGINE = {
    "Permission": "this user may not use the Docker socket",
    "No such file": "no Docker engine is running",
    "refused": "no Docker engine is running",
}
_PORT_TAKEN = ("already allocated", "already in use", "ports are not available")


class Engine:
    """A connection to a Docker engine whose loopback ports we can reach."""

    def __init__(self) -> None:
        address = urlsplit(get_docker_host() or "unix://")
        if address.scheme != "unix" and address.hostname not in ("localhost", LOOPBACK, "::1"):
            raise UnavailableError(f"the Docker engine is on another machine, {address.hostname}")
        try:
            self.client: Any = DockerClient().client
        except (DockerException, OSError) as error:
            known = (reason for sign, reason in _NO_ENGINE.items() if sign in str(error))
            raise UnavailableError(next(known, first_line(error))) from None

    def has(self, image: str) -> bool:
        """Return whether the engine has `image` without pulling it."""
        try:
            self.client.images.get(testcontainers_config.hub_image_name_prefix + image)
        except NotFound:
            return False
        except APIError as error:
            raise UnavailableError(f"the image {image!r} cannot be used: {error.explanation}") from None
        return True

    def own_network(self) -> str:
        """Return the network of the container in which this process runs, or "" if it has none here."""
        if own := own_container_id():
            with suppress(NotFound):
                networks = self.client.containers.get(own).attrs["NetworkSettings"]["Networks"]
                return str(next((name for name in networks if name != "host"), ""))
        return ""

    def __enter__(self) -> Engine:
        return self

    def __exit__(self, *exception: object) -> None:
        self.client.close()


class ContainerLauncher:
    """The `Launcher` that runs `instance` in a container. It calls `pause` while it waits."""

    def __init__(self, instance: Instance, pause: Pause) -> None:
        self._instance = instance
        self._pause = pause
        self._plan = ContainerPlan(**instance.spec.plan)
        # This file is made just before the container. Without it, `remove` needs no engine.
        self._launched = instance.path / "launched"
        self._exit_reason = self._refusal = ""
        self._inspected_at = 0.0

    @cached_property
    def _engine(self) -> Engine:
        return Engine()

    def prepare(self) -> None:
        """Do the slow work that needs no port, such as a download."""
        if not self._engine.has(self._plan.image):
            self._pull()
        self._remove_stale_containers()

    def _remove_stale_containers(self) -> None:
        """Remove the project's stopped containers that have no directory, as happens after a reboot."""
        known = {instance.name for instance in instances(self._instance.path.parent)}
        ours = {"status": "exited", "label": [LABEL, f"{_PROJECT_LABEL}={self._instance.spec.project}"]}
        for found in self._engine.client.api.containers(all=True, filters=ours):
            if found["Labels"][LABEL] not in known:
                with suppress(APIError):
                    self._engine.client.api.remove_container(found["Id"], v=True)

    def _pull(self) -> None:
        image = testcontainers_config.hub_image_name_prefix + self._plan.image
        layers: dict[str, int] = {}
        errors: list[str] = []

        def pull() -> None:
            try:
                for event in self._engine.client.api.pull(image, stream=True, decode=True):
                    if "error" in event:
                        errors.append(event["error"])
                    elif event.get("status") == "Downloading":
                        layers[event["id"]] = event["progressDetail"].get("current", 0)
            except (DockerException, OSError) as error:
                errors.append(getattr(error, "explanation", "") or first_line(error))

        # The pull runs in a thread, so that the supervisor can exit even if the download stalls.
        thread = start_thread("pull", pull)
        while thread.is_alive():
            self._pause(f"pulling the image, {sum(layers.copy().values()) // 10**6} MB so far")
        if errors:
            raise UnavailableError(f"the image {image} cannot be pulled: {errors[0]}")

    def launch(self, port: int) -> tuple[str, int]:
        """Start the server on `port`, and return the host and port at which this machine reaches it."""
        spec, plan, name = self._instance.spec, self._plan, self._instance.name
        network = self._engine.own_network()
        testcontainers_config.ryuk_disabled = True
        container: Any = DockerContainer(
            plan.image,
            name=name,
            env={key: fill(text, password=spec.password) for key, text in plan.env.items()},
        )
        labels = {LABEL: name, _PROJECT_LABEL: spec.project}
        container.with_kwargs(labels=labels, shm_size="256m", network=network or None)
        if not network:
            # The port is our choice, because one that Docker chooses changes with each restart.
            container.ports[f"{spec.inner_port}/tcp"] = (LOOPBACK, port)
        if plan.command:
            container.with_command([fill(word, password=spec.password) for word in plan.command])
        container.tmpfs.update(dict.fromkeys(plan.tmpfs, "rw,mode=1777"))
        for path, text in plan.files.items():
            container.with_copy_into_container(fill(text, password=spec.password).encode(), path)
        self._launched.touch()
        try:
            container.start()
        except APIError as error:
            self.remove()
            if any(sign in str(error).lower() for sign in _PORT_TAKEN):
                raise PortTakenError(f"port {port} is taken") from None
            raise ServerError(error.explanation) from None
        if not network:
            return LOOPBACK, port
        # Docker's default network has no names.
        address = self._container().attrs["NetworkSettings"]["Networks"][network]["IPAddress"]
        if network == "bridge":
            return address, spec.inner_port
        return name, spec.inner_port

    def exit_reason(self) -> str:
        """Return how the server ended, or "" while it runs."""
        if time.monotonic() - self._inspected_at > _INSPECT_INTERVAL:
            try:
                self._exit_reason = self._inspect_exit()
            except NotFound:
                self._exit_reason = "has died: its container was removed."
            except (APIError, OSError):
                self._exit_reason = "has died: the Docker engine no longer answers."
            self._inspected_at = time.monotonic()
        return self._exit_reason

    def _inspect_exit(self) -> str:
        container = self._container()
        state = container.attrs["State"]
        if state["Running"]:
            return ""
        if not self._exit_reason:
            with suppress(APIError):
                self._instance.log_path.write_bytes(container.logs(tail=4 * LOG_LINES))
        cause = ", out of memory" if state.get("OOMKilled") else ""
        return self._refusal or f"has died: its container exited with status {state['ExitCode']}{cause}."

    def restart(self) -> None:
        """Stop the server if it runs, and start it again on the same port."""
        try:
            self._container().restart(timeout=10)
            self._exit_reason = self._refusal = ""
        except APIError as error:
            self._exit_reason = self._refusal = f"could not be restarted: {error.explanation}"

    def remove(self) -> None:
        """Remove the server and its data, even if an earlier supervisor started it."""
        if self._launched.exists():
            label = f"{LABEL}={self._instance.name}"
            for found in self._engine.client.api.containers(all=True, filters={"label": label}):
                with suppress(NotFound):
                    self._engine.client.api.remove_container(found["Id"], force=True, v=True)

    def _container(self) -> Any:
        return self._engine.client.containers.get(self._instance.name)
