"""What `migrate="alembic.ini"` hashes, which driver it picks, and what it refuses. No server is needed."""

import logging
import os
import shutil
import sys

import pytest
from alembic import command
from alembic.config import Config

from dbharness.errors import ConfigError, MigrationError
from dbharness.families.alembic.project import AlembicProject
from dbharness.families.alembic.upgrade import sqlalchemy_url, upgrade

INI = "[alembic]\nscript_location = migrations\n"
URL = "postgresql://me:p%25w@127.0.0.1:1/draft"


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def inputs(root, config="alembic.ini"):
    """Return the files whose change changes the hash."""
    names = []
    for path in sorted(path for path in root.rglob("*") if path.is_file()):
        before = AlembicProject(root, config).key()
        path.write_text(path.read_text() + "\n# changed\n")
        if AlembicProject(root, config).key() != before:
            names.append(path.relative_to(root).as_posix())
    return names


def test_the_inputs_are_the_scripts_and_what_the_revisions_import(tmp_path):
    wanted = {
        "alembic.ini": INI + "version_locations = migrations/versions, %(here)s/more",
        "migrations/env.py": "import shop.views",
        "migrations/sql/view.sql": "",
        "migrations/versions/one.py": "def upgrade():\n    from shop import enums",
        "more/two.py": "",
        "shop/__init__.py": "",
        "shop/colors.py": "",
        "shop/enums.py": "from .colors import RED",
    }
    others = ["shop/views.py", "migrations/README", "migrations/__pycache__/env.pyc", "pyproject.toml"]
    write(tmp_path, wanted | dict.fromkeys(others, ""))
    assert inputs(tmp_path) == list(wanted)


@pytest.mark.parametrize(
    ("config", "text", "scripts"),
    [
        ("db/alembic.ini", INI, "db/migrations"),
        ("db/alembic.ini", INI, "migrations"),
        ("db/alembic.ini", "[alembic]\r\nScript_Location = %(here)s/m\r\n", "db/m"),
        ("alembic.ini", "[alembic]\nscript_location = shop.db:m", "src/shop/db/m"),
        ("alembic.ini", "[alembic]\nscript_location = .", "."),
        ("pyproject.toml", "[tool.alembic]\nscript_location = '%(here)s/m'", "m"),
    ],
)
def test_where_the_scripts_are(tmp_path, config, text, scripts):
    root = tmp_path / "100% here"
    write(root, {config: text, f"{scripts}/env.py": "", f"{scripts}/versions/a.py": "", "test_a.py": ""})
    assert AlembicProject(root, config).scripts == root / scripts
    changing = inputs(root, config)
    assert os.path.normpath(f"{scripts}/versions/a.py") in changing
    assert "test_a.py" not in changing
    shutil.copytree(root, tmp_path / "moved")
    assert AlembicProject(tmp_path / "moved", config).key() == AlembicProject(root, config).key()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[pytest]", "sets no script_location"),
        (INI.encode(), "there is no env.py"),
        (INI.encode("utf-8-sig"), "without a byte-order mark"),
        (INI.encode("utf-16"), "Save it as UTF-8"),
        (b"script_location = x", "not a valid ini file"),
    ],
)
def test_a_bad_configuration_is_refused(tmp_path, content, message):
    (tmp_path / "alembic.ini").write_bytes(content)
    with pytest.raises(ConfigError, match=message):
        AlembicProject(tmp_path, "alembic.ini")


@pytest.mark.parametrize(
    ("configured", "env", "given", "expected"),
    [
        ("driver://x", "", "postgresql://h/d", "postgresql+psycopg2://h/d"),
        ("postgresql+psycopg://%(user)s@x", "", "postgresql://h/d", "postgresql+psycopg://h/d"),
        (
            "",
            "create_async_engine(u)",
            "postgresql://h/d?sslmode=allow",
            "postgresql+asyncpg://h/d?ssl=allow",
        ),
        ("sqlite+aiosqlite://", "# create_async_engine(u)", "mysql://h/d", "mysql+pymysql://h/d"),
        ("", "e = async_engine_from_config(c)", "mysql://h/d", "mysql+aiomysql://h/d"),
    ],
)
def test_the_driver(tmp_path, configured, env, given, expected):
    write(tmp_path, {"alembic.ini": f"{INI}sqlalchemy.url = {configured}", "migrations/env.py": env})
    assert str(sqlalchemy_url(AlembicProject(tmp_path, "alembic.ini"), given)) == expected


def test_an_env_py_that_connects_elsewhere_writes_nothing_and_leaves_the_process_as_it_was(tmp_path):
    command.init(Config(tmp_path / "alembic.ini"), str(tmp_path / "migrations"))
    env = tmp_path / "migrations/env.py"
    elsewhere = 'config = context.config\nconfig.set_main_option("sqlalchemy.url", "sqlite:///real.db")'
    env.write_text(env.read_text().replace("config = context.config", elsewhere))

    def state():
        return os.getcwd(), list(sys.path), list(logging.root.handlers), logging.getLogger("alembic").level

    before = state()
    with pytest.raises(
        MigrationError, match=r"connected to sqlite:///real\.db, which is not the test database"
    ):
        upgrade(AlembicProject(tmp_path, "alembic.ini"), "shop", URL)
    assert (tmp_path / "real.db").read_bytes() == b""
    assert state() == before


def test_an_env_py_that_does_not_migrate_is_an_error(tmp_path):
    write(tmp_path, {"alembic.ini": INI, "migrations/env.py": ""})
    with pytest.raises(MigrationError, match="without calling"):
        upgrade(AlembicProject(tmp_path, "alembic.ini"), "shop", URL)
