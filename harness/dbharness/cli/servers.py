"""`dbharness up`, `status` and `down`, which manage the servers that are kept between test runs.

`up` gets servers as a run would, and keeps those that it starts. `status` and `down` find the started servers
through their directories. `down` stops only kept servers, never a compose stack or the servers of a test run
that is in progress.
"""

from __future__ import annotations

import argparse
import sys
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from dbharness.errors import ConfigError, HarnessError
from dbharness.families.builtin import CONFIGS
from dbharness.servers.instance import Instance, instances, wait_until_gone
from dbharness.servers.membership import remove_orphans
from dbharness.servers.pool import SOURCES
from dbharness.servers.project import Project
from dbharness.servers.recipe import Recipe
from dbharness.servers.runtime_dir import find_runtime_dir
from dbharness.servers.started import StartedHandle

_USUAL = ("postgres", "mysql", "redis")


def add_commands(subparsers: Any) -> None:
    """Add `up`, `status` and `down` to the `subparsers` of the `dbharness` command."""
    up = subparsers.add_parser("up", help="start this project's servers and keep them for later runs")
    add_families(up)
    up.add_argument("--db-servers", choices=("auto", *SOURCES), help="where from (default: as for pytest)")
    up.set_defaults(run=_up)

    status = subparsers.add_parser("status", help="list the servers that the harness has started")
    status.add_argument("--all", action="store_true", help="of every project")
    status.add_argument("--urls", action="store_true", help="show URLs, passwords included")
    status.set_defaults(run=_status)

    down = subparsers.add_parser("down", help="stop the kept servers and discard their data")
    down.add_argument("families", nargs="*", metavar="FAMILY", help="default: all")
    down.add_argument("--all", action="store_true", help="of every project")
    down.set_defaults(run=_down)


def add_families(parser: argparse.ArgumentParser) -> None:
    """Give `parser` an optional list of family names."""
    usual = f"default: those of {', '.join(_USUAL)} whose driver is installed"
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=usual)


def builtin_recipes() -> dict[str, Recipe]:
    """Return the recipe of each family that comes with the harness, by the family's name."""
    return {recipe.name: recipe for config in CONFIGS.values() if (recipe := config.recipe())}


def chosen_recipes(families: list[str]) -> list[Recipe]:
    """Return the recipes of `families`. If it is empty, take the usual ones whose driver is installed."""
    recipes = builtin_recipes()
    for family in families:
        if family not in recipes:
            raise ConfigError(f"There is no family {family!r}. Choose from {', '.join(recipes)}.")
    installed = [family for family in _USUAL if find_spec(recipes[family].driver)]
    return [recipes[family] for family in dict.fromkeys(families or installed or _USUAL)]


def _up(args: argparse.Namespace) -> int:
    project, recipes, failed = Project.around(Path.cwd()), chosen_recipes(args.families), False
    with closing(project.pool(args.db_servers or project.choice)) as pool:
        pool.prefetch(recipes)
        for recipe in recipes:
            try:
                pool.get(recipe)
            except HarnessError as error:
                print(error, file=sys.stderr)
                failed = True
        for line in pool.used():
            print(line)
    return int(failed)


def _started(args: argparse.Namespace) -> list[Instance]:
    """Remove the servers of killed runs, and return the rest."""
    runtime_dir, project = find_runtime_dir(), str(Project.around(Path.cwd()).rootdir.resolve())
    remove_orphans(runtime_dir)
    wait_until_gone(instance for instance in instances(runtime_dir) if instance.is_requested("stop"))
    found = [instance for instance in instances(runtime_dir) if args.all or instance.spec.project == project]
    return sorted(found, key=lambda instance: (instance.spec.project, instance.spec.family))


def _describe(instance: Instance, args: argparse.Namespace) -> str:
    spec = instance.spec
    description = f"{spec.family}: {spec.source} ({spec.label})"
    if args.all:
        return f"{spec.project}: {description}"
    return description


def _status(args: argparse.Namespace) -> int:
    found, recipes = _started(args), builtin_recipes()
    for instance in found:
        state, recipe = instance.read_state(), recipes.get(instance.spec.family)
        if state.death or not state.port:
            summary = state.death.rstrip(".") or state.activity
        elif args.urls and recipe:
            summary = f"at {StartedHandle(recipe, instance).server(state).url}"
        else:
            summary = f"at {state.host}:{state.port}"
        print(f"{_describe(instance, args)} {summary}, {'for a test run' if instance.spec.run else 'kept'}")
    if not found:
        print("No server is running. `dbharness up` starts some.")
    return 0


def _down(args: argparse.Namespace) -> int:
    kept = [instance for instance in _started(args) if not instance.spec.run]
    # A family from a conftest.py is known only by its kept server.
    chosen_recipes([name for name in args.families if all(it.spec.family != name for it in kept)])
    leaving = [instance for instance in kept if not args.families or instance.spec.family in args.families]
    for instance in leaving:
        instance.request("stop")
    wait_until_gone(leaving)
    for instance in leaving:
        outcome = f"could not be stopped; see {instance.log_path}" if instance.path.exists() else "stopped"
        print(f"{_describe(instance, args)} {outcome}")
    if not leaving:
        print("No server is kept.")
    return int(any(instance.path.exists() for instance in leaving))
