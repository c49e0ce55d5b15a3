"""`dbharness doctor`: which sources serve each family here, and why the others do not.

It explains what the project's `configure()` calls ask for. It logs in to servers that already run and checks
the account's rights, and it starts and pulls nothing.
"""

from __future__ import annotations

import argparse
import os
from contextlib import closing
from pathlib import Path
from typing import Any

from dbharness.cli.configure_calls import find_configure_calls
from dbharness.cli.discovery import ProjectScan
from dbharness.cli.servers import chosen_recipes
from dbharness.errors import HarnessError, MissingExtraError
from dbharness.servers.project import Project
from dbharness.servers.recipe import Recipe, UnavailableError
from dbharness.servers.source import Source, first_line


def add_commands(subparsers: Any) -> None:
    """Add `doctor` to the `subparsers` of the `dbharness` command."""
    doctor = subparsers.add_parser(
        "doctor", help="say which server sources work here, and why the others do not"
    )
    doctor.add_argument(
        "families", nargs="*", metavar="FAMILY", help="default: those that the project configures"
    )
    doctor.set_defaults(run=_doctor)


def _doctor(args: argparse.Namespace) -> int:
    project = Project.around(Path.cwd())
    calls = find_configure_calls(project.rootdir)
    configured = [call.family for call in calls]
    # The Django plugin configures families that no conftest.py names.
    uses_django = "DJANGO_SETTINGS_MODULE" in project.ini or "DJANGO_SETTINGS_MODULE" in os.environ
    if uses_django:
        configured += [found.family for found in ProjectScan(project.rootdir, "").found]
    recipes = chosen_recipes(args.families or configured)
    served = []
    with closing(project.pool(project.choice)) as pool:
        print(f"Project {project.rootdir}, servers: {project.choice}")
        for recipe in recipes:
            print(f"\n{recipe.name}")
            own_calls = [call for call in calls if call.family == recipe.name]
            for call in own_calls:
                print(f"  {call.explain()}")
            if not (own_calls and all(call.only_renames for call in own_calls)):
                served.append(_examine(recipe, pool.sources(), pool.source_order(recipe)))
    if all(served) or project.choice == "none":
        return 0
    return 1


def _examine(recipe: Recipe, sources: dict[str, Source], order: list[str]) -> bool:
    try:
        recipe.check_driver()
    except MissingExtraError as error:
        print(f"  {error}")
        return False
    verdicts = {}
    for name, source in sources.items():
        try:
            verdicts[name], detail = "ok", source.examine(recipe)
        except UnavailableError as error:
            verdicts[name], detail = "no", first_line(error)
        except HarnessError as error:
            verdicts[name], detail = "broken", first_line(error)
        print(f"  {name:<8} {verdicts[name]:<7} {detail}", flush=True)
    # A run goes on to the next source only when one has nothing to offer, not when its server is broken.
    taken = next((name for name in order if verdicts.get(name, "no") != "no"), None)
    works = taken is not None and verdicts[taken] == "ok"
    print(f"  Tests will use {taken}." if works else "  Tests can only replay cassettes.")
    return works
