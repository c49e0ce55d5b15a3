"""Django's migrations and models are part of a cassette's baseline, and key the cached template."""

import shutil

SETTINGS = """
    SECRET_KEY = "x"
    INSTALLED_APPS = ["django.contrib.contenttypes", "shop", "notes"]
    DEFAULT_AUTO_FIELD = "django.db.models.AutoField"
    DATABASES = {"default": {"ENGINE": "django.db.backends.postgresql", "NAME": "app"}}
"""
MODELS = """
    from django.db import models

    class Item(models.Model):
        name = models.TextField()
"""
FIRST = """
    from django.db import migrations, models

    def count(apps, editor):
        with open("builds", "a") as file:
            file.write("x")

    class Migration(migrations.Migration):
        operations = [
            migrations.CreateModel("Item", [("id", models.AutoField(primary_key=True)), ("name", models.TextField())]),
            migrations.RunPython(count),
        ]
"""  # noqa: E501
UNIQUE = """
    from django.db import migrations, models

    class Migration(migrations.Migration):
        dependencies = [("shop", "0001_initial")]
        operations = [migrations.AlterField("Item", "name", models.TextField(unique=True))]
"""
TESTS = """
    import os
    from django.test import TestCase
    from shop.models import Item

    EDITED = os.environ.get("EDITED", "").split()

    def test_two_of_a_name(db):
        Item.objects.create(name="tea")
        Item.objects.create(name="tea")

    def test_sends_nothing(db):
        pass

    class Shelf(TestCase):
        @classmethod
        def setUpTestData(cls):
            cls.item = Item.objects.create(name="gin" if "class" in EDITED else "rum")

        def test_a(self):
            assert Item.objects.get().name == self.item.name

        def test_b(self):
            Item.objects.create(name="mate" if "b" in EDITED else "milk")
            assert Item.objects.count() == 2

        def test_c(self):
            assert Item.objects.filter(name="rum" if "c" in EDITED else "beer").count() < 2
            assert Item.objects.count() == 1
"""


def test_update_follows_migrations_and_classes_and_the_template_is_kept(project, neighbours, tmp_path):
    project.uses("postgres").ini(
        DJANGO_SETTINGS_MODULE="settings", pythonpath=".", db_cassettes="all", db_strict="true"
    )
    project.write("conftest.py", 'pytest_plugins = ["dbharness.plugin.django"]')
    project.write("settings.py", SETTINGS)
    for package in ("shop", "shop/migrations", "notes"):
        project.write(f"{package}/__init__.py", "")
    project.write("shop/models.py", MODELS)
    project.write("notes/models.py", MODELS)
    project.write("shop/migrations/0001_initial.py", FIRST)
    project.write("test_it.py", TESTS)

    def how(edited):
        return {"env": {**neighbours, "EDITED": edited}, "plugins": ["django"]}

    def update(edited, *args):
        return project.run("--db-record=update", *args, **how(edited))

    def builds():
        return len((project.path / "builds").read_text())

    update("").assert_outcomes(passed=5)
    update("b").stdout.fnmatch_lines(["dbharness: * replayed, 1 recorded, 0 live, 0 misses", "*= 5 passed*"])
    assert builds() == 1
    update("b class", "--create-db").assert_outcomes(passed=5)
    assert builds() == 2
    update("b class c").assert_outcomes(passed=5)
    assert builds() == 2

    # The hash is the same in another folder and with other line endings.
    copy = shutil.copytree(project.path, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    for file in copy.rglob("*.py"):
        file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    project.replay(copy, "--db-record=update", **how("b class c")).assert_outcomes(passed=5)

    project.write("notes/models.py", MODELS.replace("TextField()", "TextField(unique=True)"))
    result = project.replay("-k", "two_of", **how(""))
    result.stdout.fnmatch_lines(["E *the migrations of postgres/test_app have changed*"])
    project.write("notes/models.py", MODELS)
    project.write("shop/migrations/0002_unique.py", UNIQUE)
    result = update("b class c")
    result.assert_outcomes(passed=4, failed=1)
    result.stdout.fnmatch_lines(["E *IntegrityError*"])
