"""The tokens, the lexemes and the splitter of MySQL agree on what is quoted and what is a comment."""

import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.sql.mysql import statements
from dbharness.sql.mysql.lexer import scan, tokens
from dbharness.sql.mysql.splitter import extents

SOUP = st.lists(st.sampled_from([*"'\"`\\;#-*/ax1@ \n\r\x01\xa0", "--", "/*", "*/"]), max_size=25).map(
    "".join
)


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(SOUP)
def test_all_three_find_the_same_semicolons(text):
    semicolons = [token.start for token in tokens(text) if token.text == ";"]
    assert [lexeme.start for lexeme in scan(text) if lexeme.text == ";"] == semicolons
    found = list(extents(text, backslash_escapes=True))
    assert all(end in semicolons or end == len(text) for _, end in found)
    assert not any(start <= offset < end for offset in semicolons for start, end in found)


@pytest.mark.parametrize(
    ("sql", "expected"),
    [("t.*/* it's */ a", ["t", ".", "*", "a"]), ("/*!50000 a */ * b", ["a", "*", "b"])],
)
def test_only_a_versioned_comment_has_a_closing_mark(sql, expected):
    assert [token.text for token in tokens(sql)] == expected


@pytest.mark.parametrize(
    ("sql", "first"),
    [("--x\nCOMMIT; COMMIT", "--x\nCOMMIT"), ("USE a\nDO 1; COMMIT", "USE a\nDO 1")],
)
def test_the_proxy_does_not_accept_the_syntax_of_the_client(sql, first):
    assert statements.split(sql, True) == [first, "COMMIT"]


@pytest.mark.parametrize("piece", ["/* ", "/*M!999999 ", "/*+ ", "/*!1 */", "'", "-"])
def test_lexing_takes_linear_time(piece):
    """A quadratic lexer would need minutes."""
    text = piece * 50_000
    started = time.process_time()
    for found in (tokens(text), scan(text), extents(text, backslash_escapes=True)):
        list(found)
    assert time.process_time() - started < 5
