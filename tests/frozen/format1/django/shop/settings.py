SECRET_KEY = "only for tests"
INSTALLED_APPS = ["django.contrib.contenttypes", "django.contrib.auth", "shop"]
DEFAULT_AUTO_FIELD = "django.db.models.AutoField"
ROOT_URLCONF = "shop.urls"
STATIC_URL = "/static/"
_REAL = {"ENGINE": "django.db.backends.postgresql", "NAME": "shop", "HOST": "127.0.0.1", "PORT": 1}
DATABASES = {
    "default": {**_REAL},
    "replica": {**_REAL, "TEST": {"MIRROR": "default"}},
    "archive": {"ENGINE": "django.db.backends.sqlite3", "NAME": "archive.db"},
}
