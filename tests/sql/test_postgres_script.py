from hypothesis import given, settings
from hypothesis import strategies as st

from dbharness.sql.postgres.script import split

quick = settings(derandomize=True, max_examples=200, deadline=None, database=None)
noise = st.lists(st.sampled_from([*";'\"\\$()\n é", "--", "/*", "*/", "$a$", "begin atomic", "end"])).map(
    "".join
)
pieces = st.one_of(
    noise.map(lambda text: "'" + text.replace("'", "''") + "'"),
    noise.map(lambda text: "E'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"),
    noise.map(lambda text: '"' + text.replace('"', '""') + '"'),
    noise.map(lambda text: f"$tag${text}$tag$"),
    noise.map(lambda text: f"/* /* {text.replace('*', '')} */ ; */"),
    noise.map(lambda text: "--" + text.replace("\n", "") + "\n"),
    st.sampled_from(["a$b$", "$1", "(x; y)", "case", "end", "begin"]),
)
statements = st.lists(pieces, max_size=4).map(lambda parts: " ".join(["SELECT", *parts]))


@quick
@given(st.lists(statements, max_size=4))
def test_joined_statements_come_apart_with_their_lines(originals):
    found = list(split("".join(f"{text};\n" for text in originals)))
    assert [statement.text for statement in found] == originals
    lines = [1 + sum(text.count("\n") + 1 for text in originals[:n]) for n in range(len(originals))]
    assert [statement.line for statement in found] == lines


@quick
@given(st.lists(st.one_of(noise, st.text(), st.just("copy t from stdin;"))).map("".join))
def test_any_text_gives_statements_that_are_part_of_it(text):
    assert all(statement.text and statement.text in text for statement in split(text))
