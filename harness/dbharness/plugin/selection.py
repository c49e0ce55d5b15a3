"""Which tests are on cassette, and which cassette is whose."""

from __future__ import annotations

import inspect
import os
from pathlib import Path
from typing import Any

import pytest

from dbharness.cassette import paths
from dbharness.cassette.tape import Label
from dbharness.errors import ConfigError
from dbharness.plugin.options import VOLATILE
from dbharness.settings import Settings

_ARGUMENTS = ("name", "dialect", "volatile", "ordered")


def id_of(item: pytest.Item) -> str:
    """The node id, without the group that `--dist loadgroup` appends."""
    if getattr(item.config.option, "loadgroup", False) and item.get_closest_marker("xdist_group"):
        return item.nodeid.rpartition("@")[0] or item.nodeid
    return item.nodeid


def fixtures_of(item: pytest.Item) -> list[str]:
    return getattr(item, "fixturenames", [])


def is_on_cassette(item: pytest.Item, settings: Settings) -> bool:
    if item.get_closest_marker("db_live"):
        return False
    asked = "adbc_connect" in fixtures_of(item) or "adbc_replay" in fixtures_of(item)
    return settings.all_on_cassette or asked or item.get_closest_marker("adbc_cassette") is not None


def label_of(item: pytest.Item, settings: Settings) -> Label:
    """A test's cassette. Raises `ConfigError` for a marker that cannot be used."""
    test = id_of(item)
    mark = item.get_closest_marker("adbc_cassette")
    given = dict(mark.kwargs) if mark else {}
    if mark and (len(mark.args) + ("name" in given) > 1 or given.keys() - set(_ARGUMENTS)):
        wrong = (
            ", ".join([*map(repr, mark.args[1:]), *sorted(given.keys() - set(_ARGUMENTS))]) or "a second name"
        )
        raise ConfigError(f"adbc_cassette does not take {wrong}; choose from {', '.join(_ARGUMENTS)}.")
    name = mark.args[0] if mark and mark.args else given.get("name")
    if not isinstance(name, str | os.PathLike | None) or not isinstance(given.get("dialect"), str | None):
        raise ConfigError("adbc_cassette takes its name and its dialect as strings.")
    root = settings.cassette_dir
    return Label(
        title=test,
        test=test,
        rootdir=settings.rootdir,
        path=paths.for_id(root, test, settings.rootdir)
        if name is None
        else paths.for_name(root, os.fspath(name)),
        named=name is not None,
        dialect=given.get("dialect"),
        volatile=settings.volatile if given.get("volatile") is None else _kinds(given["volatile"]),
        ordered=bool(given.get("ordered", True)),
    )


def _kinds(value: Any) -> frozenset[str]:
    if isinstance(value, bool):
        return frozenset(VOLATILE if value else ())
    kinds = value.replace(",", " ").split() if isinstance(value, str) else value
    if not isinstance(kinds, list | tuple | set | frozenset) or any(kind not in VOLATILE for kind in kinds):
        raise ConfigError(f"adbc_cassette(volatile={value!r}): choose from {', '.join(VOLATILE)}.")
    return frozenset(kinds)


def fixture_path(
    settings: Settings,
    fixture: pytest.FixtureDef[Any],
    node: pytest.Item | pytest.Collector,
    item: pytest.Item,
) -> Path:
    """The cassette of a shared fixture, as `item` sets it up for the module, class or session `node`."""
    file = Path(inspect.getfile(inspect.unwrap(fixture.func)))
    inside = file.is_relative_to(settings.rootdir) and "site-packages" not in file.parts
    home = file.relative_to(settings.rootdir).as_posix() if inside else fixture.func.__module__
    if fixture.scope == "session" or node.nodeid.partition("::")[0] == home:
        name = f"{node.nodeid or home}::{fixture.argname}"
    else:
        name = f"{node.nodeid}::{file.parent.name}_{file.stem}_{fixture.argname}"
    params = "-".join(_params(fixture.argname, item))
    return paths.for_id(settings.cassette_dir / paths.FIXTURES, f"{name}[{params}]" if params else name)


def _params(name: str, item: pytest.Item) -> list[str]:
    """The parameters of a fixture and of all that it depends on."""
    callspec = getattr(item, "callspec", None)
    if callspec is None:
        return []
    definitions = item._fixtureinfo.name2fixturedefs  # type: ignore[attr-defined]
    reached = [name]
    for argument in reached:
        reached += {a for fixture in definitions.get(argument, ()) for a in fixture.argnames} - set(reached)
    values = {key: callspec.params[key] for key in sorted(reached) if key in callspec.params}
    plain = str | int | float | None
    return [
        str(value if isinstance(value, plain) else callspec.indices[key]) for key, value in values.items()
    ]


def import_path(settings: Settings, node_id: str) -> Path:
    """The cassette of what a test module, or with no id the conftest files, send while being imported."""
    return paths.for_id(settings.cassette_dir / paths.IMPORTS, node_id or "conftest")
