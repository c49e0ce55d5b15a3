"""Define the interface of a source of servers, and wait for a server to accept its first login.

A `Source` finds or starts a server and returns a `Handle` at once. `wait_for_login` then polls the handle,
and tries the recipe's probe until it works. The server's password is removed from every error and log.
"""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol
from urllib.parse import quote

from dbharness.errors import ConfigError, HarnessError, ServerError
from dbharness.servers.recipe import PROBE_TIMEOUT, LoginRefusedError, Recipe
from dbharness.servers.server import Server
from dbharness.threads import start_thread

# pytest would print these frames' variables, among them drivers' unfiltered errors.
__tracebackhide__ = True

TIMEOUT_VARIABLE = "DBHARNESS_START_TIMEOUT"
LOG_LINES = 12
_FIRST_PROGRESS = 3
_NEXT_PROGRESS = 10
_SHORTEST_PROBE = 5


@dataclass(frozen=True)
class Status:
    """What is known about a server at one moment.

    Args:
        server: Where to log in, or `None` while there is nothing to try yet.
        activity: What is going on, for a line of progress.
        death: How the server ended, if it has.
        is_download: Whether `activity` is a step of a download, which is shown as soon as it changes.
    """

    server: Server | None = None
    activity: str = "waiting for a login"
    death: str = ""
    is_download: bool = False


class Handle(Protocol):
    """One server, which may not be ready yet."""

    @property
    def label(self) -> str:
        """The source and what it gave, such as `docker (postgres:17.7)`."""

    @property
    def login_timeout(self) -> float:
        """How many seconds to wait for a login."""

    @property
    def remedy(self) -> str:
        """What to do if the server does not let us in; may be empty."""

    def status(self) -> Status:
        """Return the server's status. Raise `UnavailableError` if the source cannot provide it after all."""

    def log(self) -> str:
        """Return the end of the server's log, or "" if that is out of reach."""


class Source(Protocol):
    """One way to get a server: from a URL, a compose stack, a new container or a new local process."""

    def find(self, recipe: Recipe) -> Handle:
        """Find or start the server for `recipe` without waiting for it, or raise `UnavailableError`."""

    def examine(self, recipe: Recipe) -> str:
        """Describe what `find` would give for `recipe`, or raise as a run would. Start nothing."""


def first_line(error: BaseException) -> str:
    """Return the first line of the message of `error`, or the name of its class if it has none."""
    return str(error).strip().partition("\n")[0] or type(error).__name__


def wait_for_login(
    recipe: Recipe, handle: Handle, progress: Callable[[str], None], login_timeout: float | None = None
) -> Server:
    """Return the server once a login works, or raise `ServerError`.

    Args:
        recipe: The family's recipe, whose probe logs in.
        handle: The server to wait for.
        progress: A function that shows a line of progress.
        login_timeout: The seconds to wait. They count from when there is a server to try, so a download may
            take longer. The default is `DBHARNESS_START_TIMEOUT`, or else the handle's own.
    """
    if login_timeout is None:
        login_timeout = _configured_timeout() or handle.login_timeout
    began = time.monotonic()
    deadline, next_progress_at = None, began + _FIRST_PROGRESS
    shown_activity = ""
    while True:
        status = handle.status()
        if status.death:
            raise _failure(recipe, handle, status, status.death)
        if status.server:
            deadline = deadline or time.monotonic() + login_timeout
            try:
                _probe(recipe, status.server, min(PROBE_TIMEOUT, max(login_timeout, _SHORTEST_PROBE)))
                return status.server
            except LoginRefusedError as error:
                raise _failure(recipe, handle, status, f"refuses the login: {first_line(error)}") from None
            except (HarnessError, ImportError):
                raise
            except Exception as error:
                _raise_if_driver_is_unfit(recipe, error)
                reason = first_line(error)
            if time.monotonic() >= deadline:
                within = f" within {login_timeout:g} s" if login_timeout else ""
                raise _failure(recipe, handle, status, f"took no login{within}: {reason}")
        now = time.monotonic()
        if now >= next_progress_at or (status.is_download and status.activity != shown_activity):
            shown_activity = status.activity
            progress(f"{recipe.name}: {handle.label}: {status.activity} ({now - began:.0f} s)")
            next_progress_at = now + _NEXT_PROGRESS
        time.sleep(min(0.02 + (now - began) / 100, 0.5))


def _raise_if_driver_is_unfit(recipe: Recipe, error: Exception) -> None:
    """End the wait if `error` shows that a known driver lacks an argument or a name that the probe uses."""
    if not isinstance(error, TypeError | AttributeError):
        return
    from dbharness.patch_table import library_of

    if library := library_of(recipe.driver):
        raise ServerError(
            f"dbharness cannot log in with {library.name} {library.installed_version()}: "
            f"{first_line(error)}. The versions of {library.name} that are known to work: "
            f"{library.versions}. Install one of those."
        ) from None


def examine_running(recipe: Recipe, handle: Handle) -> str:
    """Log in once to the server of `handle`, check the rights that `recipe` needs, and describe it."""
    server = wait_for_login(recipe, handle, lambda line: None, login_timeout=0)
    try:
        if recipe.check_rights:
            recipe.check_rights(server)
    except Exception as error:
        problem = _hide(server.password, first_line(error))
        raise ServerError(f"{handle.label} takes logins, but a run would fail: {problem}") from None
    if server.user:
        return f"{handle.label} takes logins as {server.user}"
    return f"{handle.label} takes logins"


def _probe(recipe: Recipe, server: Server, limit: float) -> None:
    """Try one login in a thread, because some drivers wait for ever on a port that accepts and is silent."""
    errors: list[BaseException] = []

    def attempt() -> None:
        try:
            recipe.probe(server)
        except BaseException as error:
            errors.append(error)

    thread = start_thread(f"probe-{recipe.name}", attempt)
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
    if not password:
        return text
    return text.replace(password, "***").replace(quote(password, safe=""), "***")
