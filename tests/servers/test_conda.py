"""Servers from conda-forge: the settings, and the cache under faults, on a small mirror on loopback."""

import functools
import hashlib
import io
import json
import os
import platform
import secrets
import socket
import tarfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import psycopg
import pytest

from dbharness.errors import ConfigError, ServerError
from dbharness.servers import conda, programs
from dbharness.servers.instance import instances
from dbharness.servers.recipe import UnavailableError
from tests.servers.machine import eventually
from tests.servers.toy import pid_of, toy
from tests.support.servers import recipe_of

PACKAGES = ["toy-server 1.*"]
ARCHIVE = "toy-server-1.0-0.tar.bz2"
CONTENT = secrets.token_bytes(200_000)


def write_mirror(folder):
    index = {"name": "toy-server", "version": "1.0", "build": "0", "build_number": 0, "subdir": "noarch"}
    paths = {"paths_version": 1, "paths": [{"_path": "share/toy", "path_type": "hardlink"}]}
    files = {"info/index.json": json.dumps(index).encode(), "info/paths.json": json.dumps(paths).encode()}
    (folder / "noarch").mkdir(parents=True)
    with tarfile.open(folder / "noarch" / ARCHIVE, "w:bz2") as archive:
        for name, content in {**files, "share/toy": CONTENT}.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    packed = (folder / "noarch" / ARCHIVE).read_bytes()
    record = {**index, "depends": [], "size": len(packed), "sha256": hashlib.sha256(packed).hexdigest()}
    (folder / "noarch" / "repodata.json").write_text(json.dumps({"packages": {ARCHIVE: record}}))


class MirrorHandler(SimpleHTTPRequestHandler):
    """Sends half of the package, and the rest once the server's `may_finish` is set."""

    def copyfile(self, source, target):
        if self.path.endswith(ARCHIVE):
            self.server.downloads += 1
            target.write(source.read(len(CONTENT) // 2))
            self.server.may_finish.wait(60)
        try:
            super().copyfile(source, target)
        except ConnectionError:
            return

    def log_message(self, *arguments):
        pass


@pytest.fixture
def cache(runtime_dir, monkeypatch):
    monkeypatch.setenv(conda.CACHE_VARIABLE, str(runtime_dir.parent / "my cache"))
    return runtime_dir.parent / "my cache"


@pytest.fixture
def mirror(cache, tmp_path, monkeypatch):
    write_mirror(tmp_path / "mirror")
    handler = functools.partial(MirrorHandler, directory=tmp_path / "mirror")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.downloads, server.may_finish = 0, threading.Event()
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        monkeypatch.setenv(conda.MIRROR_VARIABLE, f"http://127.0.0.1:{server.server_port}")
        yield server
        server.may_finish.set()
        server.shutdown()


def downloaded_toy(packages=PACKAGES):
    """A recipe whose set-up fails unless the package is there, whole."""
    prefix = conda.prefix_for(packages)
    recipe = toy(
        setup=[f"import os; assert os.path.getsize({str(prefix / 'share/toy')!r}) == {len(CONTENT)}"]
    )
    plan = replace(recipe.local(), packages=packages, prefix=str(prefix))
    return replace(recipe, local=lambda: plan)


def test_runs_share_one_download_show_its_progress_and_then_need_no_network(
    mirror, pools, progress_lines, cache
):
    recipe = downloaded_toy()
    assert pools().sources()["local"].examine(recipe) == "Toy 1, if it can be downloaded"
    assert not cache.exists()
    with ThreadPoolExecutor() as threads:
        starts = [threads.submit(pools(run=run).get, recipe) for run in ("first", "second")]
        assert eventually(lambda: any("in another process" in line for line in progress_lines))
        assert eventually(lambda: any("downloading [#" in line for line in progress_lines))
        mirror.may_finish.set()
        assert all(pid_of(start.result()) for start in starts)
    assert pools().sources()["local"].examine(recipe) == "Toy 1"
    progress_lines.clear()
    assert pid_of(pools(run="third").get(recipe))
    assert mirror.downloads == 1
    assert not any("download" in line for line in progress_lines)


def test_an_interrupted_download_is_done_again(mirror):
    prefix = conda.prefix_for(PACKAGES)

    def interrupt_halfway(progress):
        if "[#" in progress:
            raise KeyboardInterrupt
        time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt):
        conda.ensure_installed(PACKAGES, prefix, interrupt_halfway)
    assert not conda.is_installed(prefix)
    prefix.mkdir(exist_ok=True)
    (prefix / "half-written").touch()
    mirror.may_finish.set()
    conda.ensure_installed(PACKAGES, prefix, lambda progress: time.sleep(0.01))
    assert (prefix / "share" / "toy").read_bytes() == CONTENT
    assert not (prefix / "half-written").exists()
    assert {path.name for path in prefix.parent.iterdir()} == {prefix.name, f"{prefix.name}.lock"}


def test_a_damaged_package_and_an_unknown_version_are_refused(mirror, pools, tmp_path):
    mirror.may_finish.set()
    with pytest.raises(ServerError, match=r"toy-server 2 could not be installed.*Choose another version"):
        pools(run="unknown").get(downloaded_toy(["toy-server 2.*"]))
    index = tmp_path / "mirror" / "noarch" / "repodata.json"
    listed = json.loads(index.read_text())
    listed["packages"][ARCHIVE]["sha256"] = "0" * 64
    index.write_text(json.dumps(listed))
    with pytest.raises(ServerError, match="the download failed"):
        pools(run="damaged").get(downloaded_toy())
    assert not conda.is_installed(conda.prefix_for(PACKAGES))


def test_offline_the_error_says_so_and_hides_the_mirrors_login(cache, pools, monkeypatch):
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        url = f"http://me:hush@127.0.0.1:{refusing.getsockname()[1]}/t/hush/conda-forge"
        monkeypatch.setenv(conda.MIRROR_VARIABLE, url)
        with pytest.raises(ServerError, match=r"cannot be reached .* needs the network") as raised:
            pools().get(downloaded_toy())
    assert "hush" not in str(raised.value)


def test_a_plan_without_packages_is_stored_as_the_first_release_stored_it(pools, runtime_dir):
    pools().get(toy())
    (instance,) = instances(runtime_dir)
    assert not {"packages", "prefix"} & instance.spec.plan.keys()


def test_a_chosen_postgres_with_pgvector_runs_and_no_container_is_tried(pools, monkeypatch):
    monkeypatch.setenv("DBHARNESS_POSTGRES_VERSION", "17")
    monkeypatch.setenv("DBHARNESS_POSTGRES_EXTENSIONS", "pgvector")
    pool = pools("auto")
    assert "docker" not in pool.source_order(recipe_of("postgres"))
    with psycopg.connect(pool.get(recipe_of("postgres")).url) as connection:
        assert connection.info.server_version // 10000 == 17
        connection.execute("CREATE EXTENSION vector; CREATE EXTENSION citext")
        assert connection.execute("SELECT '[0,3]'::vector <-> '[4,0]'").fetchone() == (5,)
    assert pool.used() == ["postgres: local (PostgreSQL 17 with pgvector from conda-forge)"]


@pytest.fixture
def settings(monkeypatch):
    """Sets `DBHARNESS_` variables on a machine that has no server program."""
    monkeypatch.setattr(programs, "installed", lambda *arguments: iter(()))
    for name in list(os.environ):
        if name.startswith("DBHARNESS_"):
            monkeypatch.delenv(name)

    def choose(**values):
        for name, value in values.items():
            monkeypatch.setenv(f"DBHARNESS_{name}", value)

    return choose


@pytest.mark.parametrize(
    ("family", "chosen", "packages"),
    [
        ("mysql", {}, ["mysql-server 8.4.*", "mysql-client 8.4.*"]),
        ("mysql", {"MYSQL_VERSION": "9"}, ["mysql-server 9.*", "mysql-client 9.*"]),
        ("postgres", {}, []),
        ("postgres", {"POSTGRES_VERSION": "14.2"}, ["postgresql 14.2.*"]),
        ("postgres", {"POSTGRES_EXTENSIONS": "PostGIS, vector"}, ["postgresql 17.*", "pgvector", "postgis"]),
        ("redis", {}, []),
        ("redis", {"REDIS_VERSION": "7"}, ["redis-server 7.*"]),
    ],
)
def test_the_settings_choose_the_packages(settings, family, chosen, packages):
    settings(**chosen)
    assert list(recipe_of(family).local().packages) == packages


@pytest.mark.parametrize(
    ("name", "value"),
    [("POSTGRES_VERSION", "latest"), ("POSTGRES_VERSION", "../16"), ("POSTGRES_EXTENSIONS", "citext")],
)
def test_a_bad_setting_is_named(settings, name, value):
    settings(**{name: value})
    with pytest.raises(ConfigError, match=f"DBHARNESS_{name} .*{value}"):
        recipe_of("postgres").local()


def test_each_kind_of_machine_has_its_own_prefix(settings, monkeypatch):
    here = conda.prefix_for(PACKAGES)
    monkeypatch.setattr(platform, "machine", lambda: "another")
    assert conda.prefix_for(PACKAGES) != here


def test_the_cache_is_the_users_own_and_roots_is_within_reach_of_nobody(settings, monkeypatch, tmp_path):
    tmp_path.chmod(0o700)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert conda.cache_dir() == tmp_path / "dbharness"
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    assert conda.cache_dir() == Path("/var/cache/dbharness")
    settings(CACHE_DIR=str(tmp_path / "cache"))
    with pytest.raises(UnavailableError, match=r"`nobody`, who cannot enter .* set DBHARNESS_CACHE_DIR"):
        conda.prefix_for(PACKAGES)
