"""The servers that the harness's own tests run against."""

import os
from urllib.parse import unquote, urlsplit

from dbharness.servers.server import Server


class LiveServers:
    def __init__(self):
        self._environ = dict(os.environ)

    def get(self, family):
        url = urlsplit(self._environ[f"DBHARNESS_{family.upper()}_URL"])
        login = unquote(url.username or ""), unquote(url.password or "")
        return Server(family, url.scheme, url.hostname, url.port, *login, database=url.path[1:])

    def close(self):
        pass
