"""Define `Server`, the address of a running server together with its administrator's account.

Every source of servers returns one, and each family's code connects through it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import quote, urlencode


@dataclass(frozen=True)
class Server:
    """A running server, and an account that may create databases on it.

    Args:
        family: The family's name, such as `postgres`.
        scheme: The scheme of the server's URLs, such as `postgresql`.
        host: A host name, an IP address, or the path of a Unix socket.
        port: The port at which this process reaches the server.
        user: The account's name. It may be empty.
        password: The account's password. It may be empty, and `repr` leaves it out.
        source: Where the server came from: `url`, `compose`, `docker` or `local`.
        database: The database to log in to for administration. If it is empty, the family's default is
            used.
        options: The query parameters of the URL that named the server, such as `sslmode`.
    """

    family: str
    scheme: str
    host: str
    port: int
    user: str
    password: str = field(repr=False)
    source: str = "url"
    database: str = ""
    options: Mapping[str, str] = field(default_factory=dict, hash=False, repr=False)

    @property
    def url(self) -> str:
        """The URL of the database that is used for administration. It includes the password."""
        return self.url_for(self.database)

    def url_for(self, database: str) -> str:
        """Return the URL of the database called `database` on this server. It includes the password."""
        login = quote(self.user, safe="")
        if self.password:
            login += ":" + quote(self.password, safe="")
        if login:
            login += "@"
        host = f"[{self.host}]" if ":" in self.host else quote(self.host, safe="")
        path = f"/{quote(database, safe='')}" if database else ""
        query = f"?{urlencode(self.options, quote_via=quote)}" if self.options else ""
        return f"{self.scheme}://{login}{host}:{self.port}{path}{query}"
