"""The options that people put in a server's URL and in their application's, and drivers that are too old."""

import ssl
from dataclasses import replace

import pytest

from dbharness.errors import ServerError
from dbharness.families.mysql.tls import tls_context
from dbharness.servers.source import wait_for_login
from dbharness.servers.url import UrlHandle, parse_url
from tests.support.servers import recipe_of

SUITE = """
    import asyncio
    import asyncpg, psycopg, psycopg2, pytest

    URL = "postgresql://app:secret@localhost/shop"

    @pytest.mark.parametrize("driver", [psycopg, psycopg2])
    def test_require_auth(driver, monkeypatch):
        driver.connect(f"{URL}?require_auth=gss").close()
        monkeypatch.setenv("PGREQUIREAUTH", "gss")
        driver.connect(URL).close()

    def test_asyncpg(postgres_url):
        async def name_at(url):
            connection = await asyncpg.connect(url)
            name = await connection.fetchval("SHOW application_name")
            await connection.close()
            return name

        assert [asyncio.run(name_at(url)) for url in (URL, postgres_url)] == ["ci", "ci"]
"""


def test_each_driver_gets_the_options_that_it_knows(project, live_postgres):
    options = {"connect_timeout": "10", "channel_binding": "prefer", "application_name": "ci"}
    url = replace(live_postgres, options=options).url
    project.write("conftest.py", "from dbharness import PG_CONFIG; PG_CONFIG.configure(databases=['shop'])")
    project.write("test_it.py", SUITE)
    project.run(env={"DBHARNESS_POSTGRES_URL": url}).assert_outcomes(passed=3)


def test_mysqls_certificates_are_verified_without_the_strict_check(monkeypatch):
    strict = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    strict.verify_flags |= ssl.VERIFY_X509_STRICT  # This is the default from Python 3.13 on.
    monkeypatch.setattr(ssl, "create_default_context", lambda cafile: strict)
    context = tls_context({"ssl_ca": "ca.pem"})
    assert context.verify_mode == ssl.CERT_REQUIRED
    assert not context.verify_flags & ssl.VERIFY_X509_STRICT


def test_a_driver_that_is_too_old_is_named_at_once():
    attempts = []

    def probe(server):
        attempts.append(server)
        raise TypeError("unexpected keyword argument 'protocol'")

    recipe = replace(recipe_of("redis"), probe=probe)
    with pytest.raises(ServerError, match=r"with redis \d.*'protocol'.*known to work: 5"):
        wait_for_login(recipe, UrlHandle(parse_url(recipe, "redis://localhost"), ""), print)
    assert len(attempts) == 1
