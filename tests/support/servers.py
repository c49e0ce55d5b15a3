"""The servers that the harness's own tests run against.

One is `DBHARNESS_<FAMILY>_URL` if that is set, else it comes from the harness's own sources.
The workers of the outer run share it.
"""

import importlib
import os
import secrets
from pathlib import Path
from unittest import mock

from dbharness.families import runtime
from dbharness.servers.pool import ServerPool
from dbharness.servers.url import parse_url

ROOT = Path(__file__).parents[2]


def recipe_of(family):
    return importlib.import_module(f"dbharness.families.{family}.recipe").RECIPE


class LiveServers:
    def __init__(self, only_local=False):
        # A copy: `project` clears variables, and pytester moves HOME, where Docker keeps its settings.
        self._environ = environ = dict(os.environ)
        images = {name.split("_")[1].lower(): environ[name] for name in environ if _is_image(name)}
        run_id = "suite-" + (environ.get("PYTEST_XDIST_TESTRUNUID") or secrets.token_hex(16))
        choice = environ.get("DBHARNESS_SERVERS") or "auto"
        if only_local and choice != "local":
            choice, run_id = "local", f"{run_id}-local"
        self._only_local = only_local
        self._pool = ServerPool(choice, ROOT, run_id, images, False, print)
        self._pool.join()
        self._servers = {}

    def get(self, family):
        if family not in self._servers:
            self._servers[family] = self._find(recipe_of(family))
        return self._servers[family]

    def _find(self, recipe):
        url = self._environ.get(recipe.url_variable)
        if url and not self._only_local:
            return parse_url(recipe, url)
        with mock.patch.dict(os.environ, self._environ, clear=True), runtime.bypass():
            return self._pool.get(recipe)

    def close(self):
        self._pool.close()


def _is_image(name):
    return name.startswith("DBHARNESS_") and name.endswith("_IMAGE")
