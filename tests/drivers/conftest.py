import pytest

from tests.drivers.support import Application, dead_port


@pytest.fixture
def app(project):
    with dead_port() as port:
        yield Application(project, port)
