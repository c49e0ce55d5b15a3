"""Give each process of a test run its servers.

The first process that needs a family's server tries the sources in order, under a lock, and saves the outcome
in the run's directory. The other processes on the machine read it. So they all get the same server, or the
same error. A login attempt runs in the caller's context, so that it is not rerouted if the caller has turned
rerouting off.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

from dbharness.errors import ConfigError, ServerError
from dbharness.servers.compose import ComposeSource
from dbharness.servers.instance import kept_for, wait_until_gone
from dbharness.servers.membership import RunMembership, remove_orphans
from dbharness.servers.recipe import Recipe, UnavailableError
from dbharness.servers.runtime_dir import SUPPORTED, Lock, find_runtime_dir
from dbharness.servers.server import Server
from dbharness.servers.source import Handle, Source, wait_for_login
from dbharness.servers.started import DockerSource, LocalSource, StartedHandle
from dbharness.servers.url import UrlSource
from dbharness.threads import start_thread

# An error from here says all that there is to say, and each test of the run may repeat it.
__tracebackhide__ = True

SOURCES = ("url", "compose", "docker", "local")


class ServerPool:
    """One process's access to the servers of a run. Creating a pool does no I/O.

    Args:
        choice: The value of `--db-servers`: `auto`, `none` or the name of a source.
        rootdir: The project's rootdir.
        run_id: An id that all processes of the run share.
        images: The container image to use for a family in place of its recipe's, by family.
        reuse: Whether the servers that the pool starts are kept after the run.
        progress: A function that shows a line of progress.
    """

    def __init__(
        self,
        choice: str,
        rootdir: Path,
        run_id: str,
        images: Mapping[str, str],
        reuse: bool,
        progress: Callable[[str], None],
    ) -> None:
        if choice not in ("auto", *SOURCES, "none"):
            raise ConfigError(
                f"{choice!r} is no source of servers. Choose from auto, {', '.join(SOURCES)}, none."
            )
        self._choice = choice
        self._rootdir = rootdir
        self._run_id = run_id
        self._images = images
        self._reuse = reuse
        self._progress = progress
        self._guard = threading.Lock()
        self._joined: tuple[RunMembership, Lock] | None = None
        self._closed = False
        self._ready: dict[str, tuple[Handle, Server]] = {}
        self._labels: dict[str, str] = {}

    def join(self) -> None:
        """Keep the run's servers on this machine alive until this process closes the pool or dies."""
        if self._choice != "none" and SUPPORTED:
            self._membership()

    def get(self, recipe: Recipe) -> Server:
        """Return the server for `recipe` once it accepts a login. Start it if necessary."""
        return self._obtain(recipe)[1]

    def prefetch(self, recipes: Iterable[Recipe]) -> None:
        """Start to get the servers for `recipes` in the background. A later `get` raises any error."""

        def fetch(recipe: Recipe) -> None:
            with suppress(Exception):
                self.get(recipe)

        for recipe in recipes:
            if recipe.name not in self._ready:
                start_thread(f"start-{recipe.name}", partial(fetch, recipe))

    def check(self, recipe: Recipe) -> None:
        """Raise unless the server for `recipe` accepts a login. The run waits only once for each outage."""
        handle, run = self._obtain(recipe)[0], self._membership()
        with run.family_lock(recipe.name):
            self._wait_for_login(run, recipe, handle)

    def restart(self, recipe: Recipe) -> None:
        """Restart the server for `recipe`, which the harness must have started. A container loses its
        data.
        """
        handle, run = self._obtain(recipe)[0], self._membership()
        if not isinstance(handle, StartedHandle):
            raise ServerError(
                f"The {recipe.name} server from {handle.label} is not the harness's to restart. "
                "Run this test with --db-servers=docker or --db-servers=local."
            )
        with run.family_lock(recipe.name):
            handle.restart()
            run.save_outcome(recipe.name, **{**run.outcome(recipe.name), "down": False})
            self._wait_for_login(run, recipe, handle)

    def keep(self, family: str) -> list[str]:
        """Keep the server of `family` after the run, if the harness started it, and say so in a line."""
        if family not in self._ready or not isinstance(handle := self._ready[family][0], StartedHandle):
            return []
        handle.instance.request("keep")
        return [
            f"the {family} server keeps running. `dbharness status --urls` shows its password, "
            "and `dbharness down` stops it."
        ]

    def used(self) -> list[str]:
        """Return a line for each server that any process of the run on this machine has used."""
        if joined := self._joined:
            outcomes = joined[0].outcomes().items()
            self._labels.update({family: found["label"] for family, found in outcomes if "label" in found})
        return [f"{family}: {label}" for family, label in sorted(self._labels.items())]

    def notes(self) -> list[str]:
        """Return a line for each way in which a server of the run differs from the official image."""
        outcomes = self._joined[0].outcomes() if self._joined else {}
        return [
            f"{family}: {note}" for family in sorted(outcomes) for note in outcomes[family].get("notes", ())
        ]

    def close(self) -> None:
        """Leave the run. The last process to do so waits until the servers are gone."""
        self.used()
        with self._guard:
            joined, self._joined, self._closed = self._joined, None, True
        if joined:
            run, membership = joined
            membership.close()
            if run.runtime_dir.exists() and run.end_if_empty():
                wait_until_gone(run.servers())

    def sources(self) -> dict[str, Source]:
        """Return all sources by name."""
        run = self._membership()
        return {
            "url": UrlSource(),
            "compose": ComposeSource(self._rootdir),
            "docker": DockerSource(run, self._rootdir, self._reuse, self._images),
            "local": LocalSource(run, self._rootdir, self._reuse),
        }

    def source_order(self, recipe: Recipe) -> list[str]:
        """Return the names of the sources to try for `recipe`, first to last."""
        if self._choice != "auto":
            return [self._choice]
        if any(os.environ.get(variable) for variable in recipe.local_variables):
            # A container would have another version than the one that was asked for.
            return ["url", "compose", "local"]
        kept = {
            it.spec.source
            for it in kept_for(find_runtime_dir(), self._rootdir)
            if it.spec.family == recipe.name
        }
        if kept == {"local"}:
            # A local server that is already running is quicker than a container that has yet to start.
            return ["url", "compose", "local", "docker"]
        return list(SOURCES)

    def _membership(self) -> RunMembership:
        with self._guard:
            if self._closed:
                raise ServerError("The run has ended, so it has no servers any more.")
            if self._joined is None:
                run = RunMembership.named(find_runtime_dir(), self._run_id)
                self._joined = run, run.join()
            return self._joined[0]

    def _obtain(self, recipe: Recipe) -> tuple[Handle, Server]:
        if self._choice == "none":
            raise ServerError(f"A {recipe.name} server is needed, but --db-servers=none allows none.")
        if recipe.name not in self._ready:
            recipe.check_driver()
            run = self._membership()
            with run.family_lock(recipe.name):
                if recipe.name not in self._ready:
                    self._ready[recipe.name] = self._use_saved_outcome(run, recipe) or self._choose_server(
                        run, recipe
                    )
        return self._ready[recipe.name]

    def _use_saved_outcome(self, run: RunMembership, recipe: Recipe) -> tuple[Handle, Server] | None:
        """Return the server that another process has chosen, or `None` if no process has searched yet."""
        outcome = run.outcome(recipe.name)
        if "error" in outcome:
            raise ServerError(outcome["error"])
        if not outcome:
            return None
        try:
            handle = self.sources()[outcome["source"]].find(recipe)
        except UnavailableError as error:
            raise ServerError(f"The {recipe.name} server from {outcome['label']} is gone: {error}") from None
        return handle, self._wait_for_login(run, recipe, handle)

    def _wait_for_login(self, run: RunMembership, recipe: Recipe, handle: Handle) -> Server:
        outcome = run.outcome(recipe.name)
        # If another process has already waited for this outage, one attempt is enough.
        login_timeout = 0 if outcome.get("down") else None
        try:
            server = wait_for_login(recipe, handle, self._progress, login_timeout)
        except ServerError:
            run.save_outcome(recipe.name, **{**outcome, "down": True})
            raise
        if outcome.get("down"):
            run.save_outcome(recipe.name, **{**outcome, "down": False})
        return server

    def _choose_server(self, run: RunMembership, recipe: Recipe) -> tuple[Handle, Server]:
        remove_orphans(run.runtime_dir)
        try:
            handle, server = self._try_sources(recipe)
        except ServerError as error:
            run.save_outcome(recipe.name, error=str(error))
            raise ServerError(str(error)) from None
        if isinstance(handle, StartedHandle):
            handle.instance.request("hold-port")
        run.save_outcome(
            recipe.name, source=server.source, label=handle.label, notes=_differences(recipe, server)
        )
        return handle, server

    def _try_sources(self, recipe: Recipe) -> tuple[Handle, Server]:
        reasons = []
        sources = self.sources()
        for name in self.source_order(recipe):
            handle = None
            try:
                handle = sources[name].find(recipe)
                return handle, wait_for_login(recipe, handle, self._progress)
            except UnavailableError as error:
                reasons.append(f"  {name:<8} {error}")
            except ServerError:
                if isinstance(handle, StartedHandle):
                    handle.instance.request("stop")
                raise
        raise ServerError(
            "\n".join([f"No {recipe.name} server can be had. Tried:", *reasons, self._remedies(recipe)])
        )

    def _remedies(self, recipe: Recipe) -> str:
        others = "" if self._choice == "auto" else ", allow the other sources with --db-servers=auto"
        return (
            f"Mend one of these{others}, or replay cassettes with --db-servers=none. "
            f"A server that already runs goes in {recipe.url_variable}."
        )


def _differences(recipe: Recipe, server: Server) -> list[str]:
    try:
        return recipe.differences(server) if recipe.differences else []
    except Exception as error:
        return [f"the server could not be compared with the official image ({type(error).__name__})."]
