"""Tell pip where this copy of the package came from.

The name `pytest-dbharness` is not registered on PyPI, so installing it by name could fetch someone else's
package. Installers record the git URL, folder or archive that they were given in a file, `direct_url.json`
(PEP 610). The commands here name that origin, without any password or token that its URL held.
"""

from __future__ import annotations

import json
import os
import shlex
import sys
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

PACKAGE = "pytest-dbharness"


@dataclass(frozen=True)
class PackageOrigin:
    """Where the package was installed from.

    Args:
        url: The URL in pip's form. For a repository it includes the commit.
        path: The folder, archive or repository, if that is on this machine.
        is_repository: Whether the package came from version control, such as git.
        is_editable: Whether it was installed with `pip install -e`.
    """

    url: str
    path: Path | None
    is_repository: bool
    is_editable: bool


def install_command(extra: str) -> str:
    """Return the command that adds the extra called `extra` to this installation."""
    origin = _find_origin()
    if origin is None:
        return f"pip install '/path/to/{PACKAGE}[{extra}]'"
    if origin.is_editable and origin.path:
        return shlex.join(["pip", "install", "-e", f"{origin.path}[{extra}]"])
    return shlex.join(["pip", "install", f"{PACKAGE}[{extra}] @ {origin.url}"])


def portable_requirement(root: Path, extras: str) -> str | None:
    """Return a requirement that works in another checkout of a project, or `None` if there is none.

    Args:
        root: The project's folder, in which pip will run.
        extras: The names of the extras, with commas between them.
    """
    origin = _find_origin()
    if origin is None:
        return None
    if origin.path is None:
        return f"{PACKAGE}[{extras}] @ {origin.url}" if origin.is_repository else None
    path, root = origin.path.resolve(), root.resolve()
    # `pip install -e git+...` clones into the virtual environment, which another checkout does not have.
    if not path.is_relative_to(root) or path.is_relative_to(Path(sys.prefix, "src").resolve()):
        return None
    return f"./{Path(os.path.relpath(path, root)).as_posix()}[{extras}]"


def _read_direct_url() -> str:
    try:
        return metadata.distribution(PACKAGE).read_text("direct_url.json") or ""
    except metadata.PackageNotFoundError:
        return ""


def _find_origin() -> PackageOrigin | None:
    try:
        record = json.loads(_read_direct_url())
        parts = urlsplit(record["url"])
        login, _, host = parts.netloc.rpartition("@")
        # SSH needs its user's name. In any other scheme the name may be a token, and so may the query.
        if parts.scheme == "ssh" and login:
            host = f"{login.partition(':')[0]}@{host}"
        url = f"{parts.scheme}://{host}{parts.path}"
        if repository := record.get("vcs_info"):
            url = f"{repository['vcs']}+{url}@{repository['commit_id']}"
    except (ValueError, KeyError, TypeError):
        return None
    subdirectory = record.get("subdirectory", "")
    if subdirectory:
        url += f"#subdirectory={subdirectory}"
    path = Path(url2pathname(parts.path), subdirectory) if parts.scheme == "file" else None
    return PackageOrigin(url, path, bool(repository), bool(record.get("dir_info", {}).get("editable")))
