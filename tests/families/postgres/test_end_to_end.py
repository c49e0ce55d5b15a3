"""Migrations and resets as a user meets them. The recipes are read from the manual."""

import re
from pathlib import Path

import pytest
from alembic import command
from alembic.config import Config

MANUAL = Path(__file__).parents[3] / "docs" / "migrations.md"
TWICE = """
import psycopg, pytest

@pytest.mark.parametrize("n", range(2))
def test_it(postgres_url, n):
    with psycopg.connect(postgres_url) as conn:
        assert conn.execute("INSERT INTO item (name) VALUES ('a') RETURNING id").fetchone() == (1,)
"""
MODELS = """
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

class Base(DeclarativeBase):
    pass

class Item(Base):
    __tablename__ = "item"
    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str]
"""


@pytest.fixture
def shop(project, site):
    """A project whose database has a name of its own, so that `site` clears up after it."""
    return project.uses("postgres")


def write_recipe(shop, site, heading):
    code = re.search(rf"## {heading}.*?```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)[1]
    shop.write("conftest.py", code.replace('["shop"]', f'["{site.name}"]'))
    shop.write("shop/__init__.py", "")


def write_counted_migration(shop, site, work, inputs=None):
    """Returns the file to which each run of the migration adds an x."""
    more = f", migrate_inputs={inputs!r}" if inputs else ""
    shop.write(
        "conftest.py",
        f"""
        import pathlib, psycopg
        from dbharness import PG_CONFIG

        def migrate(db_name, url):
            with open("runs.log", "a") as log:
                log.write("x")
            {work}

        PG_CONFIG.configure(databases=["{site.name}"], migrate=migrate{more})
        """,
    )
    return shop.path / "runs.log"


def test_migrations_run_once_for_all_workers_and_again_only_when_an_input_changes(shop, site):
    shop.write("schema.txt", "CREATE TABLE item (id serial, name text)")
    shop.write("test_it.py", TWICE)
    work = 'with psycopg.connect(url) as conn: conn.execute(pathlib.Path("schema.txt").read_text())'
    runs = write_counted_migration(shop, site, work, inputs=["schema.txt"])
    shop.run("-n2", "--dist=each").assert_outcomes(passed=4)
    shop.run().assert_outcomes(passed=2)
    assert runs.read_text() == "x"
    shop.write("schema.txt", "CREATE TABLE item (id bigserial, name text)")
    shop.run().assert_outcomes(passed=2)
    assert runs.read_text() == "xx"
    assert len(site.databases()) == 1


def test_a_broken_migration_fails_every_test_but_does_not_run_for_each(shop, site):
    shop.write("test_it.py", TWICE.replace("range(2)", "range(5)"))
    runs = write_counted_migration(shop, site, 'raise ValueError("no such revision")')
    result = shop.run("--tb=short")
    result.assert_outcomes(errors=5)
    assert len(re.findall(r"(?m)^E .*MigrationError: .*no such revision", result.stdout.str())) == 5
    assert runs.read_text() == "xx"


def test_fixtures_rows_an_open_transaction_and_a_kept_database(shop, site):
    shop.write(
        "conftest.py",
        f"""
        import psycopg, pytest
        from dbharness import PG_CONFIG

        PG_CONFIG.configure(databases=["{site.name}"])

        @pytest.fixture(scope="session")
        def conn(postgres_url):
            with psycopg.connect(postgres_url, autocommit=True) as conn:
                conn.execute("CREATE TABLE t AS SELECT 'session' who")
                yield conn
        """,
    )
    shop.write(
        "test_a.py",
        f"""
        import psycopg, pytest

        leaked = []

        @pytest.fixture(scope="module", autouse=True)
        def rows(conn):
            conn.execute("INSERT INTO t VALUES ('module')")

        def test_leaks(postgres_url):
            leaked.append(psycopg.connect(postgres_url))
            leaked[0].execute("TRUNCATE t")

        def test_{site.name}(conn):
            conn.execute("INSERT INTO t VALUES ('failed')")
            raise RuntimeError

        def test_after(conn):
            assert conn.execute("TABLE t").fetchall() == [("session",), ("module",)]
        """,
    )
    shop.write("test_b.py", "def test_it(conn): assert conn.execute('TABLE t').fetchall() == [('session',)]")
    result = shop.run("--db-keep-failed")
    result.assert_outcomes(passed=3, failed=1)
    result.stdout.fnmatch_lines(["*HarnessWarning*test_a.py::test_leaks*TRUNCATE t*"])
    kept = re.search(r"postgresql://\S+/(dbharness_kept_\w+)", result.stdout.str())[1]
    assert site.sql("TABLE t", kept) == [("session",), ("module",), ("failed",)]


def test_a_reader_left_open_does_not_hang_a_later_test_and_the_warning_names_its_own(shop, site):
    shop.write("schema.sql", "CREATE TABLE t (n int)")
    configure = f"PG_CONFIG.configure(databases=['{site.name}'], migrate='schema.sql')"
    shop.write("conftest.py", f"from dbharness import PG_CONFIG\n{configure}")
    shop.write(
        "test_it.py",
        """
        import psycopg, pytest

        leaked = []

        def test_leaks(postgres_url):
            leaked.append(psycopg.connect(postgres_url))
            leaked[0].execute("TABLE t")

        @pytest.mark.parametrize("statement", ["TABLE t", "ALTER TABLE t ADD m int", "TABLE t"])
        def test_later(postgres_url, statement):
            with psycopg.connect(postgres_url) as conn:
                conn.execute("SET lock_timeout = '30s'")
                conn.execute(statement)
        """,
    )
    result = shop.run()
    result.assert_outcomes(passed=4)
    result.stdout.fnmatch_lines(
        ["*HarnessWarning: test_it.py::test_leaks: *TABLE t. A later test had to wait*"]
    )


def test_the_create_all_recipe(shop, site):
    write_recipe(shop, site, "SQLAlchemy")
    shop.write("shop/models.py", MODELS)
    shop.write("test_it.py", TWICE)
    shop.run().assert_outcomes(passed=2)


def test_the_alembic_recipe_and_alembic_check(shop, site):
    write_recipe(shop, site, "Alembic")
    command.init(Config(shop.path / "alembic.ini"), str(shop.path / "alembic"))
    env = shop.path / "alembic" / "env.py"
    models = "from shop.models import Base\ntarget_metadata = Base.metadata"
    env.write_text(env.read_text().replace("target_metadata = None", models))
    shop.write("shop/models.py", MODELS)
    shop.write(
        "alembic/versions/one.py",
        """
        from alembic import op

        revision, down_revision = "one", None

        def upgrade():
            op.execute("CREATE TABLE item (id serial PRIMARY KEY, name varchar NOT NULL)")
        """,
    )
    shop.write("test_a.py", TWICE)
    shop.write(
        "test_b.py",
        """
        import sqlalchemy
        from alembic import command
        from alembic.config import Config

        def test_nothing_else_is_there(postgres_url):
            url = postgres_url.replace("postgresql://", "postgresql+psycopg://")
            config = Config("alembic.ini")
            config.set_main_option("sqlalchemy.url", url.replace("%", "%%"))
            command.check(config)
            inspector = sqlalchemy.inspect(sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool))
            assert inspector.get_schema_names() == ["information_schema", "public"]
            assert sorted(inspector.get_table_names()) == ["alembic_version", "item"]
        """,
    )
    shop.run().assert_outcomes(passed=3)


def test_an_async_alembic_project_a_flyway_folder_and_a_function_that_configures_logging(shop, site):
    command.init(Config(shop.path / "db/alembic.ini"), str(shop.path / "db/scripts"), template="async")
    env = shop.path / "db/scripts/env.py"
    own_url = f'config.set_main_option("sqlalchemy.url", "postgresql+asyncpg://localhost/{site.name}")'
    env.write_text(env.read_text().replace("target_metadata = None", f"target_metadata = None\n{own_url}"))
    shop.write(
        "db/scripts/versions/one.py",
        """
        from alembic import op

        revision, down_revision = "one", None

        def upgrade():
            op.execute("CREATE VIEW rate AS SELECT 10 AS n")
        """,
    )
    for version in (2, 10):
        shop.write(f"flyway/V{version}__rate.sql", f"CREATE OR REPLACE VIEW rate AS SELECT {version} AS n")
    shop.write(
        "conftest.py",
        f"""
        import logging.config, pathlib, psycopg
        from dbharness import PG_CONFIG

        def function(db_name, url):
            logging.config.fileConfig("db/alembic.ini")
            with psycopg.connect(url) as conn:
                conn.execute("CREATE VIEW rate AS SELECT 10 AS n")

        chosen = pathlib.Path("chosen.txt").read_text().strip()
        PG_CONFIG.configure(databases=["{site.name}"], migrate=function if chosen == "function" else chosen)
        """,
    )
    shop.write(
        "test_it.py",
        f"""
        import logging, psycopg

        log = logging.getLogger("shop")

        def test_it(caplog):
            with psycopg.connect("postgresql://localhost/{site.name}") as conn:
                assert conn.execute("TABLE rate").fetchall() == [(10,)]
            log.warning("hello")
            assert "hello" in caplog.messages
        """,
    )
    for chosen in ("db/alembic.ini", "flyway", "function"):
        shop.write("chosen.txt", chosen)
        shop.run().assert_outcomes(passed=1)


def test_the_django_recipe(shop, site):
    write_recipe(shop, site, "Django")
    shop.write(
        "shop/settings.py",
        f"""
        INSTALLED_APPS = ["django.contrib.contenttypes", "django.contrib.auth", "shop"]
        ENGINE = "django.db.backends.postgresql"
        DATABASES = {{"default": {{"ENGINE": ENGINE, "NAME": "{site.name}", "HOST": "localhost"}}}}
        """,
    )
    shop.write("shop/migrations/__init__.py", "")
    shop.write(
        "test_it.py",
        """
        import pytest
        from django.contrib.auth.models import Permission, User

        @pytest.mark.parametrize("n", range(2))
        def test_it(n):
            assert User.objects.create(username="ann").id == 1
            assert Permission.objects.all().delete()[0] > 0
        """,
    )
    shop.run().assert_outcomes(passed=2)


def test_a_login_starts_only_when_the_reset_is_over(shop, site):
    shop.write(
        "schema.sql", "CREATE TABLE t (n int); CREATE AGGREGATE total (int) (sfunc = int4pl, stype = int)"
    )
    shop.write(
        "test_it.py",
        f"""
        import psycopg, pytest
        from dbharness import PG_CONFIG

        PG_CONFIG.configure(databases=["{site.name}"], migrate="schema.sql")
        DAMAGE = ["ALTER DATABASE {{}} SET work_mem = '77MB'", "DROP AGGREGATE total (int)"]

        @pytest.mark.parametrize("damage", [*DAMAGE, *DAMAGE, "SELECT"])
        def test_it(damage):
            with psycopg.connect("dbname={site.name}") as conn:
                assert conn.execute("SHOW work_mem").fetchone() != ("77MB",)
                assert conn.execute("SELECT total(n) FROM t").fetchone() == (None,)
                conn.execute("INSERT INTO t VALUES (1)")
                conn.execute(damage.format(conn.info.dbname))
        """,
    )
    shop.run().assert_outcomes(passed=5)
