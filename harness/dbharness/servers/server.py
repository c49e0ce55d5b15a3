"""A running server and the account that may create databases on it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import quote, urlencode


@dataclass(frozen=True)
class Server:
    family: str
    scheme: str
    host: str
    """A name, an address, or the path of a Unix socket."""
    port: int
    user: str
    password: str = field(repr=False)
    source: str = "url"
    """`url`, `compose`, `docker` or `local`."""
    database: str = ""
    """The database to log in to for administration; empty for the family's default."""
    options: Mapping[str, str] = field(default_factory=dict, hash=False, repr=False)
    """The query of the URL that named the server, such as `sslmode`."""

    @property
    def url(self) -> str:
        return self.url_for(self.database)

    def url_for(self, database: str) -> str:
        login = quote(self.user, safe="") + (f":{quote(self.password, safe='')}" if self.password else "")
        host = f"[{self.host}]" if ":" in self.host else quote(self.host, safe="")
        path = f"/{quote(database, safe='')}" if database else ""
        query = f"?{urlencode(self.options, quote_via=quote)}" if self.options else ""
        return f"{self.scheme}://{login}{'@' if login else ''}{host}:{self.port}{path}{query}"
