"""A small Django project, with the set-up that the manual gives."""

import re
import secrets
import shutil
from pathlib import Path

import pytest

from tests.support.programs import needs_mysqlclient
from tests.support.servers import ROOT


@pytest.fixture
def site(project):
    shutil.copytree(Path(__file__).with_name("django_site"), project.path, dirs_exist_ok=True)
    manual = (ROOT / "docs" / "django.md").read_text()
    project.write("conftest.py", re.search(r"```python\n(.*?)```", manual, re.S)[1])
    project.ini(DJANGO_SETTINGS_MODULE="shop.settings", python_files="check_*.py", pythonpath=".")
    return project


@pytest.mark.parametrize(
    ("family", "engine"),
    [("postgres", "postgresql"), pytest.param("mysql", "mysql", marks=needs_mysqlclient)],
)
def test_live_recorded_and_replayed(site, neighbours, family, engine):
    env = {**neighbours, "ENGINE": f"django.db.backends.{engine}", "NAME": f"shop_{secrets.token_hex(4)}"}
    how = {"env": env, "plugins": ["django", "randomly"]}
    site.uses(family).run("-n2", "--adbc-record=off", "--randomly-seed=1", **how).assert_outcomes(passed=9)
    # This test needs the database while pytest-django blocks access to it.
    site.record("check_shop.py::test_the_url_fixture", **how).assert_outcomes(passed=1)
    site.record("--randomly-seed=2", **how).assert_outcomes(passed=9)
    site.replay("-n2", "--randomly-seed=3", **how).assert_outcomes(passed=9)
    site.write("shop/urls.py", (site.path / "shop/urls.py").read_text().replace(".count()", ".last().id"))
    site.replay("-k", "in_a_transaction", **how).assert_outcomes(failed=2)
