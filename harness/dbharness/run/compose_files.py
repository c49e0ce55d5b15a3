"""Read the host names of a project's compose services, without Docker.

The files are those with a compose file's name in the rootdir, in the folders directly below it, in the
folders above it within the repository, and under `.devcontainer`. So are those that `COMPOSE_FILE`,
`devcontainer.json` or an `include` names. All of them count, whichever ones a developer starts together.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dbharness.families.address import normalize_host
from dbharness.servers.compose_format import (
    as_mapping,
    decode,
    expand,
    parse_compose,
    project_variables,
    read_text,
)

_FILE_NAME = re.compile(r"((docker|podman|container)-)?compose([.-].+)?\.ya?ml")
_DEVCONTAINER_FILES = re.compile(r'"dockerComposeFile"\s*:\s*(\[[^\]]*\]|"[^"]*")')
"""`devcontainer.json` may hold comments, which a JSON parser refuses."""
_REPLICA_NUMBER = re.compile(r"(?<=[-_])\d+$")


@dataclass
class ComposeServices:
    """What the compose files say."""

    hosts: dict[str, str] = field(default_factory=dict)
    """The service that each host name leads to."""
    problems: list[str] = field(default_factory=list)
    """A line for each file that cannot be read."""

    def named(self, host: str) -> str | None:
        """Return the service that `host`, in lower case, leads to."""
        return self.hosts.get(host) or self.hosts.get(_REPLICA_NUMBER.sub("1", host))


def read_services(rootdir: Path, environ: Mapping[str, str]) -> ComposeServices:
    """Return the services of the project in `rootdir`. `environ` gives the files' variables."""
    reader = _Reader(environ)
    for folder in _project_folders(rootdir):
        for path in _files_of(folder, reader.variables(folder), below=folder == rootdir):
            reader.read(path)
    return reader.services


def _project_folders(rootdir: Path) -> list[Path]:
    upwards = [rootdir, *rootdir.parents]
    for index, folder in enumerate(upwards):
        if os.path.exists(folder / ".git"):
            return upwards[: index + 1]
    return [rootdir]


def _files_of(folder: Path, variables: Mapping[str, str], *, below: bool) -> Iterator[Path]:
    candidates = [*folder.glob("*.y*ml"), *folder.glob(".devcontainer/**/*.y*ml")]
    if below:
        candidates += folder.glob("*/*compose*.y*ml")
    yield from sorted(path for path in candidates if _FILE_NAME.fullmatch(path.name))
    for name in variables.get("COMPOSE_FILE", "").split(
        variables.get("COMPOSE_PATH_SEPARATOR") or os.pathsep
    ):
        if name and os.path.exists(folder / name):
            yield folder / name
    for settings in (*folder.glob(".devcontainer.json"), *folder.glob(".devcontainer/**/devcontainer.json")):
        for value in _DEVCONTAINER_FILES.findall(read_text(settings)):
            for name in re.findall(r'"([^"]+)"', value):
                if os.path.exists(settings.parent / name):
                    yield settings.parent / name


class _Reader:
    def __init__(self, environ: Mapping[str, str]) -> None:
        self.services = ComposeServices()
        self._environ = environ
        self._documents: dict[str, dict[str, Any]] = {}
        self._read: set[str] = set()

    def variables(self, folder: Path) -> dict[str, str]:
        return project_variables(folder, self._environ)

    def read(self, path: Path) -> None:
        path = Path(os.path.abspath(path))
        if os.path.realpath(path) in self._read:
            return
        self._read.add(os.path.realpath(path))
        document, variables = self._document(path), self.variables(path.parent)
        project = variables.get("COMPOSE_PROJECT_NAME") or document.get("name") or _default_project(path)
        project = re.sub(r"[^a-z0-9_-]", "", expand(str(project), variables).lower())
        for key, definition in as_mapping(document.get("services")).items():
            service = str(key)
            names = [service, f"{project}-{service}-1", f"{project}_{service}_1"]
            for each in self._with_bases(path, as_mapping(definition)):
                names += _names_in(each)
                for link in _sequence(each.get("links")):
                    linked, _, alias = str(link).partition(":")
                    self._add(expand(alias, variables), linked)
            for name in names:
                self._add(expand(name, variables), service)
        for entry in _sequence(document.get("include")):
            for name in _sequence(entry.get("path") if isinstance(entry, dict) else entry):
                self.read(path.parent / expand(str(name), variables))

    def _add(self, host: str, service: str) -> None:
        if host:
            self.services.hosts.setdefault(normalize_host(host), service)

    def _with_bases(self, path: Path, definition: dict[str, Any]) -> list[dict[str, Any]]:
        """Return a service's definition, and those that it `extends`."""
        found: list[dict[str, Any]] = []
        while definition and not any(definition is each for each in found):
            found.append(definition)
            base = definition.get("extends")
            if not isinstance(base, dict):
                base = {"service": base}
            if base.get("file"):
                path = path.parent / expand(str(base["file"]), self.variables(path.parent))
            definition = as_mapping(
                as_mapping(self._document(path).get("services")).get(str(base.get("service")))
            )
        return found

    def _document(self, path: Path) -> dict[str, Any]:
        key = os.path.realpath(path)
        if key not in self._documents:
            self._documents[key] = {}
            try:
                self._documents[key] = parse_compose(decode(path.read_bytes()))
            except (OSError, ValueError) as error:
                reason = error.strerror if isinstance(error, OSError) else error
                self.services.problems.append(
                    f"the compose file {path} cannot be read ({reason}), so connections to its "
                    "services are not rerouted. Correct it, or name them in configure(hosts=[...])."
                )
        return self._documents[key]


def _default_project(path: Path) -> str:
    if path.parent.name == ".devcontainer":
        return f"{path.parent.parent.name}_devcontainer"
    return path.parent.name


def _names_in(definition: dict[str, Any]) -> list[str]:
    names = [definition.get("container_name"), definition.get("hostname")]
    if definition.get("hostname") and definition.get("domainname"):
        names.append(f"{definition['hostname']}.{definition['domainname']}")
    for network in as_mapping(definition.get("networks")).values():
        settings = as_mapping(network)
        names += [
            *_sequence(settings.get("aliases")),
            settings.get("ipv4_address"),
            settings.get("ipv6_address"),
        ]
    return [str(name) for name in names if name]


def _sequence(value: object) -> list[Any]:
    if value is None:
        return []
    return value if isinstance(value, list) else [value]
