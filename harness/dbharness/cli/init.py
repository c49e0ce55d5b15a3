"""`dbharness init`: set up a project for the harness.

The command writes a conftest.py for the databases that it finds, a compose file and a replay workflow. It
leaves each of these alone if it exists. It also adds the missing keys to pytest's settings. Having a settings
file fixes pytest's rootdir, so that conftest.py is loaded in whichever folder pytest is run.
"""

from __future__ import annotations

import argparse
import json
import shlex
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from dbharness.cli.discovery import ProjectScan
from dbharness.cli.settings_editor import NewSettings, add_settings, format_settings
from dbharness.errors import HarnessError
from dbharness.installation import PACKAGE, portable_requirement
from dbharness.servers.project import Project
from dbharness.servers.stack import COMPOSE_FILES

_SETTINGS: NewSettings = {"db_cassettes": "all", "db_deterministic": True, "db_strict": True}
_WORKFLOWS = {"git": "replay.yml", "cache": "update.yml"}
_CONFIG_NAMES = {
    "postgres": "PG_CONFIG",
    "mysql": "MYSQL_CONFIG",
    "redis": "REDIS_CONFIG",
    "rabbitmq": "RABBITMQ_CONFIG",
    "cassandra": "CASSANDRA_CONFIG",
}
_USUAL_DATABASES = {"postgres": ["app"], "mysql": ["app"], "redis": []}
_SYSTEM_DATABASES = ("postgres", "template0", "template1", "mysql", "information_schema")
_DJANGO_FAMILIES = ("postgres", "mysql")
_CONFTEST_COMMENT = """\
# Keep the families that you use. `databases` are the names that your application connects to.
# Add migrate="schema/*.sql", or a function of (db_name, url), to give them tables and seed rows."""


def add_commands(commands: Any) -> None:
    """Add `init` to `commands`, the subparsers of the `dbharness` command."""
    parser = commands.add_parser(
        "init", help="complete pytest's settings, and write a conftest.py, compose file and replay workflow"
    )
    parser.add_argument("directory", nargs="?", default=".", type=Path, help="the project's root")
    parser.add_argument(
        "--cassettes",
        choices=_WORKFLOWS,
        default="git",
        help="where the workflow expects the cassettes: in git (the default), or in the CI cache",
    )
    parser.set_defaults(run=_init)


def _init(arguments: argparse.Namespace) -> int:
    root: Path = arguments.directory
    project = Project.around(root.resolve())
    scan = ProjectScan(root, ignored_text=_starter("compose.yaml"))
    databases = _choose_databases(scan)
    has_pytest_django = "django_settings_module" in map(str.lower, project.ini) or find_spec("pytest_django")
    django = scan.uses_django and bool(has_pytest_django)
    if scan.uses_django and not django:
        print("note   This is a Django project. With pytest-django, use the plugin dbharness.plugin.django.")

    _write_new(root / "conftest.py", _conftest(databases, django=django))
    # A new compose.yaml would hide the project's own file from Compose.
    compose = next((name for name in COMPOSE_FILES if (root / name).exists()), COMPOSE_FILES[0])
    _write_new(root / compose, _starter("compose.yaml"))
    _write_workflow(root, _WORKFLOWS[arguments.cassettes], extras=",".join([*databases, "xdist"]))
    _complete_settings(root, project)
    if arguments.cassettes == "cache":
        print("note   Add tests/cassettes/ to .gitignore. Change the workflow if db_cassette_dir is another.")
    print("Next: check that conftest.py names your databases, then run pytest -n auto --db-record=update")
    return 0


def _choose_databases(scan: ProjectScan) -> dict[str, list[str]]:
    """Print what the scan found, and return the database names of each family."""
    for problem in scan.problems:
        print(f"note   {problem} It was skipped.")
    databases: dict[str, list[str]] = {}
    for found in scan.found:
        names = databases.setdefault(found.family, [])
        if not found.name:
            print(f"found  {found.family} ({found.where})")
        elif found.name in _SYSTEM_DATABASES:
            print(f"found  {found.family}, but only its system database {found.name!r} ({found.where})")
        else:
            print(f"found  {found.family} database {found.name!r} ({found.where})")
            if found.name not in names:
                names.append(found.name)
    if not databases:
        print("found  no database in a compose file, .env, DATABASE_URL or a settings module")
        return _USUAL_DATABASES
    return {family: databases[family] for family in _CONFIG_NAMES if family in databases}


def _conftest(databases: dict[str, list[str]], *, django: bool) -> str:
    """Return the text of conftest.py. With `django`, the Django plugin configures Postgres and MySQL."""
    configs, calls = [], []
    for family, names in databases.items():
        if django and family in _DJANGO_FAMILIES:
            continue
        config = _CONFIG_NAMES[family]
        configs.append(config)
        if family == "redis":
            calls.append(f"{config}.configure()")
        elif names:
            calls.append(f"{config}.configure(databases={json.dumps(names, ensure_ascii=False)})")
        elif family == "rabbitmq":
            calls.append(f'{config}.configure(databases=["/"])')
        else:
            calls.append(f'{config}.configure(databases=["app"])  # No name was found. Put yours here.')
    paragraphs = []
    if configs:
        paragraphs.append(f"from dbharness import {', '.join(sorted(configs))}")
    if django:
        paragraphs.append('pytest_plugins = ["dbharness.plugin.django"]')
    if calls:
        paragraphs.append("\n".join([_CONFTEST_COMMENT, *calls]))
    return "\n\n".join(paragraphs) + "\n"


def _write_workflow(root: Path, name: str, extras: str) -> None:
    requirement = portable_requirement(root, extras)
    if requirement:
        commands = [shlex.join(["pip", "install", requirement])]
    else:
        commands = [
            f"# pip install '{PACKAGE}[{extras}] @ git+https://HOST/REPOSITORY@COMMIT'",
            f'echo "::error::Edit .github/workflows/{name} to say where {PACKAGE} is installed from."',
            "exit 1",
        ]
    path = root / ".github/workflows" / name
    text = _starter(name).replace("INSTALL_COMMANDS", "\n          ".join(commands))
    if _write_new(path, text) and not requirement:
        print(
            f"note   The workflow fails until you edit it to say where {PACKAGE} is installed from. "
            "This copy came neither from a git URL nor from a path inside the project."
        )


def _complete_settings(root: Path, project: Project) -> None:
    path = project.settings_file
    if path and not project.ini and path.name == "pyproject.toml" and not _may_edit(path, root):
        # This file only marks some other project's folder, and a pytest.ini would hide nothing in it.
        path = None
    if path is None:
        _write_new(
            root / "pytest.ini", "\n".join(["[pytest]", *format_settings("pytest.ini", _SETTINGS), ""])
        )
        return
    missing = {key: value for key, value in _SETTINGS.items() if key not in project.ini}
    if not missing:
        print(f"kept   {path} (it sets {', '.join(_SETTINGS)})")
        return
    lines = format_settings(path.name, missing)
    try:
        edited = (
            add_settings(path.name, path.read_bytes().decode(), missing) if _may_edit(path, root) else None
        )
        if edited is None:
            print(f"Add these lines to pytest's settings in {path}:", *lines, sep="\n    ")
        else:
            path.write_bytes(edited.encode())
            print(f"added  {', '.join(lines)} to {path}")
    except OSError as error:
        raise HarnessError(f"{path} cannot be written: {error.strerror}.") from None


def _may_edit(path: Path, root: Path) -> bool:
    """Return whether the file is in `root`, or in a folder above it within the same git repository."""
    root = root.resolve()
    folders = [root, *root.parents]
    for count, folder in enumerate(folders, start=1):
        if (folder / ".git").exists():
            return path.parent in folders[:count]
    return path.parent == root


def _starter(name: str) -> str:
    return resources.files("dbharness.cli").joinpath("starters", name).read_text(encoding="utf-8")


def _write_new(path: Path, text: str) -> bool:
    """Write the file unless it exists, and return whether it was written."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_symlink() or path.exists():
            print(f"kept   {path} (it exists)")
            return False
        with path.open("xb") as file:
            file.write(text.encode())
    except OSError as error:
        raise HarnessError(f"{path} cannot be written: {error.strerror}.") from None
    print(f"wrote  {path}")
    return True
