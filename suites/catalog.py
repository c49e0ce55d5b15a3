"""Read the suites from `projects/NAME/suite.toml`. The keys of that file are the fields of `Suite`."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

PROJECTS = Path(__file__).parent / "projects"


class SuiteError(Exception):
    """A suite could not be set up or run, so it has no figure to judge."""


@dataclass(frozen=True)
class Bug:
    """A change to one line of the application."""

    what: str
    file: str  # From the root of the source, or from site-packages for a dependency.
    old: str  # The whole line, without its indentation. The file must hold it exactly once.
    new: str
    tests: list[str]  # A few tests that run the line.


@dataclass(frozen=True)
class Suite:
    name: str
    package: str  # The name on PyPI.
    version: str
    requirements: list[str]  # What the tests need besides pytest and dbharness.
    options: list[str]  # pytest's options for every run.
    tests: list[str]
    pass_live: int  # At least this many tests must pass on a real server.
    bugs: list[Bug]
    by_default: bool = True  # Otherwise it runs only when it is named.


def load_suites() -> dict[str, Suite]:
    suites = {}
    for path in sorted(PROJECTS.glob("*/suite.toml")):
        name = path.parent.name
        try:
            fields = tomllib.loads(path.read_text(encoding="utf-8"))
            bugs = [Bug(**bug) for bug in fields.pop("bugs", [])]
            suites[name] = Suite(name=name, bugs=bugs, **fields)
        except (tomllib.TOMLDecodeError, TypeError) as error:
            raise SuiteError(f"{path} does not describe a suite: {error}") from error
    return suites
