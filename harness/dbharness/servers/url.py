"""The `url` source: a server that `DBHARNESS_<FAMILY>_URL` names.

An error never repeats the URL or a part of it that a misplaced password could be in.
"""

from __future__ import annotations

import os
from dataclasses import dataclass
from urllib.parse import parse_qsl, unquote, urlsplit

from dbharness.errors import ConfigError
from dbharness.servers.recipe import Recipe, UnavailableError
from dbharness.servers.server import Server
from dbharness.servers.source import Status, examine_running

# pytest would print these frames' variables, the URL among them.
__tracebackhide__ = True

_ENCODE = "percent-encode any of @ : / ? # [ ] in the password"


def parse_url(recipe: Recipe, url: str) -> Server:
    def mistake(what: str) -> ConfigError:
        form = f"{recipe.scheme}://user:password@host:{recipe.port}"
        return ConfigError(f"{recipe.url_variable} {what}. Write it as {form}")

    schemes = (recipe.scheme, *recipe.other_schemes)
    written, separator, rest = url.strip().partition("://")
    # SQLAlchemy's `postgresql+psycopg` names the same server.
    scheme = written.lower().partition("+")[0]
    if not separator or scheme not in schemes:
        raise mistake(f"must start with {' or '.join(f'{known}://' for known in schemes)}")
    try:
        parts = urlsplit(f"//{rest}")
        port = parts.port
    except ValueError:
        raise mistake(f"has no valid host and port ({_ENCODE})") from None
    if (
        "#" in rest
        or "@" in parts.path
        or ("@" in parts.query and "@" not in parts.netloc and not parts.path)
    ):
        raise mistake(f"cannot be taken apart ({_ENCODE})")

    options = dict(parse_qsl(parts.query.replace("+", "%2B")))
    host = options.pop("host", "") or options.pop("unix_socket", "") or unquote(parts.hostname or "")
    if not host:
        raise mistake("names no host")
    given_port = options.pop("port", str(recipe.port if port is None else port))
    if not given_port.isdecimal() or not 0 < int(given_port) < 65536:
        raise mistake("has no valid port")
    return Server(
        family=recipe.name,
        # Another scheme is a synonym, unless it is the usual one with an `s` for TLS.
        scheme=scheme if scheme == f"{recipe.scheme}s" else recipe.scheme,
        host=host,
        port=int(given_port),
        user=options.pop("user", "") or unquote(parts.username or "") or recipe.user,
        password=options.pop("password", "") or unquote(parts.password or ""),
        database=unquote(parts.path[1:]),
        options=options,
    )


@dataclass(frozen=True)
class UrlHandle:
    server: Server
    remedy: str
    patience: float = 10

    @property
    def label(self) -> str:
        return f"url ({self.server.host}:{self.server.port})"

    def status(self) -> Status:
        return Status(self.server)

    def log(self) -> str:
        return ""


class UrlSource:
    def find(self, recipe: Recipe) -> UrlHandle:
        url = os.environ.get(recipe.url_variable, "").strip()
        if not url:
            raise UnavailableError(f"{recipe.url_variable} is not set")
        remedy = f"Check {recipe.url_variable}, or unset it to let the harness find a server."
        return UrlHandle(parse_url(recipe, url), remedy)

    def examine(self, recipe: Recipe) -> str:
        return examine_running(recipe, self.find(recipe))
