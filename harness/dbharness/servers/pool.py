"""A run's servers, as one of its processes sees them.

The processes of a run on one machine agree on one server for each family, or on one error. Constructing a
pool does no I/O. Probes run in the caller's context, so that its bypass of the hooks holds for them.
"""

from __future__ import annotations

import contextvars
import os
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from dbharness.errors import ConfigError, ServerError
from dbharness.servers.compose import ComposeSource
from dbharness.servers.home import SUPPORTED, Lock, find_home
from dbharness.servers.instance import kept_for, wait_until_gone
from dbharness.servers.membership import Run, sweep
from dbharness.servers.recipe import Recipe, UnavailableError
from dbharness.servers.server import Server
from dbharness.servers.source import Handle, Source, wait_for_login
from dbharness.servers.started import DockerSource, LocalSource, StartedHandle
from dbharness.servers.url import UrlSource

# An error from here says all that there is to say, and each test of the run may repeat it.
__tracebackhide__ = True

SOURCES = ("url", "compose", "docker", "local")


class ServerPool:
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
        self._joined: tuple[Run, Lock] | None = None
        self._closed = False
        self._ready: dict[str, tuple[Handle, Server]] = {}
        self._specs: dict[str, str] = {}

    def join(self) -> None:
        """Keep the run's servers on this machine alive until this process closes the pool or dies."""
        if self._choice != "none" and SUPPORTED:
            self._run()

    def get(self, recipe: Recipe) -> Server:
        """The family's server, which has taken a login. It is started if need be."""
        return self._obtain(recipe)[1]

    def prefetch(self, recipes: Iterable[Recipe]) -> None:
        """Start these side by side. Errors wait for `get`."""

        def fetch(recipe: Recipe) -> None:
            with suppress(Exception):
                self.get(recipe)

        for recipe in recipes:
            if recipe.name not in self._ready:
                context = contextvars.copy_context()
                name = f"dbharness-start-{recipe.name}"
                threading.Thread(target=context.run, args=(fetch, recipe), name=name, daemon=True).start()

    def check(self, recipe: Recipe) -> None:
        """Return if the server takes logins, raise if it has died. The run waits once for each outage."""
        handle, run = self._obtain(recipe)[0], self._run()
        with run.deciding(recipe.name):
            self._await(run, recipe, handle)

    def restart(self, recipe: Recipe) -> None:
        """Restart a server that the harness started, dead or alive. A container comes back empty."""
        handle, run = self._obtain(recipe)[0], self._run()
        if not isinstance(handle, StartedHandle):
            raise ServerError(
                f"The {recipe.name} server from {handle.label} is not the harness's to restart. "
                "Run this test with --db-servers=docker or --db-servers=local."
            )
        with run.deciding(recipe.name):
            handle.restart()
            run.remember(recipe.name, **{**run.outcome(recipe.name), "down": False})
            self._await(run, recipe, handle)

    def used(self) -> list[str]:
        """One line for each server that any process of the run on this machine has used."""
        if joined := self._joined:
            outcomes = joined[0].outcomes().items()
            self._specs.update({family: found["label"] for family, found in outcomes if "label" in found})
        return [f"{family}: {label}" for family, label in sorted(self._specs.items())]

    def close(self) -> None:
        """Leave the run. The last process to do so waits until the servers are gone."""
        self.used()
        with self._guard:
            joined, self._joined, self._closed = self._joined, None, True
        if joined:
            run, membership = joined
            membership.close()
            if run.home.exists() and run.end_if_empty():
                wait_until_gone(run.servers())

    def sources(self) -> dict[str, Source]:
        started = self._run(), self._rootdir, self._reuse
        return {
            "url": UrlSource(),
            "compose": ComposeSource(self._rootdir),
            "docker": DockerSource(*started, self._images),
            "local": LocalSource(*started),
        }

    def order(self, recipe: Recipe) -> list[str]:
        """The sources to try, first to last."""
        if self._choice != "auto":
            return [self._choice]
        if any(os.environ.get(variable) for variable in recipe.local_variables):
            # A container would have another version than the one that was asked for.
            return ["url", "compose", "local"]
        kept = {
            it.order.source for it in kept_for(find_home(), self._rootdir) if it.order.family == recipe.name
        }
        # A local server that is warm beats a container that has yet to start.
        return ["url", "compose", "local", "docker"] if kept == {"local"} else list(SOURCES)

    def _run(self) -> Run:
        with self._guard:
            if self._closed:
                raise ServerError("The run has ended, so it has no servers any more.")
            if self._joined is None:
                run = Run.named(find_home(), self._run_id)
                self._joined = run, run.join()
            return self._joined[0]

    def _obtain(self, recipe: Recipe) -> tuple[Handle, Server]:
        if self._choice == "none":
            raise ServerError(f"A {recipe.name} server is needed, but --db-servers=none allows none.")
        if recipe.name not in self._ready:
            recipe.check_driver()
            run = self._run()
            with run.deciding(recipe.name):
                if recipe.name not in self._ready:
                    self._ready[recipe.name] = self._follow(run, recipe) or self._decide(run, recipe)
        return self._ready[recipe.name]

    def _follow(self, run: Run, recipe: Recipe) -> tuple[Handle, Server] | None:
        """Go by what another process has found out."""
        outcome = run.outcome(recipe.name)
        if "error" in outcome:
            raise ServerError(outcome["error"])
        if not outcome:
            return None
        try:
            handle = self.sources()[outcome["source"]].find(recipe)
        except UnavailableError as error:
            raise ServerError(f"The {recipe.name} server from {outcome['label']} is gone: {error}") from None
        return handle, self._await(run, recipe, handle)

    def _await(self, run: Run, recipe: Recipe, handle: Handle) -> Server:
        outcome = run.outcome(recipe.name)
        try:
            server = wait_for_login(recipe, handle, self._progress, 0 if outcome.get("down") else None)
        except ServerError:
            run.remember(recipe.name, **{**outcome, "down": True})
            raise
        if outcome.get("down"):
            run.remember(recipe.name, **{**outcome, "down": False})
        return server

    def _decide(self, run: Run, recipe: Recipe) -> tuple[Handle, Server]:
        sweep(run.home)
        try:
            handle, server = self._try_sources(recipe)
        except ServerError as error:
            run.remember(recipe.name, error=str(error))
            raise ServerError(str(error)) from None
        if isinstance(handle, StartedHandle):
            handle.instance.ask("hold-port")
        run.remember(recipe.name, source=server.source, label=handle.label)
        return handle, server

    def _try_sources(self, recipe: Recipe) -> tuple[Handle, Server]:
        reasons = []
        sources = self.sources()
        for name in self.order(recipe):
            handle = None
            try:
                handle = sources[name].find(recipe)
                return handle, wait_for_login(recipe, handle, self._progress)
            except UnavailableError as error:
                reasons.append(f"  {name:<8} {error}")
            except ServerError:
                if isinstance(handle, StartedHandle):
                    handle.instance.ask("stop")
                raise
        raise ServerError(
            "\n".join([f"No {recipe.name} server can be had. Tried:", *reasons, self._ways_out(recipe)])
        )

    def _ways_out(self, recipe: Recipe) -> str:
        others = "" if self._choice == "auto" else ", allow the other sources with --db-servers=auto"
        return (
            f"Mend one of these{others}, or replay cassettes with --db-servers=none. "
            f"A server that already runs goes in {recipe.url_variable}."
        )
