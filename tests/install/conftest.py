import sys

import pytest

from tests.install.tools import LOCKED, ROOT, run


@pytest.fixture(scope="session")
def neighbours(tmp_path_factory):
    """The environment in which a run can load the plugins of the `neighbours` group."""
    folder = tmp_path_factory.mktemp("neighbours")
    where = ("--python", sys.executable, "--target", folder)
    run("uv", "pip", "install", *where, *LOCKED, "--no-deps", "--group=neighbours", "coverage", cwd=ROOT)
    return {"PYTHONPATH": str(folder)}
