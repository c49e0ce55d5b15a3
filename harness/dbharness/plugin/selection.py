"""Decide which tests are on cassette, and where the cassette of a test, a shared fixture or an import is.

A test is on cassette if it has the marker, uses an ADBC fixture, or `db_cassettes` is `all`, unless it has
the marker `db_live`. A cassette's path comes from a node id, so this module also makes node ids independent
of how pytest was started.
"""

from __future__ import annotations

import functools
import inspect
import os
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from dbharness.cassette.cassette import CassetteSpec
from dbharness.cassette.storage import paths
from dbharness.errors import ConfigError
from dbharness.plugin import compat
from dbharness.plugin.options import VOLATILE
from dbharness.settings import Settings

_MARKERS = ("db_cassette", "adbc_cassette")
_ARGUMENTS = ("name", "dialect", "volatile", "ordered")


def id_of(node: pytest.Item | pytest.Collector) -> str:
    """Return the id of `node`, the same for any command line and without the group of `--dist loadgroup`.

    pytest names a file outside the rootdir from the argument that led to it, which may leave no name at all.
    """
    name = node.nodeid
    grouped = getattr(node.config.option, "loadgroup", False) and isinstance(node, pytest.Item)
    if grouped and node.get_closest_marker("xdist_group"):
        without_group = name.rpartition("@")[0]
        if without_group.endswith(node.name):  # Newer versions of xdist append nothing.
            name = without_group
    if outside := _outside(node.path, node.config.rootpath):
        return outside.path + "".join(name.partition("::")[1:])
    return name


def is_installed(node: pytest.Item | pytest.Collector) -> bool:
    """Tell whether `node` is in a package outside the rootdir, as with `--pyargs`."""
    outside = _outside(node.path, node.config.rootpath)
    return outside is not None and outside.in_package


class _Outside(NamedTuple):
    path: str
    in_package: bool


@functools.cache
def _outside(path: Path, rootdir: Path) -> _Outside | None:
    """A path that is the same on every machine: from the top of its package, or else from the rootdir."""
    if path.is_relative_to(rootdir):
        return None
    top = path
    while top != top.parent and (top.parent / "__init__.py").is_file():
        top = top.parent
    in_package = top != path or (path / "__init__.py").is_file()
    return _Outside(Path(os.path.relpath(path, top.parent if in_package else rootdir)).as_posix(), in_package)


def fixtures_of(item: pytest.Item) -> list[str]:
    """Return the names of the fixtures that `item` uses, directly or not."""
    return getattr(item, "fixturenames", [])


def is_on_cassette(item: pytest.Item, settings: Settings) -> bool:
    """Tell whether the test `item` is recorded and replayed under these `settings`."""
    if item.get_closest_marker("db_live"):
        return False
    asked = "adbc_connect" in fixtures_of(item) or "adbc_replay" in fixtures_of(item)
    return settings.all_on_cassette or asked or any(map(item.get_closest_marker, _MARKERS))


def _cassette_marker(item: pytest.Item) -> pytest.Mark | None:
    """The closest marker of either name. Raises `ConfigError` if one node has both, and they disagree."""
    for node in reversed(item.listchain()):
        marks = [mark for mark in node.own_markers if mark.name in _MARKERS]
        if not marks:
            continue
        other = next((mark for mark in marks if mark.name != marks[0].name), None)
        if other is not None and _arguments(other) != _arguments(marks[0]):
            raise ConfigError(
                f"{node.name} has the markers db_cassette and adbc_cassette with different arguments, "
                "but they are two names of one marker. Remove one of them."
            )
        return marks[0]
    return None


def _arguments(mark: pytest.Mark) -> dict[str, Any]:
    return {**dict(zip(_ARGUMENTS, mark.args, strict=False)), **mark.kwargs}


def _checked_arguments(mark: pytest.Mark) -> dict[str, Any]:
    wrong = [*map(repr, mark.args[1:]), *sorted(mark.kwargs.keys() - set(_ARGUMENTS))]
    if not wrong and mark.args and "name" in mark.kwargs:
        wrong = ["a second name"]
    if wrong:
        raise ConfigError(
            f"{mark.name} does not take {', '.join(wrong)}; choose from {', '.join(_ARGUMENTS)}."
        )
    given = _arguments(mark)
    name, dialect = given.get("name"), given.get("dialect")
    if not isinstance(name, str | os.PathLike | None) or not isinstance(dialect, str | None):
        raise ConfigError(f"{mark.name} takes its name and its dialect as strings.")
    return given


def spec_of(item: pytest.Item, settings: Settings, earlier: CassetteSpec | None = None) -> CassetteSpec:
    """Describe the cassette of `item` under `settings`. Raise `ConfigError` for a marker that cannot be used.

    `earlier` is an earlier result for the same test, whose path need not be worked out again.
    """
    test = id_of(item)
    mark = _cassette_marker(item)
    marker = mark.name if mark else _MARKERS[0]
    given = _checked_arguments(mark) if mark else {}
    name = given.get("name")
    root = settings.cassette_dir
    if name is not None:
        path = paths.for_name(root, os.fspath(name))
    elif earlier is not None and earlier.path is not None and not earlier.named:
        path = earlier.path
    else:
        path = paths.for_id(root, test, settings.rootdir)
    return CassetteSpec(
        title=test,
        test=test,
        rootdir=settings.rootdir,
        path=path,
        named=name is not None,
        dialect=given.get("dialect"),
        volatile=settings.volatile if given.get("volatile") is None else _kinds(marker, given["volatile"]),
        ordered=bool(given.get("ordered", True)),
        installed=is_installed(item),
    )


def _kinds(marker: str, value: Any) -> frozenset[str]:
    if isinstance(value, bool):
        return frozenset(VOLATILE if value else ())
    kinds = value.replace(",", " ").split() if isinstance(value, str) else value
    if not isinstance(kinds, list | tuple | set | frozenset) or any(kind not in VOLATILE for kind in kinds):
        raise ConfigError(f"{marker}(volatile={value!r}): choose from {', '.join(VOLATILE)}.")
    return frozenset(kinds)


def fixture_path(
    settings: Settings,
    fixture: pytest.FixtureDef[Any],
    node: pytest.Item | pytest.Collector,
    item: pytest.Item,
) -> Path:
    """Return the cassette's path for a shared `fixture`, as `item` sets it up for the collector `node`."""
    file = _file_of(inspect.unwrap(fixture.func))
    inside = file.is_relative_to(settings.rootdir) and "site-packages" not in file.parts
    defined_in = file.relative_to(settings.rootdir).as_posix() if inside else fixture.func.__module__
    user = id_of(node)
    if fixture.scope == "session" or user.partition("::")[0] == defined_in:
        name = f"{user or defined_in}::{fixture.argname}"
    else:
        name = f"{user}::{file.parent.name}_{file.stem}_{fixture.argname}"
    params = "-".join(_params(fixture.argname, item))
    return paths.for_id(settings.cassette_dir / paths.FIXTURES, f"{name}[{params}]" if params else name)


def _file_of(function: Any) -> Path:
    """If the project has been moved, pytest's cached bytecode may still have the old path."""
    compiled = Path(inspect.getfile(function))
    loaded = Path(getattr(function, "__globals__", {}).get("__file__") or compiled)
    return loaded if loaded.name == compiled.name else compiled


def _params(name: str, item: pytest.Item) -> list[str]:
    """The parameters of a fixture and of all that it depends on."""
    callspec = getattr(item, "callspec", None)
    if callspec is None:
        return []
    definitions = compat.fixture_definitions(item)
    reached = [name]
    for argument in reached:
        reached += {a for fixture in definitions.get(argument, ()) for a in fixture.argnames} - set(reached)
    values = {key: callspec.params[key] for key in sorted(reached) if key in callspec.params}
    plain = str | int | float | None
    return [
        str(value if isinstance(value, plain) else callspec.indices[key]) for key, value in values.items()
    ]


def import_path(settings: Settings, node_id: str) -> Path:
    """Return the cassette's path for the import of the module `node_id`. An empty id means conftest files."""
    return paths.for_id(settings.cassette_dir / paths.IMPORTS, node_id or "conftest")
