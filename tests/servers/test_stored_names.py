"""A server that version 0.1.0 has kept is found through the files that that version wrote."""

import json
import tempfile

from dbharness.cli import main
from dbharness.servers.runtime_dir import Lock, find_runtime_dir


def test_status_lists_a_server_that_the_first_release_has_kept(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folder = find_runtime_dir() / "server-0123456789ab"
    folder.mkdir()
    spec = {
        "family": "redis",
        "source": "local",
        "label": "Redis 7",
        "plan": {},
        "inner_port": 6379,
        "project": "/shop",
        "run": "",
        "password": "secret",
    }
    state = {"activity": "", "host": "127.0.0.1", "port": 20001, "death": "", "unavailable": ""}
    (folder / "order.json").write_text(json.dumps(spec))
    (folder / "report.json").write_text(json.dumps(state))
    with Lock(folder / "keeper") as lock:
        lock.take()
        assert main(["status", "--all"]) == 0
    assert capsys.readouterr().out == "/shop: redis: local (Redis 7) at 127.0.0.1:20001, kept\n"
    assert not (folder / "stop").exists()
