"""A patch whose target is gone fails clearly, the table lists every patch, and no run has one too many."""

import importlib
import importlib.metadata
import json
import sys
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

from dbharness import HarnessError, drivers, patch_table
from dbharness.patch_table import When
from dbharness.patching import Patches
from tests.support.project import Project

SPY = '''
"""Write down each patch. It is loaded before dbharness's plugin."""
import json, types, uuid
from dbharness.patching import Patches

seen, real_set = set(), Patches.set

def noting_set(self, owner, name, value):
    if type(value).__name__ == "Replacement":  # It is also set in each module that imported the original.
        seen.add((value.__module__, f"{value.__module__}.{value.__name__}"))
    elif isinstance(owner, types.FunctionType):
        seen.add((owner.__module__, f"{owner.__module__.rpartition('.')[2]}.{owner.__name__}"))
    elif isinstance(owner, types.ModuleType):
        seen.add((owner.__name__, f"{owner.__name__.rpartition('.')[2]}.{name}"))
    else:
        seen.add((owner.__module__, f"{owner.__name__}.{name}"))
    real_set(self, owner, name, value)

Patches.set = noting_set

def pytest_runtest_teardown():
    if hasattr(uuid.uuid4, "__wrapped__"):
        seen.add(("uuid", "uuid.uuid4"))
    with open("patches.json", "w") as file:
        json.dump(sorted(seen), file)
'''

IMPORTING_TEST = """
import importlib

def test_it():
    for module in {modules!r}:
        try:
            importlib.import_module(module)
        except ImportError:  # Some need a compiler, or a newer OpenSSL.
            pass
"""


@pytest.fixture
def patches():
    patches = Patches()
    yield patches
    patches.undo()


@pytest.fixture
def patched_in(pytester):
    """Run one test that imports `modules`, and return each patch as its module and its target."""

    def run(modules, *flags, conftest=""):
        project = Project(pytester, servers=None)
        project.ini(pythonpath=".")
        project.write("spy.py", SPY)
        project.write("conftest.py", conftest)
        project.write("test_it.py", IMPORTING_TEST.format(modules=modules))
        environment = {"PYTHONPATH": str(project.path), "PYTHONHASHSEED": "0"}
        project.run(*flags, plugins=["spy"], env=environment).assert_outcomes(passed=1)
        return {tuple(patch) for patch in json.loads((project.path / "patches.json").read_text())}

    return run


def rows_for(module, target):
    library = patch_table.library_of(module)
    if library is None:
        return []
    return [row for row in library.patches if any(fnmatchcase(target, each) for each in row.targets.split())]


def test_a_missing_attribute_names_the_library_and_its_versions(patches):
    import pymysql

    version = importlib.metadata.version("pymysql")
    expected = rf"cannot patch PyMySQL {version}: Connection has no attribute 'gone'.* work: 1\.1\.1 to"
    with pytest.raises(HarnessError, match=expected):
        patches.set(pymysql.connections.Connection, "gone", None)
    assert not hasattr(pymysql.connections.Connection, "gone")


@pytest.mark.parametrize(
    "hook", [lambda module: module.gone, lambda _: importlib.import_module("redis.gone")]
)
def test_a_hook_that_misses_its_target_names_the_library(patches, hook):
    importlib.import_module("redis")
    with pytest.raises(HarnessError, match=r"cannot patch redis \d.*gone.* work: 5\.0\.1 to") as caught:
        patches.when_imported("redis", hook)
    assert not isinstance(caught.value, ImportError)  # An application may catch that around an import.


@pytest.mark.parametrize(
    ("package", "problem"), [("pg8000", "no module pg8000.core"), ("asyncpg", "attribute")]
)
def test_a_driver_that_cannot_be_patched_fails_at_each_import(
    patches, tmp_path, monkeypatch, package, problem
):
    (tmp_path / package).mkdir()
    (tmp_path / package / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    for name in [name for name in sys.modules if name.partition(".")[0] == package]:
        monkeypatch.delitem(sys.modules, name)
    drivers.install("postgres", patches)
    for _ in range(2):
        with pytest.raises(HarnessError, match=f"cannot patch {package} .*{problem}"):
            importlib.import_module(package)


def test_the_manual_shows_the_table():
    page = (Path(__file__).parents[2] / "docs" / "patches.md").read_text(encoding="utf-8")
    assert page.endswith(patch_table.as_markdown() + "\n"), (
        "Paste what `python -m dbharness.patch_table` prints."
    )


def test_the_table_lists_every_patch(patched_in):
    wanted = [module for hooks in drivers._HOOKS.values() for module in hooks]
    wanted += [library.package for library in patch_table.LIBRARIES if library.package]
    wanted += ["asyncio", "concurrent.futures.thread", "multiprocessing", "redis.asyncio", "valkey.asyncio"]
    wanted += [
        "adbc_driver_postgresql.dbapi",
        "cryptography.fernet",
        "cryptography.hazmat.primitives.ciphers.aead",
    ]
    wanted += [f"cryptography.hazmat.primitives.asymmetric.{name}" for name in ("ec", "rsa", "ed25519")]
    found = patched_in(wanted, "-odb_cassettes=all", "-odb_deterministic=true", "--db-record=all")
    unlisted = sorted(patch for patch in found if not rows_for(*patch))
    assert not unlisted, f"Add these to patch_table.py: {unlisted}"
    in_use = {row.when for patch in found for row in rows_for(*patch)}
    assert in_use == set(When) - {When.DJANGO, When.PINNED}


DRIVERS = ["psycopg", "pymysql", "redis"]
ONE_FAMILY = "from dbharness import MYSQL_CONFIG\nMYSQL_CONFIG.configure(databases=['shop'])"


def test_nothing_is_patched_if_the_plugin_is_unused(patched_in):
    assert patched_in(DRIVERS) == set()


@pytest.mark.parametrize("flags", [[], ["--db-record=off", "-odb_deterministic=true", "-odb_cassettes=all"]])
def test_a_live_run_patches_only_for_its_family(patched_in, flags):
    found = patched_in(DRIVERS, *flags, conftest=ONE_FAMILY)
    assert {patch_table.library_of(module).name for module, _ in found} == {"Python", "PyMySQL"}
    for patch in found:
        assert When.FAMILY in {row.when for row in rows_for(*patch)}, patch
