"""A Django project that requires psycopg2 stays on it in its tests."""

import pytest

from dbharness.plugin.django_driver import requires_only_psycopg2

COMPILED = "psycopg==3.2\n    # via pytest-dbharness\npsycopg-binary==3.2\n    # via psycopg\npsycopg2==2.9\n"


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("requirements.txt", "Django\nPsycopg2-Binary==2.9  # not psycopg yet\n", True),
        ("requirements/dev.txt", COMPILED, True),
        ("pyproject.toml", 'dependencies = ["psycopg2", "pytest-dbharness[psycopg]"]', True),
        ("Pipfile", 'psycopg2_binary = "*"', True),
        ("requirements.txt", "psycopg2\npsycopg[binary]>=3\n", False),
        ("pyproject.toml", 'dependencies = ["types-psycopg2"]\nmodule = ["psycopg2.*"]', False),
        ("README.md", "psycopg2", False),
    ],
)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_the_driver_is_read_from_the_requirements(tmp_path, name, text, expected, encoding, newline):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text(text, encoding=encoding, newline=newline)
    assert requires_only_psycopg2(tmp_path) is expected
