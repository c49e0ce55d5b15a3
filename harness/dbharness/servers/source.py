"""What all sources have in common, and the wait for a server's first login.

No text leaves here with the server's password in it.
"""

from __future__ import annotations

import contextvars
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol
from urllib.parse import quote

from dbharness.errors import ConfigError, HarnessError, ServerError
from dbharness.servers.recipe import PROBE_TIMEOUT, LoginRefusedError, Recipe
from dbharness.servers.server import Server

# pytest would print these frames' variables, among them drivers' unfiltered errors.
__tracebackhide__ = True

TIMEOUT_VARIABLE = "DBHARNESS_START_TIMEOUT"
LOG_LINES = 12
_FIRST_PROGRESS = 3
_NEXT_PROGRESS = 10
_SHORTEST_PROBE = 5


@dataclass(frozen=True)
class Status:
    server: Server | None = None
    """Where to log in; `None` while there is nothing to try yet."""
    activity: str = "waiting for a login"
    death: str = ""
    """How the server ended, if it has."""
    is_download: bool = False
    """Whether `activity` is a step of a download, which is shown as soon as it changes."""


class Handle(Protocol):
    """One server, which may not be ready yet."""

    @property
    def label(self) -> str:
        """The source and what it gave, such as `docker (postgres:17.7)`."""

    @property
    def patience(self) -> float:
        """How many seconds to wait for a login."""

    @property
    def remedy(self) -> str:
        """What to do if the server does not let us in; may be empty."""

    def status(self) -> Status:
        """Raises `UnavailableError` if it turns out that the source cannot serve after all."""

    def log(self) -> str: ...


class Source(Protocol):
    def find(self, recipe: Recipe) -> Handle:
        """Locate or start the server without waiting for it, or raise `UnavailableError`."""

    def examine(self, recipe: Recipe) -> str:
        """Say what `find` would give, or raise as a run would. Starts nothing."""


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__


def wait_for_login(
    recipe: Recipe, handle: Handle, progress: Callable[[str], None], patience: float | None = None
) -> Server:
    """Return once a login works. The clock starts when there is a server to try, so a pull may take long."""
    if patience is None:
        patience = _configured_timeout() or handle.patience
    began = time.monotonic()
    deadline, report_at = None, began + _FIRST_PROGRESS
    reported = ""
    while True:
        status = handle.status()
        if status.death:
            raise _failure(recipe, handle, status, status.death)
        if status.server:
            deadline = deadline or time.monotonic() + patience
            try:
                _probe(recipe, status.server, min(PROBE_TIMEOUT, max(patience, _SHORTEST_PROBE)))
                return status.server
            except LoginRefusedError as error:
                raise _failure(recipe, handle, status, f"refuses the login: {first_line(error)}") from None
            except (HarnessError, ImportError):
                raise
            except Exception as error:
                reason = first_line(error)
            if time.monotonic() >= deadline:
                within = f" within {patience:g} s" if patience else ""
                raise _failure(recipe, handle, status, f"took no login{within}: {reason}")
        now = time.monotonic()
        if now >= report_at or (status.is_download and status.activity != reported):
            reported = status.activity
            progress(f"{recipe.name}: {handle.label}: {status.activity} ({now - began:.0f} s)")
            report_at = now + _NEXT_PROGRESS
        time.sleep(min(0.02 + (now - began) / 100, 0.5))


def examine_running(recipe: Recipe, handle: Handle) -> str:
    server = wait_for_login(recipe, handle, lambda line: None, patience=0)
    return f"{handle.label} takes logins{f' as {server.user}' if server.user else ''}"


def _probe(recipe: Recipe, server: Server, limit: float) -> None:
    """In a thread, because some drivers wait for ever on a port that accepts and stays silent."""
    errors: list[BaseException] = []

    def attempt() -> None:
        try:
            recipe.probe(server)
        except BaseException as error:
            errors.append(error)

    # By its name, a cassette tells the thread from a test's own, which would make its order not count.
    run, name = contextvars.copy_context().run, f"dbharness-probe-{recipe.name}"
    thread = threading.Thread(target=run, args=(attempt,), name=name, daemon=True)
    thread.start()
    thread.join(limit)
    if thread.is_alive():
        raise TimeoutError("it does not answer")
    if errors:
        raise errors[0]


def _configured_timeout() -> float | None:
    text = os.environ.get(TIMEOUT_VARIABLE, "")
    if text and not text.replace(".", "", 1).isdecimal():
        raise ConfigError(f"{TIMEOUT_VARIABLE} is {text!r}. Give a number of seconds.")
    return float(text) if text else None


def _failure(recipe: Recipe, handle: Handle, status: Status, what: str) -> ServerError:
    password = status.server.password if status.server else ""
    lines = [f"The {recipe.name} server from {handle.label} {_hide(password, what)}"]
    if log := [line for line in _hide(password, handle.log()).splitlines() if line.strip()]:
        lines += ["Its log ends:", *(f"  {line[:300]}" for line in log[-LOG_LINES:])]
    return ServerError("\n".join([*lines, handle.remedy]).strip())


def _hide(password: str, text: str) -> str:
    return text.replace(password, "***").replace(quote(password, safe=""), "***") if password else text
