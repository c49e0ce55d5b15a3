import subprocess

from tests.servers.machine import ENVIRON
from tests.support.servers import ROOT

LOCKED = ("--constraint", ROOT / "requirements.lock")
# From before any test moved HOME, where the installers keep their settings and caches.
CLEAN = {k: v for k, v in ENVIRON.items() if not k.startswith(("DBHARNESS_", "PYTEST_", "PYTHONPATH"))}


def run(*command, cwd=None, env=None, status=0):
    done = subprocess.run(command, cwd=cwd, env=CLEAN | (env or {}), capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr
