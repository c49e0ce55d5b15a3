"""The spellings of the ini keys that hold lists. Each is read as it seems, or refused."""

import random
from types import SimpleNamespace

import pytest

from dbharness.plugin import list_settings


def ini(text):
    """A config in which every key has this text, split into lines as pytest does it."""
    lines = text
    if isinstance(text, str):
        lines = [line.strip() for line in text.split("\n") if line.strip()]
    return SimpleNamespace(getini=lambda key: lines)


def scrubbed(text):
    return list_settings.scrub_keys(ini(text), ["db_scrub_keys"], patched=["MyDriver"])


@pytest.mark.parametrize(
    "text",
    [
        "token password",
        "token, password",
        "token,password,",
        "token\npassword",
        "\"token\" 'password'",
        '"token, password"',
        'token, "password"',
        "token password  # note: it's x",
        "# note: x\ntoken\npassword",
        '["token", "password"]',
        "[token, password]  # both",
        '[\n"token",\n"password",\n]',
        "- token\n- password",
    ],
)
def test_the_ordinary_spellings_of_two_names(text):
    assert scrubbed(text) == {"": ("token", "password")}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Redis: api-key user.token", {"redis": ("api-key", "user.token")}),
        ("PostgreSQL:pin\npsycopg : token", {"postgres": ("pin", "token")}),
        ('mariadb: ["a", "b"]\nvalkey: c', {"mysql": ("a", "b"), "redis": ("c",)}),
        ('["a", "postgres: b, c"]', {"": ("a",), "postgres": ("b", "c")}),
        ('redis: "session:token"', {"redis": ("session:token",)}),
        ('postgres: "auth.token" "@key"', {"postgres": ("auth.token", "@key")}),
        ('"api key"', {"": ("api", "key", "api key")}),
        ('mysql: "api key"', {"mysql": ("api", "key", "api key")}),
        ("ADBC_driver_snowflake: a", {"adbc_driver_snowflake": ("a",)}),
        ("other.dbapi: a\nmydriver: b", {"other.dbapi": ("a",), "MyDriver": ("b",)}),
    ],
)
def test_prefixes_and_unusual_names(text, expected):
    assert scrubbed(text) == expected


def test_a_prefix_may_be_any_module_that_defines_connect(tmp_path, monkeypatch):
    (tmp_path / "own_driver.py").write_text("raise SystemExit\ndef connect(): ...")
    monkeypatch.syspath_prepend(tmp_path)
    assert scrubbed("own_driver: token") == {"own_driver": ("token",)}


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("token; password", "Separate whole names"),
        ("token ; password", "Separate whole names"),
        ("token|password", "Separate whole names"),
        ("*token*", "adbc_scrubber"),
        ('"*token*"', "adbc_scrubber"),
        ('"token', "Separate whole names"),
        ("“token”", "Separate whole names"),
        ("postgres: a, mysql: b", "a new line for each prefix"),
        ('"postgres: a, mysql: b"', "a new line for each prefix"),
        ("postgres: users.password", "without its table"),
        ("postgress: token", "Use postgres, mysql, redis or an ADBC module"),
        ("sqlalchemy: token", "Use postgres"),
        ("session:token", "give one part"),
    ],
)
def test_anything_else_is_refused_with_its_line(line, remedy):
    with pytest.raises(pytest.UsageError, match=remedy) as caught:
        scrubbed(f"fine\n{line}")
    assert f"db_scrub_keys has the line {line!r}" in str(caught.value)


def test_a_toml_list_must_hold_strings():
    with pytest.raises(pytest.UsageError, match="give a list of strings"):
        scrubbed(["token", ["password"]])


def test_no_punctuation_makes_a_name_disappear():
    generator = random.Random(1)
    accepted = 0
    for _ in range(3000):
        marks = ["".join(generator.choices(" ,,;\"'[]()|=*\n\t", k=generator.randint(0, 2))) for _ in "abc"]
        text = f"{marks[0]}token{marks[1] or ' '}password{marks[2]}"
        try:
            names = scrubbed(text)[""]
        except pytest.UsageError:
            continue
        accepted += 1
        assert {"token", "password"} <= set(names), text
    assert accepted > 100


def test_a_dialect_holds_for_a_module_with_or_without_dbapi():
    found = list_settings.dialects(ini('"Snowflake"  # ours\nadbc_driver_sqlite: sqlite,'), [])
    assert found == {
        "": ("snowflake",),
        "adbc_driver_sqlite": ("sqlite",),
        "adbc_driver_sqlite.dbapi": ("sqlite",),
    }


@pytest.mark.parametrize("line", ["snowflak", "sqlite, duckdb", "sqlit: sqlite", "adbc_driver_sqlite:"])
def test_a_dialect_that_would_do_nothing_is_refused(line):
    with pytest.raises(pytest.UsageError, match="adbc_dialect has the line"):
        list_settings.dialects(ini(line), [])


def test_module_names():
    assert list_settings.module_names(ini('["a.dbapi", "b"] # c'), "key") == ("a.dbapi", "b")
    for line in ("adbc-driver-sqlite", "true", "a;b"):
        with pytest.raises(pytest.UsageError, match="is not a name"):
            list_settings.module_names(ini(line), "key")
