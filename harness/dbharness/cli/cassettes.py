"""`dbharness cassettes show` and `dbharness cassettes prune`.

`show` prints cassettes as text, given their path or a test's id. `prune` has pytest collect the tests, and
lists or deletes the cassettes that belong to none of them.
"""

from __future__ import annotations

import argparse
import os
import shlex
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from dbharness.errors import CassetteError


def add_commands(subparsers: Any) -> None:
    """Add `cassettes` to the `subparsers` of the `dbharness` command."""
    parser = subparsers.add_parser("cassettes", help="show cassettes, or prune those that no test owns")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    show = commands.add_parser("show", help="print statements and result tables; works as git's textconv")
    show.add_argument("path", help="a test's id, a directory of cassettes, a cassette, or one of its files")
    show.add_argument("arguments", nargs="*", metavar="ARG", help="with an id, for pytest; put them after --")
    show.set_defaults(run=_show)
    prune = commands.add_parser("prune", help="list the cassettes that no collected test owns")
    action = prune.add_mutually_exclusive_group()
    action.add_argument("--delete", action="store_true", help="delete them")
    action.add_argument("--check", action="store_true", help="exit with status 1 if there are any")
    prune.add_argument(
        "arguments", nargs="*", metavar="ARG", help="for pytest's collection; put options after --"
    )
    prune.set_defaults(run=_prune)


def _show(given: argparse.Namespace) -> int:
    from dbharness.cassette.storage.show import show

    path = Path(given.path)
    is_test = path.suffix == ".py" or ("::" in given.path and not os.path.exists(path))
    try:
        for line in _lines_of_tests(given.path, given.arguments) if is_test else show(path):
            sys.stdout.buffer.write(f"{line}\n".encode(errors="backslashreplace"))
        sys.stdout.flush()
    except BrokenPipeError:  # A pager has quit. Python would report it again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _lines_of_tests(test: str, arguments: Sequence[str]) -> Iterator[str]:
    """Yield the lines that show the cassettes of the tests that the id `test` selects."""
    from dbharness.cassette.storage import files, paths
    from dbharness.cassette.storage.show import show, show_owner
    from dbharness.plugin.owners import specs_of

    root, specs = specs_of(test, arguments)
    has_cassette = False
    for spec in specs:
        assert spec.path is not None
        older = spec.path if spec.named else paths.for_id_in_adbc_replay(root, spec.test)
        if files.exists(spec.path):
            yield from show_owner(Path(os.path.relpath(spec.path)), spec.title)
        elif any(older.rglob("*_query.sql")):
            yield from show(Path(os.path.relpath(older)))
        else:
            continue
        has_cassette = True
    if not has_cassette:
        command = shlex.join(["pytest", test, "--db-record=all"])
        raise CassetteError(f"{test} has no cassette. To record it: {command}")


def _prune(given: argparse.Namespace) -> int:
    from dbharness.cassette.storage import orphans
    from dbharness.plugin.owners import collect

    owners = collect(given.arguments)
    found = orphans.find(owners)
    for cassette in found:
        print(os.path.relpath(cassette))
    count = f"{len(found)} cassette{'' if len(found) == 1 else 's'} that no test owns"
    if given.delete:
        orphans.delete(owners.root, found)
        print(f"Deleted {count}.")
    elif found:
        print(f"{count}. To delete: dbharness cassettes prune --delete")
    else:
        print(f"{count}.")
    return 1 if found and given.check else 0
