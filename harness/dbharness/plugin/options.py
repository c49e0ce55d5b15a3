"""Flags, environment variables and ini keys. A flag beats the environment, which beats the ini file.

Some settings have two names: a plain one, and an older one with `adbc` in it. Either may be used. Where both
are set, the command line beats the ini file, and two values from the same place must agree.
"""

from __future__ import annotations

import importlib.util
import os
import re
import shlex
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import pytest

from dbharness.plugin import list_settings

if TYPE_CHECKING:
    from dbharness.settings import Settings

FAMILIES = ("postgres", "mysql", "redis", "rabbitmq", "cassandra")
MODES = ("none", "once", "new_episodes", "all", "off", "verify", "update")
SERVERS = ("auto", "url", "compose", "docker", "local", "none")
VOLATILE = ("uuid", "timestamp")

RECORD_FLAGS = ("--db-record", "--adbc-record")
CHECK_FOLDER_FLAG = "--db-check-folder"
"""Makes a run the replay of `--db-check`. The two runs exchange files in the folder that it names."""

MARKERS = (
    "db_cassette(name=None, *, dialect=None, volatile=None, ordered=True): record and replay the test's "
    "database traffic",
    "adbc_cassette(name=None, *, dialect=None, volatile=None, ordered=True): the same as db_cassette",
    "db_live: always run on real servers; skipped under --db-servers=none",
    "db_main_worker: run on the main xdist worker",
    "db_node_mutex: run while no other test runs on this machine",
    "dagz_main_worker: the same as db_main_worker",
    "dagz_node_mutex: the same as db_node_mutex",
)

_LISTS = {
    "db_live": "patterns of node ids: these tests always run on real servers, as if they had the marker",
    "db_recorded_clock": "patterns of node ids: under db_deterministic, these tests get a recorded clock",
    "db_volatile": f"kinds of value that may differ at replay: {', '.join(VOLATILE)}",
    "adbc_auto_patch": "ADBC driver modules whose connect() is recorded and replayed",
    "adbc_dialect": "the SQL dialect: `name`, or `driver: name`",
    "db_scrub_keys": "parameters to keep out of cassettes: `names`, or `driver: names`",
    "db_scrub_result_keys": "result columns and JSON keys to keep out of cassettes",
    "adbc_scrub_keys": "the same as db_scrub_keys",
    "adbc_scrub_result_keys": "the same as db_scrub_result_keys",
}


_SEPARATOR = re.compile(r",\s|,$|\s#|\.py[,\s]")


class _Default(str):
    """An ini key's default. Its class tells it from the same text in the ini file."""


def pytest_addoption(parser: pytest.Parser, pluginmanager: pytest.PytestPluginManager) -> None:
    """Add the flags and the ini keys."""
    _refuse_adbc_replay(pluginmanager)
    group = parser.getgroup("dbharness", "databases and cassettes")
    group.addoption(
        *RECORD_FLAGS,
        dest="adbc_record",
        metavar="MODE",
        help=f"{', '.join(MODES)} (default: none, which replays)",
    )
    group.addoption("--db-servers", metavar="SOURCE", help=f"{', '.join(SERVERS)} (default: auto)")
    group.addoption(
        "--db-reuse", action="store_true", help="keep the servers that this run starts for the next"
    )
    group.addoption(
        "--db-keep-failed", action="store_true", help="keep a copy of each failed test's database"
    )
    parser.addini("db_record", "the default for --db-record", default=_Default("none"))
    parser.addini("adbc_record_mode", "the same as db_record", default=_Default("none"))
    parser.addini("db_servers", "the default for --db-servers", default="auto")
    parser.addini("db_reuse", "the default for --db-reuse", type="bool", default=False)
    parser.addini("db_cassettes", "which tests are on cassette: marked (default) or all", default="marked")
    cassette_dir = _Default("tests/cassettes")
    parser.addini("db_cassette_dir", "where cassettes are, from the rootdir", default=cassette_dir)
    parser.addini("adbc_cassette_dir", "the same as db_cassette_dir", default=cassette_dir)
    parser.addini(
        "db_deterministic",
        "make randomness, the clock and the process's identity the same in recording and in replay",
        type="bool",
        default=False,
    )
    parser.addini("db_strict", "fail a test for what is otherwise only reported", type="bool", default=False)
    parser.addini("db_clock_start", "the ISO date or time at which the clock of db_deterministic starts")
    parser.addini(
        "adbc_cassette_differentiator_keys",
        "connect() arguments that tell apart the drivers behind one ADBC module",
        type="linelist",
        default=["driver"],
    )
    for name, text in _LISTS.items():
        parser.addini(name, text, type="linelist")
    for family in FAMILIES:
        parser.addini(f"db_{family}_image", f"the image for a {family} container")


def _refuse_adbc_replay(manager: pytest.PytestPluginManager) -> None:
    """Refuse to run beside pytest-adbc-replay. Both define --adbc-record, which argparse does not allow."""
    loaded = any(getattr(p, "__name__", "").startswith("pytest_adbc_replay.") for p in manager.get_plugins())
    loads = not (manager.is_blocked("adbc-replay") or os.environ.get("PYTEST_DISABLE_PLUGIN_AUTOLOAD"))
    if loaded or (loads and importlib.util.find_spec("pytest_adbc_replay") and _is_adbc_replay_installed()):
        raise pytest.UsageError(
            "pytest-adbc-replay and pytest-dbharness are both installed, and have the same flags and "
            "fixtures. dbharness replays its cassettes: "
            "pip uninstall pytest-adbc-replay (or pass -p no:dbharness)."
        )


def _is_adbc_replay_installed() -> bool:
    from importlib.metadata import entry_points

    return any(point.module.startswith("pytest_adbc_replay") for point in entry_points(group="pytest11"))


def _flag(config: pytest.Config, name: str) -> str | None:
    # A conftest.py calls configure() before pytest has filled in config.option.
    return getattr(config.option, name, None) or getattr(config.known_args_namespace, name, None)


def _choose(valid: tuple[str, ...], *given: tuple[str, object]) -> str:
    """Return the first value that is set, or else the first valid one. Each comes with where it was set."""
    for where, value in given:
        if not value:
            continue
        if value not in valid:
            raise pytest.UsageError(f"{where} is {value!r}; choose from {', '.join(valid)}.")
        return str(value)
    return valid[0]


def _ini(config: pytest.Config, key: str, remedy: str) -> Any:
    """The key's value. If it has the wrong type, the error ends with `remedy`."""
    try:
        return config.getini(key)
    except (ValueError, TypeError, pytest.UsageError) as error:
        raise pytest.UsageError(f"The ini key {key}: {error}; {remedy}.") from None


def _switch(config: pytest.Config, key: str) -> bool:
    return bool(_ini(config, key, "choose from true, false"))


def _patterns(config: pytest.Config, key: str) -> tuple[str, ...]:
    remedy = "give patterns of node ids, one a line"
    patterns = tuple(_ini(config, key, remedy))
    for pattern in patterns:
        # These read as a switch, and would match no test without a word.
        if not isinstance(pattern, str) or pattern.lower() in ("true", "false"):
            raise pytest.UsageError(f"The ini key {key} has {pattern!r}; {remedy}, or * for every test.")
        # Outside a test's parameters no node id has these, so the pattern would match no test either.
        if pattern.startswith(("'", '"', "[")) or _SEPARATOR.search(pattern.partition("[")[0]):
            raise pytest.UsageError(
                f"The ini key {key} has {pattern!r}; {remedy}, with no commas, quotes or comments."
            )
    return patterns


def _clock_start(config: pytest.Config) -> int | None:
    """`db_clock_start` in whole seconds since 1970, or `None` if it is not set."""
    remedy = "give an ISO date or time from 1970 on, such as 2026-12-01 or 2026-12-01T12:00:00Z"
    text = _ini(config, "db_clock_start", remedy)
    if not text:
        return None
    refusal = pytest.UsageError(f"The ini key db_clock_start is {text!r}; {remedy}.")
    try:
        start = datetime.fromisoformat(text)
    except (ValueError, TypeError):
        raise refusal from None
    if start.tzinfo is None:
        start = start.replace(tzinfo=UTC)
    if start.timestamp() < 0:
        raise refusal
    return int(start.timestamp())


def _agreed(values: dict[str, str]) -> tuple[str, str]:
    """The name and value of a setting that was given under one or both of its names."""
    if len(set(values.values())) > 1:
        both = " and ".join(f"{name} is {value!r}" for name, value in values.items())
        raise pytest.UsageError(f"{both}, but they are two names of one setting. Remove one of them.")
    return next(iter(values.items()))


def _ini_with_two_names(config: pytest.Config, *keys: str) -> tuple[str, str]:
    """The key that decides the setting, and its value. The value is empty if neither key is set."""
    values = {key: config.getini(key) for key in keys}
    overridden = {text.partition("=")[0] for text in config.known_args_namespace.override_ini or ()}
    from_command_line = {key: value for key, value in values.items() if key in overridden}
    from_file = {key: value for key, value in values.items() if value and not isinstance(value, _Default)}
    return _agreed(from_command_line or from_file or {keys[0]: ""})


def _record_flags(arguments: Sequence[object]) -> dict[str, str]:
    """The last value that the arguments give to each of the record flags."""
    words = [str(argument) for argument in arguments]
    values = {}
    for word, following in zip(words, [*words[1:], ""], strict=False):
        flag, equals, value = word.partition("=")
        if flag in RECORD_FLAGS:
            values[flag] = value if equals else following
    return values


def _mode(config: pytest.Config) -> str:
    if mode := _flag(config, "adbc_record"):
        # pytest has kept the last value of either flag, which is right unless one place gives two values.
        flags = (
            _record_flags(config.invocation_params.args)
            or _record_flags(shlex.split(os.environ.get("PYTEST_ADDOPTS", "")))
            or _record_flags(config.getini("addopts"))
        )
        flag = _agreed(flags)[0] if flags else RECORD_FLAGS[0]
        return _choose(MODES, (flag, mode))
    key, mode = _ini_with_two_names(config, "db_record", "adbc_record_mode")
    return _choose(MODES, (f"The ini key {key}", mode))


def _cassette_dir(config: pytest.Config) -> str:
    return _ini_with_two_names(config, "db_cassette_dir", "adbc_cassette_dir")[1] or "tests/cassettes"


def _servers(config: pytest.Config) -> str:
    return _choose(
        SERVERS,
        ("--db-servers", _flag(config, "db_servers")),
        ("DBHARNESS_SERVERS", os.environ.get("DBHARNESS_SERVERS")),
        ("The ini key db_servers", config.getini("db_servers")),
    )


def _all_on_cassette(config: pytest.Config) -> bool:
    return _choose(("marked", "all"), ("The ini key db_cassettes", config.getini("db_cassettes"))) == "all"


def _volatile(config: pytest.Config) -> frozenset[str]:
    kinds = [kind for kind in list_settings.words(config, "db_volatile") if kind != "none"]
    return frozenset(_choose(VOLATILE, ("A kind in db_volatile", kind)) for kind in kinds if kind)


def _auto_patch(config: pytest.Config) -> tuple[str, ...]:
    return list_settings.module_names(config, "adbc_auto_patch")


def _differentiator_keys(config: pytest.Config) -> tuple[str, ...]:
    return list_settings.argument_names(config, "adbc_cassette_differentiator_keys")


def _scrub_keys(config: pytest.Config, name: str) -> dict[str, tuple[str, ...]]:
    return list_settings.scrub_keys(config, [f"db_{name}", f"adbc_{name}"], _auto_patch(config))


def _images(config: pytest.Config) -> dict[str, str]:
    images = {family: config.getini(f"db_{family}_image") for family in FAMILIES}
    for name, value in os.environ.items():
        if name.startswith("DBHARNESS_") and name.endswith("_IMAGE") and value:
            images[name.removeprefix("DBHARNESS_").removesuffix("_IMAGE").lower()] = value
    return {family: image for family, image in images.items() if image}


def check(config: pytest.Config) -> None:
    """Raise `pytest.UsageError` if a setting of `config` cannot be used.

    This runs before any conftest file, where the same error would come with a traceback.
    """
    for key in ("db_reuse", "db_deterministic", "db_strict"):
        _switch(config, key)
    for key in ("db_live", "db_recorded_clock"):
        _patterns(config, key)
    for name in ("scrub_keys", "scrub_result_keys"):
        _scrub_keys(config, name)
    _clock_start(config)
    _cassette_dir(config)
    _mode(config)
    _servers(config)
    _all_on_cassette(config)
    _volatile(config)
    _differentiator_keys(config)
    list_settings.dialects(config, _auto_patch(config))


def settings_of(config: pytest.Config) -> Settings:
    """Return the settings of the pytest run `config`, or raise `pytest.UsageError`."""
    from dbharness.settings import DEFAULT_CLOCK_START, PerDriver, Settings

    check(config)
    clock_start = _clock_start(config)
    return Settings(
        rootdir=config.rootpath,
        cassette_dir=config.rootpath / _cassette_dir(config),
        mode=_mode(config),
        servers=_servers(config),
        reuse=bool(_flag(config, "db_reuse") or config.getini("db_reuse")),
        keep_failed=bool(_flag(config, "db_keep_failed")),
        all_on_cassette=_all_on_cassette(config),
        volatile=_volatile(config),
        images=_images(config),
        auto_patch=_auto_patch(config),
        dialect=PerDriver(list_settings.dialects(config, _auto_patch(config))),
        scrub_keys=PerDriver(_scrub_keys(config, "scrub_keys")),
        scrub_result_keys=PerDriver(_scrub_keys(config, "scrub_result_keys")),
        differentiator_keys=_differentiator_keys(config),
        strict=_switch(config, "db_strict"),
        deterministic=_switch(config, "db_deterministic"),
        recorded_clock=_patterns(config, "db_recorded_clock"),
        clock_start=DEFAULT_CLOCK_START if clock_start is None else clock_start,
    )
