"""Tell which host names stand for the developer's own servers.

These development hosts are loopback, this machine's names and addresses, the names by which a container
reaches its host, the services of the project's compose files, and `configure(hosts=...)`. No name is looked
up in DNS, so the answer is the same online and offline, and whether or not the compose stack is up.
"""

from __future__ import annotations

import contextlib
import functools
import ipaddress
import os
import socket
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from dbharness.families.address import is_local, normalize_host

if TYPE_CHECKING:
    from dbharness.run.compose_files import ComposeServices

HOSTS_FILE = Path("/etc/hosts")

_CONTAINER_HOST_NAMES = frozenset(
    {
        "docker.for.mac.localhost",
        "gateway.docker.internal",
        "host.containers.internal",
        "host.docker.internal",
        "host.lima.internal",
        "host.minikube.internal",
        "host.orb.internal",
        "host.rancher-desktop.internal",
    }
)


class DevelopmentHosts:
    """The development hosts of the project in `rootdir`. `report` is told of each unreadable file."""

    def __init__(self, rootdir: Path, report: Callable[[str], None]) -> None:
        self._rootdir, self._report = rootdir, report

    def includes(self, host: str, listed: tuple[str, ...] = ()) -> bool:
        """Return whether `host` is a development host. `listed` holds the names of `configure(hosts=...)`."""
        if is_local(host):
            return True
        name = normalize_host(host)
        if name in listed or name in _CONTAINER_HOST_NAMES or name in self._machine_names:
            return True
        return _is_own_address(name) or self.service_of(host) is not None

    def service_of(self, host: str) -> str | None:
        """Return the compose service that `host` names, if there is one."""
        return None if is_local(host) else self._services.named(normalize_host(host))

    @functools.cached_property
    def _services(self) -> ComposeServices:
        from dbharness.run.compose_files import read_services

        services = read_services(self._rootdir, os.environ)
        for problem in services.problems:
            self._report(problem)
        return services

    @functools.cached_property
    def _machine_names(self) -> set[str]:
        """The machine's name, and each name to which the hosts file gives one of its addresses."""
        # `db_deterministic` may fix gethostname() here. uname() gives that only to the project.
        full = normalize_host(os.uname().nodename if hasattr(os, "uname") else socket.gethostname())
        short = full.partition(".")[0]
        names = {full, short, f"{short}.local", f"{short}.localdomain"}
        with contextlib.suppress(OSError):
            for line in HOSTS_FILE.read_text(encoding="utf-8", errors="replace").splitlines():
                words = line.partition("#")[0].split()
                if words and (is_local(words[0]) or _is_own_address(words[0])):
                    names.update(map(normalize_host, words[1:]))
        return names


@functools.lru_cache(maxsize=64)
def _is_own_address(host: str) -> bool:
    """Only an address of one of the machine's interfaces can be bound. Binding sends nothing."""
    try:
        address = ipaddress.ip_address(host)
        family = socket.AF_INET if address.version == 4 else socket.AF_INET6
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.bind((host, 0))
    except (ValueError, OSError):
        return False
    return not address.is_multicast
