"""Run a user's suite on a private server that plays the developer's own and is also the harness's."""

import os
import socket
from contextlib import closing, contextmanager
from pathlib import Path

from dbharness.servers.pool import ServerPool
from tests.support.servers import recipe_of


@contextmanager
def private_server(family):
    run_id = f"system-{family}-{os.getpid()}"
    with closing(ServerPool("local", Path(__file__).parent, run_id, {}, False, print)) as pool:
        yield pool.get(recipe_of(family))


@contextmanager
def environment(family, server):
    """Yield the variables for a run. The application's own port is held closed."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield {f"DBHARNESS_{family.upper()}_URL": server.url, "APP_PORT": str(closed.getsockname()[1])}


def check_every_mode(project, env, dump, passed):
    """Run the project without cassettes, record it on two workers, and replay it on one with no server."""
    before = dump()
    project.run(env=env).assert_outcomes(passed=passed)
    assert dump() == before
    project.ini(db_cassettes="all")
    project.record("-n2", env=env).assert_outcomes(passed=passed)
    assert dump() == before
    assert not [path for path, content in project.cassettes().items() if b"_jw0" in content]
    project.replay(env={"APP_PORT": env["APP_PORT"]}).assert_outcomes(passed=passed)
