"""Run a file of cases as a user's test module, against an application address where nothing listens."""

import contextlib
import secrets
import socket
from importlib.metadata import distribution
from pathlib import Path


def preload_connector_openssl(monkeypatch):
    """Let child processes load the C extension of mysql-connector-python.

    On Linux it needs the OpenSSL in its wheel. Where Python has loaded an older one under the same name, as
    on Debian 12, the extension fails to import and the driver falls back to Python.
    """
    vendor = Path(distribution("mysql-connector-python").locate_file("mysql/vendor"))
    libraries = [*vendor.glob("libcrypto.so.*"), *vendor.glob("libssl.so.*")]
    if libraries:
        monkeypatch.setenv("LD_PRELOAD", ":".join(map(str, libraries)))


@contextlib.contextmanager
def dead_port():
    """Held, so that a connection which is not rerouted is refused and reaches no one."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


class Application:
    """The cases read its database's name and its port from `APP_DB` and `APP_PORT`."""

    def __init__(self, project, port):
        self.project, self.port = project, port
        self.name = f"app_{secrets.token_hex(4)}"
        self.env = {"APP_DB": self.name, "APP_PORT": str(port)}

    def load(self, cases):
        self.project.write("test_cases.py", Path(cases).read_text())

    def passes(self, how, *args, env=None):
        """Every case must pass. Returns how many there were."""
        result = how(*args, "-q", "--tb=short", env=self.env | (env or {}))
        outcomes = result.parseoutcomes()
        assert result.ret == 0, result.stdout.str()[-6000:]
        return outcomes["passed"]
