"""Run Simple JWT's tests on MySQL. Their own conftest file configures Django for SQLite."""

import pymysql
from django.conf import LazySettings

pymysql.install_as_MySQLdb()

DATABASES = {"default": {"ENGINE": "django.db.backends.mysql", "NAME": "simplejwt", "USER": "root"}}
original_configure = LazySettings.configure


def configure(self, **options):
    original_configure(self, **options | {"DATABASES": DATABASES})


LazySettings.configure = configure
