"""`dbharness init`: pytest's settings, the databases that it finds, and where its workflow installs from."""

import json
import shlex
import subprocess

import pytest
import yaml
from _pytest.config.findpaths import locate_config

from dbharness import installation
from dbharness.cli import init as init_module
from dbharness.cli import main

INI = "db_cassettes = all\ndb_deterministic = true\ndb_strict = true\n"
TOML = INI.replace("all", '"all"')
DOTTED = "".join(f"ini_options.{line}" for line in TOML.splitlines(keepends=True))
COMMIT = {"vcs_info": {"vcs": "git", "commit_id": "0a1b"}}


@pytest.fixture
def init(tmp_path, capsys, monkeypatch):
    """Writes the given files, runs the command, and returns what it printed."""
    monkeypatch.delenv("DATABASE_URL", raising=False)
    monkeypatch.setattr(init_module, "find_spec", lambda name: None)

    def run(files=(), folder="", status=0):
        for name, text in dict(files).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(text.encode())
        assert main(["init", str(tmp_path / folder)]) == status
        return "".join(capsys.readouterr())

    return run


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_new_project_gets_a_pytest_ini_and_a_second_run_changes_nothing(init, tmp_path):
    init({"tox.ini": "[tox]\n"})
    assert (tmp_path / "pytest.ini").read_text() == f"[pytest]\n{INI}"
    before = contents(tmp_path)
    assert "found  no database" in init()
    assert contents(tmp_path) == before


# The file, the text before the new lines, the new lines, and the text after them.
EDITS = [
    ("pytest.ini", "[pytest]  # ours\n", INI, "addopts =\n    -q\n"),
    (".pytest.ini", "# empty\n", f"\n[pytest]\n{INI}", ""),
    ("tox.ini", "[tox]\ndb_strict = no\n[pytest]\n", INI, "[flake8]\nx = 1"),
    ("setup.cfg", "[metadata]\nname = é\n[tool:pytest]", f"\n{INI}", ""),
    ("pytest.ini", "[pytest]\n", "db_deterministic = true\n", "db_strict = false\ndb_cassettes: marked\n"),
    ("pytest.toml", "[pytest]\n", TOML, "addopts = ['-q']\n"),
    ("pyproject.toml", "[tool.pytest-watcher]\nx = nan\n", f"\n[tool.pytest.ini_options]\n{TOML}", ""),
    ("pyproject.toml", '[ tool."pytest".ini_options ] # c\n', TOML, "[tool.ruff]\n"),
    ("pyproject.toml", "[tool.pytest]\n", TOML, "addopts = ['-q']\n"),
    ("pyproject.toml", "[tool.pytest]\n", DOTTED, "ini_options.addopts = '-q'\n"),
    ("pyproject.toml", "a = '''\n[tool.pytest.ini_options]\n'''\n[tool.pytest.ini_options]\n", TOML, ""),
]


@pytest.mark.parametrize(("bom", "ending"), [("", "\n"), ("", "\r\n"), ("\ufeff", "\r\n")])
@pytest.mark.parametrize(("name", "before", "added", "after"), EDITS)
def test_settings_are_added_and_no_other_byte_changes(
    init, tmp_path, name, before, added, after, bom, ending
):
    init({name: bom + (before + after).replace("\n", ending)})
    init()
    assert (tmp_path / name).read_bytes().decode() == bom + (before + added + after).replace("\n", ending)
    assert (tmp_path / "pytest.ini").exists() == (name == "pytest.ini")


@pytest.mark.parametrize(("name", "before", "added", "after"), EDITS)
def test_pytest_finds_the_added_settings_from_a_subfolder(init, tmp_path, name, before, added, after):
    init({name: before + after, "tests/test_it.py": ""})
    rootdir, path, settings, *_ = locate_config(tmp_path / "tests", [])
    assert (rootdir, path) == (tmp_path, tmp_path / name)
    assert {"db_cassettes", "db_deterministic", "db_strict"} <= settings.keys()


def test_a_file_above_the_project_is_edited_only_in_the_same_repository(init, tmp_path):
    assert "Add these lines" in init({"tox.ini": "[pytest]\n"}, "shop")
    assert (tmp_path / "tox.ini").read_text() == "[pytest]\n"
    init({".git/HEAD": ""}, "shop")
    assert (tmp_path / "tox.ini").read_text() == f"[pytest]\n{INI}"
    assert not (tmp_path / "shop" / "pytest.ini").exists()


def test_an_inline_table_is_left_to_the_user(init, tmp_path):
    text = "[tool.pytest]\nini_options = {addopts = '-q'}\n"
    assert '\n    db_cassettes = "all"\n' in init({"pyproject.toml": text})
    assert (tmp_path / "pyproject.toml").read_text() == text


def test_broken_settings_stop_the_command_before_it_writes(init, tmp_path):
    assert "pyproject.toml cannot be read" in init({"pyproject.toml": "[tool"}, status=1)
    assert list(contents(tmp_path)) == [tmp_path / "pyproject.toml"]


COMPOSE = """
services:
  db: {image: "postgis/postgis:17", environment: ["POSTGRES_DB=${NAME:-other}"], ports: !reset []}
  old: {image: mariadb, environment: {MARIADB_DATABASE: legacy}}
  cache: {image: "valkey/valkey:8"}
  empty:
"""
USER_ONLY = "services: {db: {image: postgis, environment: [POSTGRES_USER=u]}}"
DJANGO = """
raise SystemExit("This module must not be run.")
DATABASES = {"default": {"ENGINE": "django.db.backends.postgresql", "NAME": os.getenv("DB", "site")}}
"""


@pytest.mark.parametrize(
    ("files", "where", "expected"),
    [
        (
            {"compose.yaml": COMPOSE, ".env": "\ufeffNAME=shop # ours\r\n"},
            "'shop' (compose.yaml, service db, POSTGRES_DB)",
            [
                'PG_CONFIG.configure(databases=["shop"])',
                'MYSQL_CONFIG.configure(databases=["legacy"])',
                "REDIS_CONFIG.configure()",
            ],
        ),
        (
            {
                ".env": "export DATABASE_URL='mysql+pymysql://me:hunter2/@x@db/a%22b?ssl=1'",
                "compose.yml": "{",
            },
            "compose.yml is not valid YAML",
            ['MYSQL_CONFIG.configure(databases=["a\\"b"])'],
        ),
        (
            {".devcontainer/compose.yml": USER_ONLY},
            "'u' (.devcontainer/compose.yml, service db)",
            ['PG_CONFIG.configure(databases=["u"])'],
        ),
        (
            {"site/settings/base.py": DJANGO, "env/pyvenv.cfg": "", "env/settings.py": "U = 'mysql://h/no'"},
            "'site' (site/settings/base.py, line 3)",
            ['PG_CONFIG.configure(databases=["site"])'],
        ),
        (
            {"site/settings.py": DJANGO, "pytest.ini": "[pytest]\nDJANGO_SETTINGS_MODULE = site.settings"},
            "'site' (site/settings.py, line 3)",
            ['pytest_plugins = ["dbharness.plugin.django"]'],
        ),
    ],
)
def test_the_conftest_names_the_databases_that_were_found(init, tmp_path, files, where, expected):
    output = init(files)
    assert where in output
    assert "hunter2" not in output
    lines = (tmp_path / "conftest.py").read_text().splitlines()
    assert [line for line in lines if line and not line.startswith(("#", "from "))] == expected


def install_step(root):
    workflow = yaml.safe_load((root / ".github/workflows/replay.yml").read_text())
    return workflow["jobs"]["replay"]["steps"][2]["run"]


@pytest.mark.parametrize(
    ("record", "requirement"),
    [
        ({"url": "https://token@git.test/a.git?key=1", **COMMIT}, "NAME @ git+https://git.test/a.git@0a1b"),
        (
            {"url": "ssh://git:secret@git.test/a", "subdirectory": "b", **COMMIT},
            "NAME @ git+ssh://git@git.test/a@0a1b#subdirectory=b",
        ),
        ({"url": "ROOT/vendor/it%27s%20here", "dir_info": {}}, "./vendor/it's here[redis,xdist]"),
    ],
)
def test_the_workflow_installs_from_this_copys_origin(init, tmp_path, monkeypatch, record, requirement):
    text = json.dumps(record).replace("ROOT", tmp_path.as_uri())
    monkeypatch.setattr(installation, "_read_direct_url", lambda: text)
    init({".env": "CACHE=redis://localhost"})
    requirement = requirement.replace("NAME", "pytest-dbharness[redis,xdist]")
    assert shlex.split(install_step(tmp_path)) == ["pip", "install", requirement]


@pytest.mark.parametrize("record", ["", "[]", json.dumps({"url": "file:///elsewhere", **COMMIT})])
def test_without_a_usable_origin_the_workflow_fails_and_says_why(init, tmp_path, monkeypatch, record):
    monkeypatch.setattr(installation, "_read_direct_url", lambda: record)
    assert "The workflow fails until you edit it" in init()
    step = subprocess.run(["/bin/sh", "-c", install_step(tmp_path)], capture_output=True, env={"PATH": ""})
    assert (step.returncode, step.stderr) == (1, b"")
    assert b"where pytest-dbharness is installed from" in step.stdout


@pytest.mark.parametrize(
    ("record", "arguments"),
    [
        ({}, "'/path/to/pytest-dbharness[redis]'"),
        ({"url": "file:///a%20b", "dir_info": {"editable": True}}, "-e '/a b[redis]'"),
        ({"url": "https://me:pw@x.test/a.whl"}, "'pytest-dbharness[redis] @ https://x.test/a.whl'"),
    ],
)
def test_advice_to_add_an_extra_names_the_origin(monkeypatch, record, arguments):
    monkeypatch.setattr(installation, "_read_direct_url", lambda: json.dumps(record))
    assert installation.install_command("redis") == f"pip install {arguments}"


@pytest.mark.parametrize(
    ("where", "name", "flag", "prune"),
    [
        ("git", "replay", "--db-servers=none", "--check"),
        ("cache", "update", "--db-record=update", "--delete"),
    ],
)
def test_the_workflow_suits_where_the_cassettes_are_kept(tmp_path, where, name, flag, prune):
    assert main(["init", str(tmp_path), f"--cassettes={where}"]) == 0
    (workflow,) = (tmp_path / ".github/workflows").iterdir()
    commands = [
        step["run"] for step in yaml.safe_load(workflow.read_text())["jobs"][name]["steps"] if "run" in step
    ]
    assert f".github/workflows/{workflow.name} " in commands[0] or commands[0].startswith("pip install")
    assert commands[1:] == [f"pytest -n auto {flag} -o db_strict=true", f"dbharness cassettes prune {prune}"]
