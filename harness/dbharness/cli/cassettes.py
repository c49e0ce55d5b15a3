"""`dbharness cassettes show` and `dbharness cassettes prune`.

`show` prints cassettes as text. `prune` has pytest collect the tests, and lists or deletes the cassettes that
belong to none of them.
"""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path
from typing import Any


def add_commands(subparsers: Any) -> None:
    """Add `cassettes` to the `subparsers` of the `dbharness` command."""
    parser = subparsers.add_parser("cassettes", help="show cassettes, or prune those that no test owns")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    show = commands.add_parser("show", help="print statements and result tables; works as git's textconv")
    show.add_argument("path", type=Path, help="a directory of cassettes, a cassette, or one of its files")
    show.set_defaults(run=_show)
    prune = commands.add_parser("prune", help="list the cassettes that no collected test owns")
    prune.add_argument("--delete", action="store_true", help="delete them")
    prune.add_argument(
        "arguments", nargs="*", metavar="ARG", help="for pytest's collection; put options after --"
    )
    prune.set_defaults(run=_prune)


def _show(given: argparse.Namespace) -> int:
    from dbharness.cassette.storage.show import show

    try:
        for line in show(given.path):
            sys.stdout.buffer.write(f"{line}\n".encode(errors="backslashreplace"))
        sys.stdout.flush()
    except BrokenPipeError:  # A pager has quit. Python would report it again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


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
    return 0
