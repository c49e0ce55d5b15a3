import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.faults.shop import write_shop
from tests.servers.conftest import runtime_dir  # noqa: F401


@pytest.fixture
def shop(project):
    write_shop(project.path)
    return project


@pytest.fixture
def launch(project):
    """Starts pytest in a process group of its own, and does not wait. Its output goes to `output`."""
    runs = []

    def start(folder, *arguments, env):
        # A background job inherits SIGINT as ignored, and Python would leave it so.
        main = "import signal as s, pytest; s.signal(s.SIGINT, s.default_int_handler); exit(pytest.main())"
        with (folder / "output").open("w") as output:
            run = subprocess.Popen(
                [sys.executable, "-c", main, "-pdbharness", "-pxdist", *arguments],
                cwd=folder,
                env={**os.environ, **env, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        runs.append(run)
        return run

    yield start
    for run in runs:
        if run.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
            run.wait()
