import socket
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.errors import ConfigError, ServerError
from dbharness.servers.recipe import Recipe
from dbharness.servers.server import Server
from dbharness.servers.url import parse_url
from tests.support.servers import recipe_of

POSTGRES = recipe_of("postgres")


@pytest.mark.parametrize(
    ("family", "written", "meant"),
    [
        ("postgres", "postgres://db", "postgresql://postgres@db:5432"),
        ("postgres", " postgresql+psycopg://u:p%40@db:1/x\n", "postgresql://u:p%40@db:1/x"),
        (
            "postgres",
            "postgresql://u:p@ss@[::1]/x?sslmode=require",
            "postgresql://u:p%40ss@[::1]:5432/x?sslmode=require",
        ),
        ("postgres", "postgresql:///x?host=/run/PG&port=7&user=me", "postgresql://me@%2Frun%2FPG:7/x"),
        ("mysql", "mariadb://:secret@db", "mysql://root:secret@db:3306"),
        ("redis", "rediss://:secret@db/0", "rediss://:secret@db:6379/0"),
    ],
)
def test_the_usual_forms_are_understood(family, written, meant):
    assert parse_url(recipe_of(family), written).url == meant


@pytest.mark.parametrize(
    ("url", "complaint"),
    [
        ("postgersql://u:hunter2@db", "must start with postgresql:// or postgres://"),
        ("u:hunter2@db:5432", "must start with"),
        ("postgresql://u:hunter2", "no valid host and port"),
        ("postgresql://u:hunter2@db:99999", "no valid host and port"),
        ("postgresql://u:hunter2/x@db", "percent-encode"),
        ("postgresql://u:12/hunter2@db", "percent-encode"),
        ("postgresql://u:12#hunter2@db", "percent-encode"),
        ("postgresql://u:12?hunter2@db", "percent-encode"),
        ("postgresql://u:hunter2@/x", "names no host"),
    ],
)
def test_a_mistyped_url_gives_one_line_without_the_password(url, complaint):
    with pytest.raises(ConfigError, match=rf"\ADBHARNESS_POSTGRES_URL .*{complaint}.*\Z") as caught:
        parse_url(POSTGRES, url)
    assert "hunter2" not in str(caught.value)


@settings(derandomize=True, deadline=None)
@given(
    host=st.sampled_from(["db", "::1", "/run/My Sockets"]),
    user=st.text(min_size=1),
    password=st.text(),
    database=st.text(),
    option=st.text(min_size=1),
)
def test_a_servers_url_names_that_server(host, user, password, database, option):
    server = Server("postgres", "postgresql", host, 1, user, password, "url", database, {"options": option})
    assert parse_url(POSTGRES, server.url) == server


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text("a1:/@?#[]%=&²℀ "))
def test_any_text_is_a_server_or_a_config_error(rest):
    try:
        server = parse_url(POSTGRES, f"postgresql://{rest}")
    except ConfigError:
        return
    assert server.host
    assert 0 < server.port < 65536


@pytest.mark.parametrize("family", ["postgres", "mysql", "redis"])
def test_a_given_server_is_used_and_a_wrong_password_is_not_waited_out(
    live_servers, pools, monkeypatch, family
):
    recipe, live = recipe_of(family), live_servers.get(family)
    monkeypatch.setenv(recipe.url_variable, live.url)
    pool = pools("auto")
    assert pool.get(recipe) == replace(live, source="url")
    assert pool.used() == [f"{family}: url ({live.host}:{live.port})"]
    with pytest.raises(ServerError, match="not the harness's to restart"):
        pool.restart(recipe)

    monkeypatch.setenv(recipe.url_variable, replace(live, password="hunter2").url)
    with pytest.raises(ServerError, match=rf"refuses the login.*\nCheck {recipe.url_variable}") as caught:
        pools("auto", run="wrong").get(recipe)
    assert "hunter2" not in str(caught.value)


def test_a_port_that_accepts_and_stays_silent_does_not_hang(pools, monkeypatch):
    monkeypatch.setattr("dbharness.servers.source.PROBE_TIMEOUT", 0.3)
    monkeypatch.setenv("DBHARNESS_START_TIMEOUT", "0.1")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("DBHARNESS_MYSQL_URL", f"mysql://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(ServerError, match=r"took no login within 0\.1 s: it does not answer"):
            pools("url").get(recipe_of("mysql"))


def test_a_run_waits_once_for_each_outage(pools, monkeypatch):
    monkeypatch.setenv("DBHARNESS_START_TIMEOUT", "0.3")
    recipe, pool, other = Recipe("toy", "toy", 1), pools("url"), pools("url")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = listener.getsockname()
        monkeypatch.setenv("DBHARNESS_TOY_URL", f"toy://127.0.0.1:{address[1]}")
        pool.get(recipe)
    for _ in range(2):
        with pytest.raises(ServerError, match=r"took no login within 0\.3 s: "):
            pool.check(recipe)
        with pytest.raises(ServerError, match="took no login: "):
            other.check(recipe)
        with socket.create_server(address):
            other.check(recipe)
