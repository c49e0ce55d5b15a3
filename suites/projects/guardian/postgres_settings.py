"""guardian's own test settings, on Postgres. The harness supplies the server."""

from guardian.testapp.testsettings import *  # noqa: F403

DATABASES = {"default": {"ENGINE": "django.db.backends.postgresql", "NAME": "guardian", "USER": "postgres"}}
# The default hasher is slow by design. This one is quick, and draws a random salt too.
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
