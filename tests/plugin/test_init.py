"""`dbharness init` and pytest's settings."""

import pytest

from dbharness.cli import main


def test_a_new_project_gets_a_pytest_ini(tmp_path):
    (tmp_path / "pyproject.toml").write_text("[project]\nname = 'shop'\n[tool.pytest-watcher]\n")
    assert main(["init", str(tmp_path)]) == 0
    assert (tmp_path / "pytest.ini").read_text() == "[pytest]\ndb_cassettes = all\ndb_deterministic = true\n"


@pytest.mark.parametrize(
    ("name", "text", "line"),
    [
        ("shop/.pytest.ini", "", "db_cassettes = all"),
        ("shop/tox.ini", "[tox]\n[pytest]\n", "db_cassettes = all"),
        ("shop/setup.cfg", "[tool:pytest]\n", "db_cassettes = all"),
        ("shop/pyproject.toml", "[tool.pytest.ini_options]\n", 'db_cassettes = "all"'),
        ("pyproject.toml", "[tool.pytest]\n", 'db_cassettes = "all"'),
    ],
)
def test_a_project_with_settings_is_told_what_to_add(tmp_path, capsys, name, text, line):
    (tmp_path / "shop").mkdir()
    (tmp_path / name).write_text(text)
    assert main(["init", str(tmp_path / "shop")]) == 0
    assert f"{name}:\n    {line}\n    db_deterministic = true\n" in capsys.readouterr().out
    assert not (tmp_path / "shop" / "pytest.ini").exists()
    assert (tmp_path / name).read_text() == text
