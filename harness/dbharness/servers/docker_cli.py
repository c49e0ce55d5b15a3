"""Looking at containers through the `docker` command, which every user of Compose has. Changes nothing."""

from __future__ import annotations

import json
import re
import shutil
import subprocess
from pathlib import Path
from typing import Any

from dbharness.servers.recipe import UnavailableError


def docker(*arguments: str) -> subprocess.CompletedProcess[str]:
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
    """The details of those of these containers that still exist."""
    return list(json.loads(docker("container", "inspect", *ids).stdout or "[]")) if ids else []


def containers_labelled(label: str) -> list[dict[str, Any]]:
    listed = docker("ps", "--all", "--quiet", "--filter", f"label={label}")
    if listed.returncode:
        raise UnavailableError(listed.stderr.strip().partition("\n")[0] or "`docker ps` failed")
    return inspect(*listed.stdout.split())


def own_container_id() -> str:
    """The container that this process runs in, going by where its /etc/hostname comes from; else empty."""
    try:
        mounts = Path("/proc/self/mountinfo").read_text(errors="replace")
    except OSError:
        return ""
    found = re.search(r"/([0-9a-f]{64})/(?:userdata/)?hostname /etc/hostname ", mounts)
    return found[1] if found else ""
