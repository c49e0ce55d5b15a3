"""Tests that the logical clock cannot serve, and tests that must keep real inputs."""

import os
import threading
import time
import uuid
from pathlib import Path

import pytest
import redis


def test_the_servers_clock():
    seconds, _ = redis.Redis().time()
    assert abs(time.time() - seconds) < 30


def test_a_measured_wait():
    start = time.perf_counter()
    assert redis.Redis().blpop("nothing", 0.2) is None
    assert time.perf_counter() - start >= 0.15


def test_a_files_time_with_no_traffic(tmp_path):
    assert abs(time.time() - tmp_path.stat().st_mtime) < 30


def test_a_loop_that_waits_for_a_deadline():
    deadline = time.time() + 0.5
    while time.time() < deadline:
        threading.Event().wait(0.4)
    redis.Redis().set("done", 1)


def test_a_real_failure():
    assert time.time() < 0 or not os.environ.get("FAIL")


@pytest.mark.db_live
def test_live():
    assert abs(time.time() - redis.Redis().time()[0]) < 30
    assert Path(f"/proc/{os.getpid()}").exists() or not Path("/proc/self").exists()
    with open("live-ids", "a") as file:
        print(uuid.uuid4(), file=file)
