"""The `dbharness` command.

Each module that is imported here adds its subcommands to one argparse parser. A `HarnessError` is printed as
a message, without a traceback.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from importlib import metadata

from dbharness.cli import cassettes, doctor, init, servers
from dbharness.errors import HarnessError
from dbharness.installation import PACKAGE


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with `arguments`, which default to the process's own, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="dbharness", description="Servers and cassettes for pytest-dbharness."
    )
    parser.add_argument("--version", action="version", version=f"dbharness {metadata.version(PACKAGE)}")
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
