"""Call RabbitMQ's management HTTP API, the only way to create a virtual host and list what is in it.

The API's address is often guessed, so it is used only after it has given the same cluster name as the AMQP
port. A container need not publish the API's port: the connection then goes through `docker exec`.
"""

from __future__ import annotations

import base64
import http.client
import json
import os
import shutil
import socket
import subprocess
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from dbharness.errors import ConfigError, ServerError
from dbharness.families.address import is_local
from dbharness.servers.docker_cli import containers_labelled
from dbharness.servers.server import Server
from dbharness.servers.stack import PROJECT

VARIABLE = "DBHARNESS_RABBITMQ_MANAGEMENT_URL"
LOCAL_OFFSET = -10000
"""From the AMQP port of a local broker to its API's: down, away from the ports of outgoing connections."""

_USUAL_OFFSET = 10000
_USUAL_PORT = 15672
_TIMEOUT = 60
_LABELS = {"docker": "dbharness.server", "compose": PROJECT}
_RELAY = (
    f"exec 3<>/dev/tcp/127.0.0.1/{_USUAL_PORT} 4<&0 || exit; cat <&4 >&3 & cat <&3 & wait -n; kill $(jobs -p)"
)


class _Tunnel(http.client.HTTPConnection):
    def __init__(self, container: str) -> None:
        super().__init__("localhost", _USUAL_PORT, _TIMEOUT)
        self._container = container
        self._relay: subprocess.Popen[bytes] | None = None

    def connect(self) -> None:
        docker = shutil.which("docker") or "podman"
        self.sock, theirs = socket.socketpair()
        self.sock.settimeout(_TIMEOUT)
        with theirs:
            command = [docker, "exec", "--interactive", self._container, "bash", "-c", _RELAY]
            self._relay = subprocess.Popen(
                command,
                stdin=theirs.fileno(),
                stdout=theirs.fileno(),
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )

    def close(self) -> None:
        super().close()
        if (relay := self._relay) is not None:
            self._relay = None
            relay.terminate()
            relay.wait()


class Management:
    """A client of one broker's management API."""

    def __init__(self, server: Server) -> None:
        named = os.environ.get(VARIABLE, "") if server.source == "url" else ""
        url = urlsplit(named)
        if named and (url.scheme not in ("http", "https") or not url.hostname):
            raise ConfigError(f"{VARIABLE} is no HTTP URL. Write it as http://host:{_USUAL_PORT}")
        user, password = server.user, server.password
        if url.username:
            user, password = unquote(url.username), unquote(url.password or "")
        self.user = user
        self._login = "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()
        self._prefix = url.path.rstrip("/").removesuffix("/api") + "/api/"
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        self._http = (
            kind(url.hostname, url.port, timeout=_TIMEOUT) if url.hostname else _default_connection(server)
        )

    def verify(self, cluster_name: str) -> None:
        """Raise `ServerError` unless the API belongs to the broker with this cluster name."""
        found = self.call("GET", "cluster-name")
        if found is None or (cluster_name and found["name"] != cluster_name):
            raise ServerError(
                f"{self._place} is not this broker's management API. Give its URL in {VARIABLE}."
            )

    @property
    def _place(self) -> str:
        return f"{self._http.host}:{self._http.port}"

    def call(self, method: str, *path: str, body: object = None, query: str = "") -> Any:
        """Send a request, and return the answer's JSON. A 404 gives `None`, and an empty answer `{}`."""
        target = self._prefix + "/".join(quote(part, safe="") for part in path)
        payload = None if body is None else json.dumps(body).encode()
        try:
            status, content = self._send(method, f"{target}?{query}" if query else target, payload)
        except (OSError, http.client.HTTPException) as error:
            raise ConnectionError(
                f"no management API answers at {self._place} ({type(error).__name__}). Enable the plugin "
                f"rabbitmq_management, as the -management images do, or give its URL in {VARIABLE}."
            ) from None
        if status == 404:
            return None
        if status >= 300:
            remedy = f" The user {self.user!r} needs the tag administrator." if status in (401, 403) else ""
            reason = content[:300].decode(errors="replace")
            raise ServerError(f"RabbitMQ answered {method} {target} with {status} {reason}.{remedy}")
        return json.loads(content or b"{}")

    def _send(self, method: str, target: str, payload: bytes | None) -> tuple[int, bytes]:
        reused = self._http.sock is not None
        try:
            self._http.request(
                method, target, payload, {"Authorization": self._login, "Content-Type": "application/json"}
            )
            response = self._http.getresponse()
            return response.status, response.read()
        except BaseException as error:
            self._http.close()
            if reused and isinstance(error, ConnectionError):  # The server closes an idle connection.
                return self._send(method, target, payload)
            raise

    def close(self) -> None:
        """Close the HTTP connection."""
        self._http.close()


def _default_connection(server: Server) -> http.client.HTTPConnection:
    if server.source in _LABELS and is_local(server.host):
        for details in containers_labelled(_LABELS[server.source]):
            ports = details["NetworkSettings"].get("Ports") or {}
            if any(binding["HostPort"] == str(server.port) for binding in ports.get("5672/tcp") or ()):
                return _Tunnel(details["Id"])
    port = server.port + (LOCAL_OFFSET if server.source == "local" else _USUAL_OFFSET)
    if port > 65535:
        raise ConfigError(
            f"The management port of this RabbitMQ cannot be guessed. Give its URL in {VARIABLE}."
        )
    return http.client.HTTPConnection(server.host, port, _TIMEOUT)
