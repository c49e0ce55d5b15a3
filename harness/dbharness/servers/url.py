"""The `url` source: use the running server that `DBHARNESS_<FAMILY>_URL` names.

An error never repeats the URL, or a part of it that a misplaced password could be in.
"""

from __future__ import annotations

import os
from dataclasses import dataclass
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

from dbharness.errors import ConfigError
from dbharness.servers.recipe import Recipe, UnavailableError
from dbharness.servers.server import Server
from dbharness.servers.source import Status, examine_running

# pytest would print these frames' variables, the URL among them.
__tracebackhide__ = True

_ENCODE = "percent-encode any of @ : / ? # [ ] in the password"


def parse_url(recipe: Recipe, url: str) -> Server:
    """Return the server that `url` names, or raise `ConfigError`.

    `recipe` gives the schemes that are allowed, and the default port and user.
    """
    scheme, rest = _split_scheme(recipe, url)
    parts = _split_address(recipe, rest)
    options = dict(parse_qsl(parts.query.replace("+", "%2B")))
    host = options.pop("host", "") or options.pop("unix_socket", "") or unquote(parts.hostname or "")
    if not host:
        raise _invalid_url(recipe, "names no host")
    given_port = options.pop("port", str(recipe.port if parts.port is None else parts.port))
    if not given_port.isdecimal() or not 0 < int(given_port) < 65536:
        raise _invalid_url(recipe, "has no valid port")
    return Server(
        family=recipe.name,
        scheme=scheme,
        host=host,
        port=int(given_port),
        user=options.pop("user", "") or unquote(parts.username or "") or recipe.user,
        password=options.pop("password", "") or unquote(parts.password or ""),
        database=unquote(parts.path[1:]),
        options=options,
    )


def _split_scheme(recipe: Recipe, url: str) -> tuple[str, str]:
    """Return the scheme in its usual spelling, and the text after `://`."""
    schemes = (recipe.scheme, *recipe.other_schemes)
    written, separator, rest = url.strip().partition("://")
    # SQLAlchemy's `postgresql+psycopg` names the same server.
    scheme = written.lower().partition("+")[0]
    if not separator or scheme not in schemes:
        raise _invalid_url(recipe, f"must start with {' or '.join(f'{known}://' for known in schemes)}")
    # Another scheme is a synonym, unless it is the usual one with an `s` for TLS.
    if scheme == f"{recipe.scheme}s":
        return scheme, rest
    return recipe.scheme, rest


def _split_address(recipe: Recipe, rest: str) -> SplitResult:
    """Split the text after `://`. Refuse it if a character of the password may have been misread."""
    try:
        parts = urlsplit(f"//{rest}")
        _ = parts.port  # Reading the port checks it.
    except ValueError:
        raise _invalid_url(recipe, f"has no valid host and port ({_ENCODE})") from None
    login_ends_in_query = "@" in parts.query and "@" not in parts.netloc and not parts.path
    if "#" in rest or "@" in parts.path or login_ends_in_query:
        raise _invalid_url(recipe, f"cannot be taken apart ({_ENCODE})")
    return parts


def _invalid_url(recipe: Recipe, problem: str) -> ConfigError:
    form = f"{recipe.scheme}://user:password@host:{recipe.port}"
    return ConfigError(f"{recipe.url_variable} {problem}. Write it as {form}")


@dataclass(frozen=True)
class UrlHandle:
    """The `Handle` for a `server` that a URL names."""

    server: Server
    remedy: str
    login_timeout: float = 10

    @property
    def label(self) -> str:
        return f"url ({self.server.host}:{self.server.port})"

    def status(self) -> Status:
        """Return the server's address, and whether it has ended."""
        return Status(self.server)

    def log(self) -> str:
        """Return the end of the server's log, or "" if that is out of reach."""
        return ""


class UrlSource:
    """The `Source` that reads a server's URL from the environment."""

    def find(self, recipe: Recipe) -> UrlHandle:
        """Return a handle on the server for `recipe`, or raise `UnavailableError`."""
        url = os.environ.get(recipe.url_variable, "").strip()
        if not url:
            raise UnavailableError(f"{recipe.url_variable} is not set")
        remedy = f"Check {recipe.url_variable}, or unset it to let the harness find a server."
        return UrlHandle(parse_url(recipe, url), remedy)

    def examine(self, recipe: Recipe) -> str:
        """Describe what `find` would give for `recipe`, without starting anything."""
        return examine_running(recipe, self.find(recipe))
