"""Record the example in tests/shop on real servers, then replay it with none.

The cassettes go to a folder that git ignores. Those in tests/cassettes stay as they are: a cassette holds the
server's version, so a recording on this machine's servers would differ from them.
"""

import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CASSETTES = ".demo/cassettes"


def pytest(*arguments):
    """Run the example, and return pytest's exit status."""
    arguments = ("-n", "auto", "-o", f"adbc_cassette_dir={CASSETTES}", *arguments)
    print("\n$ pytest", *arguments, flush=True)
    return subprocess.run([sys.executable, "-m", "pytest", *arguments], cwd=ROOT).returncode


def main():
    shutil.rmtree(ROOT / CASSETTES, ignore_errors=True)
    if pytest("--adbc-record=all") != 0:
        sys.exit(
            "\nThe example could not be recorded. `.venv/bin/dbharness doctor` says which servers can be had."
            "\n`.venv/bin/pytest --db-servers=none` replays the committed cassettes, and needs no server."
        )
    if pytest("--db-servers=none") != 0:
        sys.exit("\nThe example was recorded, but its replay failed.")
    print(f"\nThe cassettes are in {CASSETTES}.")


if __name__ == "__main__":
    main()
