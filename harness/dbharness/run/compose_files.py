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

import yaml

from dbharness.families.address import normalize_host
from dbharness.servers.service import expand

_FILE_NAME = re.compile(r"((docker|podman|container)-)?compose([.-].+)?\.ya?ml")
_DEVCONTAINER_FILES = re.compile(r'"dockerComposeFile"\s*:\s*(\[[^\]]*\]|"[^"]*")')
"""`devcontainer.json` may hold comments, which a JSON parser refuses."""
_DOTENV_LINE = re.compile(r"""^\s*(?:export\s+)?(\w+)[ \t]*=[ \t]*["']?([^"'\s]*)""", re.MULTILINE)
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
        for value in _DEVCONTAINER_FILES.findall(_text_or_nothing(settings)):
            for name in re.findall(r'"([^"]+)"', value):
                if os.path.exists(settings.parent / name):
                    yield settings.parent / name


def _text_or_nothing(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError:
        return ""


class _Loader(yaml.SafeLoader):
    """Reads a value that has one of Compose's tags, such as `!override`, as if it had none."""


def _untagged(loader: _Loader, tag: str, node: Any) -> Any:
    if isinstance(node, yaml.MappingNode):
        return loader.construct_mapping(node, deep=True)
    if isinstance(node, yaml.SequenceNode):
        return loader.construct_sequence(node, deep=True)
    return None if tag == "reset" else loader.construct_scalar(node)


_Loader.add_multi_constructor("!", _untagged)


class _Reader:
    def __init__(self, environ: Mapping[str, str]) -> None:
        self.services = ComposeServices()
        self._environ = environ
        self._documents: dict[str, dict[str, Any]] = {}
        self._read: set[str] = set()

    def variables(self, folder: Path) -> dict[str, str]:
        return {**dict(_DOTENV_LINE.findall(_text_or_nothing(folder / ".env"))), **self._environ}

    def read(self, path: Path) -> None:
        path = Path(os.path.abspath(path))
        if os.path.realpath(path) in self._read:
            return
        self._read.add(os.path.realpath(path))
        document, variables = self._document(path), self.variables(path.parent)
        project = variables.get("COMPOSE_PROJECT_NAME") or document.get("name") or _default_project(path)
        project = re.sub(r"[^a-z0-9_-]", "", expand(str(project), variables).lower())
        for key, definition in _mapping(document.get("services")).items():
            service = str(key)
            names = [service, f"{project}-{service}-1", f"{project}_{service}_1"]
            for each in self._with_bases(path, _mapping(definition)):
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
            definition = _mapping(
                _mapping(self._document(path).get("services")).get(str(base.get("service")))
            )
        return found

    def _document(self, path: Path) -> dict[str, Any]:
        key = os.path.realpath(path)
        if key not in self._documents:
            self._documents[key] = {}
            try:
                document = yaml.load(path.read_bytes(), _Loader) or {}
                if not isinstance(document, dict) or not isinstance(document.get("services") or {}, dict):
                    raise ValueError("it holds no mapping of services")
                self._documents[key] = document
            except (OSError, ValueError, yaml.YAMLError) as error:
                self.services.problems.append(
                    f"the compose file {path} cannot be read ({_describe(error)}), so connections to its "
                    "services are not rerouted. Correct it, or name them in configure(hosts=[...])."
                )
        return self._documents[key]


def _describe(error: Exception) -> str:
    """YAML's own message quotes the line, which may hold a password."""
    if isinstance(error, yaml.MarkedYAMLError) and error.problem_mark is not None:
        return f"line {error.problem_mark.line + 1}: {error.problem}"
    return str(getattr(error, "strerror", None) or error).partition("\n")[0]


def _default_project(path: Path) -> str:
    if path.parent.name == ".devcontainer":
        return f"{path.parent.parent.name}_devcontainer"
    return path.parent.name


def _names_in(definition: dict[str, Any]) -> list[str]:
    names = [definition.get("container_name"), definition.get("hostname")]
    if definition.get("hostname") and definition.get("domainname"):
        names.append(f"{definition['hostname']}.{definition['domainname']}")
    for network in _mapping(definition.get("networks")).values():
        settings = _mapping(network)
        names += [
            *_sequence(settings.get("aliases")),
            settings.get("ipv4_address"),
            settings.get("ipv6_address"),
        ]
    return [str(name) for name in names if name]


def _mapping(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _sequence(value: object) -> list[Any]:
    if value is None:
        return []
    return value if isinstance(value, list) else [value]
