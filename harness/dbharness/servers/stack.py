"""Decide which running compose stack belongs to the project.

Compose 1.29 and v2 both label each container with its stack's name and the folder in which it was started.
These are compared with the project's rootdir, compose file and `.env`. Another project's stack is never
taken, however well its services would fit.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from dbharness.servers.compose_format import expand, parse_compose, project_variables, read_text

PROJECT = "com.docker.compose.project"
COMPOSE_FILES = ("compose.yaml", "compose.yml", "docker-compose.yaml", "docker-compose.yml")

Labels = Mapping[str, str]


def projects_of(rootdir: Path, running: Sequence[Labels], own: Labels) -> set[str]:
    """Return the names of the stacks that fit the project best.

    Args:
        rootdir: The project's rootdir.
        running: The labels of each running container that Compose made.
        own: The labels of the container in which this process runs. They are empty outside a container.
    """
    root = rootdir.resolve()
    folder, text = _compose_file(root)
    env = project_variables(folder, os.environ)
    if chosen := env.get("COMPOSE_PROJECT_NAME"):
        return {_normalise(chosen)}
    default = None
    if written := _written_name(text):
        default = _normalise(expand(written, env))
    elif text:
        default = _normalise(folder.name)
    tests: list[Callable[[Labels], bool]] = [
        lambda labels: labels[PROJECT] == own.get(PROJECT),
        lambda labels: labels[PROJECT] == default and _started_in(labels) == folder,
        lambda labels: _started_in(labels) in (root, folder),
        lambda labels: labels[PROJECT] == default,
        lambda labels: _is_part_of(_started_in(labels), root),
    ]
    for fits in tests:
        if names := {labels[PROJECT] for labels in running if fits(labels)}:
            return names
    return set()


def _compose_file(root: Path) -> tuple[Path, str]:
    """The nearest compose file's folder and text. Folders above count only inside the same repository."""
    upwards = [root, *root.parents]
    top = next((at for at, folder in enumerate(upwards) if (folder / ".git").exists()), 0)
    for folder in upwards[: top + 1]:
        for name in COMPOSE_FILES:
            if (folder / name).is_file():
                return folder, read_text(folder / name)
    return root, ""


def _written_name(text: str) -> str:
    """Return the `name` that the compose file with this `text` gives to its stack, or "" if it gives none."""
    try:
        return str(parse_compose(text).get("name") or "")
    except ValueError:
        return ""


def _normalise(name: str) -> str:
    return re.sub(r"[^a-z0-9_-]", "", name.lower()).lstrip("_-")


def _started_in(labels: Labels) -> Path | None:
    folder = labels.get(f"{PROJECT}.working_dir")
    return Path(os.path.realpath(folder)) if folder else None


def _is_part_of(folder: Path | None, root: Path) -> bool:
    """Whether this is a folder of the project, and not of another checkout that lies inside it."""
    if folder is None or root not in folder.parents or root == root.parent:
        return False
    between = [path for path in (folder, *folder.parents) if root in path.parents]
    return not any(os.path.exists(path / ".git") for path in between)
