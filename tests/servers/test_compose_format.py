"""Variables, `.env` files and compose files, as people write them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.servers.compose_format import expand, parse_compose, parse_dotenv, project_variables
from dbharness.servers.stack import PROJECT, projects_of

ENV = {"A": "a", "EMPTY": ""}
DOTENV = """\
# A comment, and a café.
export STAGE = dev  # another
NAME=shop-${STAGE}
LITERAL='${STAGE} # kept'
QUOTED="say \\"$STAGE\\"\\n\\$STAGE" # dropped
LINES='one
NOT_A_NAME=two'
COLON: a#b
A=from the file
USES_A=$A
"""


@pytest.mark.parametrize(
    ("text", "expanded"),
    [
        ("$A-${A}-$B.", "a-a-."),
        ("${EMPTY:-x} ${EMPTY-x} ${B-x}", "x  x"),
        ("${A:+x} ${EMPTY:+x} ${EMPTY+x} ${B+x}", "x  x "),
        ("${A:?set it}", "a"),
        ("${B:-${C:-$A}}!", "a!"),
        ("$$A $5 ${A:-", "$A $5 ${A:-"),
    ],
)
def test_variables_are_expanded(text, expanded):
    assert expand(text, ENV) == expanded


@settings(derandomize=True, deadline=None)
@given(st.text("${}:-+?A \\"))
def test_any_text_can_be_escaped_or_given_as_a_value(text):
    assert expand(text.replace("$", "$$"), ENV) == text
    assert parse_dotenv("B=${A}", {"A": text}) == {"B": text}


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_a_dotenv_file_is_read_in_any_encoding(tmp_path, encoding, newline):
    (tmp_path / ".env").write_text(DOTENV, encoding=encoding, newline=newline)
    assert project_variables(tmp_path, {"A": "a"}) == {
        "STAGE": "dev",
        "NAME": "shop-dev",
        "LITERAL": "${STAGE} # kept",
        "QUOTED": 'say "dev"\n$STAGE',
        "LINES": "one\nNOT_A_NAME=two",
        "COLON": "a#b",
        "A": "a",
        "USES_A": "a",
    }


@pytest.mark.parametrize(
    ("dotenv", "compose"),
    [("COMPOSE_PROJECT_NAME=shop-${STAGE}", "services: {}"), ("", '{"name": "shop-${OTHER:-${STAGE}}"}')],
)
def test_the_stacks_name_may_hold_variables(tmp_path, monkeypatch, dotenv, compose):
    for name in ("COMPOSE_PROJECT_NAME", "STAGE", "OTHER"):
        monkeypatch.delenv(name, raising=False)
    (tmp_path / ".env").write_text(f"STAGE=dev\n{dotenv}")
    (tmp_path / "compose.yaml").write_text(compose)
    assert projects_of(tmp_path, [{PROJECT: "shop-dev"}, {PROJECT: "shop-"}], {}) == {"shop-dev"}


def test_composes_tags_are_understood_and_an_error_quotes_no_line():
    assert parse_compose("a: !override [1]\nb: !reset []") == {"a": [1], "b": None}
    with pytest.raises(ValueError, match="line 2") as raised:
        parse_compose("a: 1\nb: secret: 2")
    assert "secret" not in str(raised.value)
