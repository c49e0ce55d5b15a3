"""Every input that the standard library offers."""

import asyncio
import functools
import hashlib
import logging
import multiprocessing
import os
import pickle
import platform
import random
import secrets
import socket
import subprocess
import sys
import tempfile
import threading
import time
import traceback
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime
from itertools import pairwise
from pathlib import Path

import pytest
import redis

IMPORTED = uuid.uuid4(), datetime.now(), random.random()
GENERATOR = random.Random()


@functools.cache
def signing_key():
    return secrets.token_hex(8)


@functools.lru_cache(maxsize=8)
def setting(name):
    return redis.Redis().get(name)


@pytest.fixture(scope="session")
def admin():
    made = uuid.uuid4(), datetime.now(UTC)
    redis.Redis().set("admin", f"{made} {hashlib.sha256(os.urandom(16)).hexdigest()}")
    yield made
    assert datetime.now(UTC) > made[1]
    redis.Redis().set("admin left", time.time())


@pytest.fixture(scope="module")
def team(admin):
    time.sleep(0.01)
    setting("colour")
    return datetime.now(UTC)


def test_random_values(send):
    send(os.urandom(4), secrets.token_urlsafe(), uuid.uuid4(), uuid.uuid1(), random.SystemRandom().random())
    send(
        random.random(), random.choice("abcdef"), random.gauss(), GENERATOR.random(), random.Random().random()
    )


def test_values_of_imports_and_cached_functions(send):
    import lazy

    send(*IMPORTED, lazy.TOKEN, lazy.LOADED, signing_key(), random.gauss(), GENERATOR.random())


def test_the_same_values_in_a_second_test(send):
    import lazy

    send(lazy.TOKEN, signing_key(), uuid.uuid4(), datetime.now())


def test_a_seed_gives_the_ordinary_sequence(send):
    random.seed(42)
    assert random.random() == random.Random(42).random() == 0.6394267984578837
    state = random.getstate()
    first = random.random()
    random.setstate(state)
    assert random.random() == first
    send(first)


def test_a_saved_state_repeats(send):
    state = random.getstate()
    first = random.random()
    random.setstate(state)
    assert random.random() == first
    send(first)


def test_values_differ(send):
    assert len({uuid.uuid4() for _ in range(100)} | {IMPORTED[0]}) == 101
    send(uuid.uuid4())


def test_clock(send):
    readings = [datetime.now(UTC) for _ in range(3)]
    logging.getLogger("app").info("The log level must not matter.")
    send(time.time(), time.time_ns(), datetime.now(), date.today(), time.strftime("%c %Z"), *readings)
    readings.append(datetime.now(UTC))
    assert all(earlier < later for earlier, later in pairwise(readings))


def test_sleep(send):
    wall, steady = time.time(), time.monotonic()
    time.sleep(float(os.environ.get("SLEEP", "0.05")))
    asyncio.run(asyncio.sleep(0.02))
    assert 0.07 <= time.time() - wall < 0.08
    send(time.monotonic() - steady, time.perf_counter())


def test_fixtures_are_older(admin, team, send):
    assert IMPORTED[1].astimezone() < admin[1] < team < datetime.now(UTC)
    send(*admin, team, datetime.now())


def test_a_session_fixture_alone(admin, send):
    send(*admin, uuid.uuid4(), datetime.now())


def test_a_cache_that_a_fixture_has_filled(team, send):
    hits = setting.cache_info().hits
    send(setting("colour"), setting("size"))
    assert setting.cache_info().hits == hits + 1


def test_a_cache_that_only_a_test_has_filled(send):
    send(setting("size"), setting("colour"))


def test_set_order(send):
    send(*{"red", "green", "blue", "pink", "teal", "grey"})


def test_identity(send):
    os.kill(os.getpid(), 0)
    assert pickle.loads(pickle.dumps(os.getpid)) is os.getpid
    send(
        os.getpid(),
        socket.gethostname(),
        socket.getfqdn(),
        platform.node(),
        os.uname().nodename,
        uuid.getnode(),
    )


def test_paths(tmp_path, tmp_path_factory, send):
    with tempfile.NamedTemporaryFile(delete=False) as file:
        send(
            file.name, tempfile.mkdtemp(), tmp_path / "a.txt", tmp_path_factory.getbasetemp(), Path(__file__)
        )
    assert redis.Redis().lindex("sent", 3).decode() == str(tmp_path / "a.txt")


def test_a_stored_traceback(send):
    try:
        Path("missing").read_text()
    except OSError:
        assert 'File "test_standard.py"' in traceback.format_exc()
        send(hashlib.sha256(traceback.format_exc().encode()).hexdigest())


def racing(number):
    time.sleep(int.from_bytes(open("/dev/urandom", "rb").read(1)) / 255e4)  # noqa: SIM115
    return number, uuid.uuid4(), random.random()


def test_threads(send):
    results = {}
    threads = [threading.Thread(target=lambda n=n: results.update({n: racing(n)})) for n in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    with ThreadPoolExecutor(3) as pool:
        values = [*sorted(results.values()), *pool.map(racing, range(4, 10))]
    assert len({value[1] for value in values}) == 10
    send(*values)


def test_tasks(send):
    async def task(number):
        await asyncio.to_thread(racing, number)
        return uuid.uuid4()

    async def main():
        return await asyncio.gather(*map(task, range(4)))

    ids = asyncio.run(main())
    assert len(set(ids)) == 4
    send(*ids)


def child():
    redis.Redis().rpush("children", f"{os.getpid()} {uuid.uuid4()} {random.random()} {datetime.now()}")
    os.kill(os.getpid(), 0)


def test_forks(send):
    before = datetime.now()
    for _ in range(2):
        process = multiprocessing.get_context("fork").Process(target=child)
        process.start()
        process.join()
        assert process.exitcode == 0
    first, second = (line.decode().split(" ", 3) for line in redis.Redis().lrange("children", 0, -1))
    assert all(one != other for one, other in zip(first, second, strict=True))
    assert before < datetime.fromisoformat(first[3]) < datetime.fromisoformat(second[3]) < datetime.now()
    send(uuid.uuid4())


def test_a_new_python(send):
    code = "import redis, time, uuid; redis.Redis().set(str(uuid.uuid4()), time.time())"
    subprocess.run([sys.executable, "-c", code], check=True)
    send(time.time())


def test_a_lock(send):
    with redis.Redis().lock("job"):
        send("locked")
