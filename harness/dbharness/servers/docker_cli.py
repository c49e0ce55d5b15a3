"""Inspect containers through the `docker` command, which every user of Compose has.

Podman's command is used if Docker's is missing. Nothing here changes a container.
"""

from __future__ import annotations

import json
import re
import shutil
import subprocess
from pathlib import Path
from typing import Any

from dbharness.servers.recipe import UnavailableError


def docker(*arguments: str) -> subprocess.CompletedProcess[str]:
    """Run `docker` with `arguments`. Raise `UnavailableError` if it is missing or does not answer."""
    program = shutil.which("docker") or shutil.which("podman")
    if program is None:
        raise UnavailableError("the docker command is not installed")
    try:
        return subprocess.run(
            [program, *arguments],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=20,
        )
    except (OSError, subprocess.TimeoutExpired):
        raise UnavailableError(f"`docker {arguments[0]}` gives no answer") from None


def inspect(*ids: str) -> list[dict[str, Any]]:
    """Return the details of those of the containers `ids` that still exist."""
    if not ids:
        return []
    return list(json.loads(docker("container", "inspect", *ids).stdout or "[]"))


def containers_labelled(label: str) -> list[dict[str, Any]]:
    """Return the details of all containers that have `label`, whether they run or not."""
    listed = docker("ps", "--all", "--quiet", "--filter", f"label={label}")
    if listed.returncode:
        raise UnavailableError(listed.stderr.strip().partition("\n")[0] or "`docker ps` failed")
    return inspect(*listed.stdout.split())


def own_container_id() -> str:
    """Return the id of the container in which this process runs, or "". The mount table gives it."""
    try:
        mounts = Path("/proc/self/mountinfo").read_text(errors="replace")
    except OSError:
        return ""
    found = re.search(r"/([0-9a-f]{64})/(?:userdata/)?hostname /etc/hostname ", mounts)
    return found[1] if found else ""
