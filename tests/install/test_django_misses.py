"""In a Django TestCase, a miss fails only its own test, and never replaces that test's own failure."""

import pytest

TESTS = """
    import os
    from django.contrib.auth.models import Group
    from django.db import transaction
    from django.test import TestCase

    CHANGED = bool(os.environ.get("CHANGED"))

    class Groups(TestCase):
        @classmethod
        def setUpTestData(cls):
            Group.objects.create(name="class")

        def test_1_misses(self):
            Group.objects.create(name="first")
            with transaction.atomic():
                Group.objects.create(name="second")
                Group.objects.create(name="changed" if CHANGED else "same")

        def test_2_fails_by_itself(self):
            with transaction.atomic():
                Group.objects.create(name="first")
                self.assertFalse(CHANGED)
            Group.objects.create(name="second")

        def test_3_passes(self):
            Group.objects.create(name="other")
            assert Group.objects.count() == 2

    def test_fails_by_itself(db):
        assert not CHANGED
        Group.objects.create(name="first")

    def test_passes(db):
        Group.objects.create(name="first")
"""


@pytest.mark.parametrize(("family", "engine"), [("postgres", "postgresql"), ("mysql", "mysql")])
def test_a_miss_in_a_class(project, neighbours, family, engine):
    if family == "mysql":
        pytest.importorskip("MySQLdb")
    project.ini(DJANGO_SETTINGS_MODULE="settings", pythonpath=".", db_cassettes="all")
    project.write("conftest.py", 'pytest_plugins = ["dbharness.plugin.django"]')
    project.write("test_it.py", TESTS)
    project.write(
        "settings.py",
        f"""
        INSTALLED_APPS = ["django.contrib.auth", "django.contrib.contenttypes"]
        DATABASES = {{"default": {{"ENGINE": "django.db.backends.{engine}", "NAME": "misses"}}}}
        """,
    )
    project.uses(family).record(env=neighbours, plugins=["django"]).assert_outcomes(passed=5)
    result = project.replay(env={**neighbours, "CHANGED": "1", "COLUMNS": "200"}, plugins=["django"])
    result.assert_outcomes(passed=2, failed=3)
    # On MySQL, Django checks no constraints after a test, so one that fails at once has sent nothing.
    replayed = 4 if family == "postgres" else 3
    result.stdout.fnmatch_lines([f"dbharness: {replayed} replayed, 0 recorded, 0 live, 1 miss"])
    result.stdout.fnmatch_lines(["FAILED *test_1_misses - *CassetteMissError*", "FAILED *itself - Assert*"])
