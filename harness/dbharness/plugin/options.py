"""Flags, environment variables and ini keys. A flag beats the environment, which beats the ini file."""

from __future__ import annotations

import importlib.util
import os
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from dbharness.settings import PerDriver, Settings

FAMILIES = ("postgres", "mysql", "redis", "rabbitmq", "cassandra")
MODES = ("none", "once", "new_episodes", "all", "off", "verify")
SERVERS = ("auto", "url", "compose", "docker", "local", "none")
VOLATILE = ("uuid", "timestamp")

MARKERS = (
    "adbc_cassette(name=None, *, dialect=None, volatile=None, ordered=True): record and replay the test's "
    "database traffic",
    "db_live: always run on real servers; skipped under --db-servers=none",
    "db_main_worker: run on the main xdist worker",
    "db_node_mutex: run while no other test runs on this machine",
    "dagz_main_worker: the same as db_main_worker",
    "dagz_node_mutex: the same as db_node_mutex",
)

_LISTS = {
    "db_volatile": f"kinds of value that may differ at replay: {', '.join(VOLATILE)}",
    "adbc_auto_patch": "ADBC driver modules whose connect() is recorded and replayed",
    "adbc_dialect": "the SQL dialect: `name`, or `driver: name`",
    "adbc_scrub_keys": "parameters to keep out of cassettes: `names`, or `driver: names`",
    "adbc_scrub_result_keys": "result columns and JSON keys to keep out of cassettes",
}


def pytest_addoption(parser: pytest.Parser, pluginmanager: pytest.PytestPluginManager) -> None:
    _refuse_rival(pluginmanager)
    group = parser.getgroup("dbharness", "databases and cassettes")
    group.addoption(
        "--adbc-record", metavar="MODE", help=f"{', '.join(MODES)} (default: none, which replays)"
    )
    group.addoption("--db-servers", metavar="SOURCE", help=f"{', '.join(SERVERS)} (default: auto)")
    group.addoption(
        "--db-reuse", action="store_true", help="keep the servers that this run starts for the next"
    )
    group.addoption(
        "--db-keep-failed", action="store_true", help="keep a copy of each failed test's database"
    )
    parser.addini("adbc_record_mode", "the default for --adbc-record", default="none")
    parser.addini("db_servers", "the default for --db-servers", default="auto")
    parser.addini("db_reuse", "the default for --db-reuse", type="bool", default=False)
    parser.addini("db_cassettes", "which tests are on cassette: marked (default) or all", default="marked")
    parser.addini("adbc_cassette_dir", "where cassettes are, from the rootdir", default="tests/cassettes")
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


def _refuse_rival(manager: pytest.PytestPluginManager) -> None:
    """Both define --adbc-record, so pytest would stop with a traceback from argparse."""
    loaded = any(getattr(p, "__name__", "").startswith("pytest_adbc_replay.") for p in manager.get_plugins())
    loads = not (manager.is_blocked("adbc-replay") or os.environ.get("PYTEST_DISABLE_PLUGIN_AUTOLOAD"))
    if loaded or (loads and importlib.util.find_spec("pytest_adbc_replay") and _is_installed_rival()):
        raise pytest.UsageError(
            "pytest-adbc-replay and pytest-dbharness are both installed, and have the same flags and "
            "fixtures. dbharness replays its cassettes: "
            "pip uninstall pytest-adbc-replay (or pass -p no:dbharness)."
        )


def _is_installed_rival() -> bool:
    from importlib.metadata import entry_points

    return any(point.module.startswith("pytest_adbc_replay") for point in entry_points(group="pytest11"))


def _flag(config: pytest.Config, name: str) -> str | None:
    # A conftest.py calls configure() before pytest has filled in config.option.
    return getattr(config.option, name, None) or getattr(config.known_args_namespace, name, None)


def _choose(valid: tuple[str, ...], *given: tuple[str, object]) -> str:
    where, value = next(((where, value) for where, value in given if value), ("", valid[0]))
    if value not in valid:
        raise pytest.UsageError(f"{where} is {value!r}; choose from {', '.join(valid)}.")
    return str(value)


def _words(config: pytest.Config, key: str) -> tuple[str, ...]:
    return tuple(" ".join(config.getini(key)).replace(",", " ").split())


def check(config: pytest.Config) -> tuple[str, str, str, frozenset[str]]:
    """The mode, the servers, which tests are on cassette, and the volatile kinds; or a `UsageError`."""

    def ini(key: str) -> tuple[str, object]:
        return f"The ini key {key}", config.getini(key)

    try:
        config.getini("db_reuse")
    except (ValueError, TypeError, pytest.UsageError) as error:
        raise pytest.UsageError(f"The ini key db_reuse: {error}; choose from true, false.") from None
    from_environment = "DBHARNESS_SERVERS", os.environ.get("DBHARNESS_SERVERS")
    return (
        _choose(MODES, ("--adbc-record", _flag(config, "adbc_record")), ini("adbc_record_mode")),
        _choose(SERVERS, ("--db-servers", _flag(config, "db_servers")), from_environment, ini("db_servers")),
        _choose(("marked", "all"), ini("db_cassettes")),
        frozenset(
            _choose(VOLATILE, ("A kind in db_volatile", x))
            for x in _words(config, "db_volatile")
            if x != "none"
        ),
    )


def _per_driver(config: pytest.Config, key: str) -> PerDriver:
    from dbharness.settings import PerDriver

    words: dict[str, tuple[str, ...]] = {}
    for line in config.getini(key):
        driver, _, rest = line.rpartition(":")
        words[driver.strip()] = (*words.get(driver.strip(), ()), *rest.split())
    return PerDriver(words)


def settings_of(config: pytest.Config) -> Settings:
    from dbharness.settings import Settings

    mode, servers, cassettes, volatile = check(config)
    images = {family: config.getini(f"db_{family}_image") for family in FAMILIES}
    for name, value in os.environ.items():
        if name.startswith("DBHARNESS_") and name.endswith("_IMAGE") and value:
            images[name.removeprefix("DBHARNESS_").removesuffix("_IMAGE").lower()] = value
    return Settings(
        rootdir=config.rootpath,
        cassette_dir=config.rootpath / (config.getini("adbc_cassette_dir") or "tests/cassettes"),
        mode=mode,
        servers=servers,
        reuse=bool(_flag(config, "db_reuse") or config.getini("db_reuse")),
        keep_failed=bool(_flag(config, "db_keep_failed")),
        all_on_cassette=cassettes == "all",
        volatile=volatile,
        images={family: image for family, image in images.items() if image},
        auto_patch=_words(config, "adbc_auto_patch"),
        dialect=_per_driver(config, "adbc_dialect"),
        scrub_keys=_per_driver(config, "adbc_scrub_keys"),
        scrub_result_keys=_per_driver(config, "adbc_scrub_result_keys"),
        differentiator_keys=_words(config, "adbc_cassette_differentiator_keys"),
    )
