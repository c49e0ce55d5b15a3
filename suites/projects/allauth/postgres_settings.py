"""allauth's own test settings, on Postgres. The harness supplies the server."""

from tests.projects.account_only.settings import *  # noqa: F403

DATABASES = {"default": {"ENGINE": "django.db.backends.postgresql", "NAME": "allauth", "USER": "postgres"}}
