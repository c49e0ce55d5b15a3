"""A Django project with logins, caches and a data migration that makes random values."""

import shutil

SETTINGS = """
    from django.core.management.utils import get_random_secret_key

    SECRET_KEY = get_random_secret_key()
    SITE_ID = 1
    INSTALLED_APPS = [f"django.contrib.{app}" for app in ("auth", "contenttypes", "sessions", "sites")]
    INSTALLED_APPS += ["shop"]
    DATABASES = {"default": {"ENGINE": "django.db.backends.postgresql", "NAME": "app"}}
    PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
"""
MIGRATION = """
    import uuid
    from django.db import migrations

    def seed(apps, editor):
        apps.get_model("auth", "Group").objects.create(name=str(uuid.uuid4()))

    class Migration(migrations.Migration):
        dependencies = [("auth", "__latest__")]
        operations = [migrations.RunPython(seed)]
"""
COUNTED = """
    from django.contrib.auth.models import Group
    from django.contrib.contenttypes.models import ContentType
    from django.test import TestCase

    class Warm(TestCase):
        @classmethod
        def setUpTestData(cls):
            ContentType.objects.get_for_model(Group)

        def test_the_class_has_filled_the_cache(self):
            with self.assertNumQueries(0):
                ContentType.objects.get_for_model(Group)

    def test_no_one_else_has(db, django_assert_num_queries):
        with django_assert_num_queries(1):
            ContentType.objects.get_for_model(Group)
"""
TESTS = """
    import pytest
    from django.contrib.auth.models import Group
    from django.contrib.sites.models import Site
    from django.core.cache import cache

    @pytest.fixture(scope="module")
    def configured():
        cache.set("currency", "EUR")

    @pytest.mark.parametrize("name", ["ann", "bob"])
    def test_login(client, django_user_model, configured, name):
        django_user_model.objects.create_user(name, password="secret")
        assert client.login(username=name, password="secret")
        assert Site.objects.get_current().domain == "example.com"
        assert cache.get("currency") == "EUR"
        assert cache.add("visited", name)
        assert Group.objects.get()
"""


def django_project(project, neighbours, **ini):
    project.uses("postgres").ini(DJANGO_SETTINGS_MODULE="settings", pythonpath=".", **ini)
    project.write("settings.py", SETTINGS)
    project.write("shop/__init__.py", "")
    project.write("shop/migrations/__init__.py", "")
    project.write("shop/migrations/0001_seed.py", MIGRATION)
    project.write("conftest.py", 'pytest_plugins = ["dbharness.plugin.django"]')
    project.write("test_counted.py", COUNTED)
    return {"env": neighbours, "plugins": ["django"]}


def test_logins_and_caches_replay_alone_and_record_the_same_bytes(project, neighbours):
    how = django_project(project, neighbours, db_cassettes="all", db_deterministic="true")
    project.write("test_it.py", TESTS)
    project.record(**how).assert_outcomes(passed=4)
    project.replay("-k", "bob or no_one_else", **how).assert_outcomes(passed=2)
    first = project.cassettes()
    shutil.rmtree(project.path / "tests" / "cassettes")
    project.record("test_it.py", "test_counted.py", **how).assert_outcomes(passed=4)
    tests = {name: content for name, content in project.cassettes().items() if name.startswith("test_")}
    assert len(tests) >= 3
    assert tests.items() <= first.items()


def test_a_live_run_keeps_the_content_types_that_a_class_has_looked_up(project, neighbours):
    project.run(**django_project(project, neighbours)).assert_outcomes(passed=2)
