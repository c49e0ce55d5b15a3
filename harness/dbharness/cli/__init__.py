"""The `dbharness` command."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence

from dbharness.cli import cassettes, doctor, init, servers
from dbharness.errors import HarnessError


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="dbharness", description="Servers and cassettes for pytest-dbharness."
    )
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in (init, doctor, servers, cassettes):
        module.add_commands(commands)
    parsed = parser.parse_args(arguments)
    try:
        return int(parsed.run(parsed))
    except HarnessError as error:
        print(f"dbharness: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
