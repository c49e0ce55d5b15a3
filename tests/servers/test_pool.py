"""The life of a started server, on a toy family."""

import contextvars
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import psutil
import pytest

from dbharness.errors import ConfigError, MissingExtraError, ServerError
from dbharness.senders.model import living
from dbharness.servers.instance import instances
from dbharness.servers.recipe import Recipe
from tests.servers.machine import eventually, leftovers, listens, supervisors_of
from tests.servers.toy import pid_of, toy


def error_of(call, *arguments):
    with pytest.raises(ServerError) as caught:
        call(*arguments)
    return str(caught.value)


def test_a_run_shares_one_server_until_its_last_member_leaves(pools, runtime_dir, tmp_path):
    controller, workers = pools(), [pools() for _ in range(4)]
    controller.join()
    with ThreadPoolExecutor(8) as threads:
        (server,) = set(threads.map(lambda pool: pool.get(toy()), workers * 2))
    for pool in workers:
        pool.close()
    assert pid_of(server)
    controller.close()
    assert leftovers(runtime_dir, tmp_path) == []
    assert controller.used() == ["toy: local (Toy 1)"]


def test_two_runs_have_two_servers_with_different_passwords(pools):
    first, second = pools(run="one"), pools(run="two")
    one, two = first.get(toy()), second.get(toy())
    assert one.password != two.password
    first.close()
    assert not listens(one)
    assert pid_of(two)


def test_a_member_that_comes_after_the_end_gets_a_new_server(pools):
    early = pools()
    gone = early.get(toy())
    early.close()
    assert pools().get(toy()).password != gone.password


def test_prefetched_servers_start_side_by_side_in_the_callers_context(pools, tmp_path):
    def meeting(me, other):
        here, there = str(tmp_path / me), str(tmp_path / other)
        return toy(f"open({here!r}, 'w')\nwhile not os.path.exists({there!r}): time.sleep(0.01)", name=me)

    bypass, seen = contextvars.ContextVar("bypass", default=False), set()
    bypass.set(True)
    spy = replace(meeting("a", "b"), probe=lambda server: (seen.add(bypass.get()), pid_of(server)))
    pool = pools()
    pool.prefetch([spy, meeting("b", "a"), Recipe("hopeless", "hopeless", 1)])
    assert eventually(lambda: len(pool.used()) == 2)
    assert seen == {True}


def test_none_touches_nothing(pools, runtime_dir):
    pool = pools("none")
    pool.join()
    assert "--db-servers=none" in error_of(pool.get, toy())
    assert list(runtime_dir.iterdir()) == []


def test_a_mistyped_source_names_the_choices(pools):
    with pytest.raises(ConfigError, match=r"'dokcer' .* auto, url, compose, docker, local, none"):
        pools("dokcer")


def test_no_server_starts_without_its_driver(pools, runtime_dir):
    with pytest.raises(MissingExtraError, match=r"pip install .*\[toy\]"):
        pools().get(toy(driver="no_such_driver"))
    assert instances(runtime_dir) == []


def test_with_no_source_the_error_lists_each_and_the_ways_out(pools):
    lines = error_of(pools("auto").get, Recipe("toy", "toy", 7777)).splitlines()
    assert [line.split()[0] for line in lines[1:-1]] == ["url", "compose", "docker", "local"]
    assert "DBHARNESS_TOY_URL is not set" in lines[1]
    assert "--db-servers=none" in lines[-1]


def test_a_failed_start_is_tried_once_and_shows_the_logs_end(pools, tmp_path):
    starts = tmp_path / "starts"
    noisy = "for n in range(100): print('line', n)\nprint('bad', password)"
    recipe = toy(f"print(password, file=open({str(starts)!r}, 'a'))\n{noisy}\nsys.exit(3)")
    message = error_of(pools().get, recipe)
    assert message.startswith("The toy server from local (Toy 1) has died: it exited with status 3.")
    assert message.endswith("line 99\n  bad ***")
    assert len(message.splitlines()) < 20
    assert error_of(pools().get, recipe) == message
    assert len(starts.read_text().split()) == 1


def test_a_failed_setup_shows_its_output(pools):
    message = error_of(pools().get, toy(setup=["raise SystemExit('the disk is full')"]))
    assert "exited with status 1" in message
    assert "the disk is full" in message


def test_a_server_that_never_gets_ready_is_given_up_and_stopped(pools, runtime_dir, progress_lines):
    message = error_of(pools().get, toy("time.sleep(600)", start_timeout=3.2))
    assert "took no login within 3.2 s" in message
    assert "toy is starting with ***" in message
    assert progress_lines[0].startswith("toy: local (Toy 1): ")
    assert eventually(lambda: not instances(runtime_dir))


def test_a_port_that_is_taken_at_the_last_moment_is_replaced(pools, tmp_path):
    chosen, taken = tmp_path / "chosen", tmp_path / "taken"
    hesitate = f"""
if not os.path.islink({str(chosen)!r}):
    os.symlink(str(port), {str(chosen)!r})
    while not os.path.exists({str(taken)!r}): time.sleep(0.01)
"""
    pool = pools()
    pool.prefetch([toy(hesitate)])
    assert eventually(chosen.is_symlink)
    with socket.create_server(("127.0.0.1", int(os.readlink(chosen)))) as squatter:
        taken.touch()
        assert pool.get(toy(hesitate)).port != squatter.getsockname()[1]


def test_a_killed_server_is_reported_to_every_member_and_can_be_restarted(pools):
    pool, late = pools(), pools()
    server = pool.get(toy())
    pool.check(toy())
    old = psutil.Process(pid_of(server))
    old.kill()
    assert eventually(lambda: not listens(server))
    message = error_of(pool.check, toy())
    assert "was killed by signal 9" in message
    assert "toy is starting" in message
    assert error_of(late.get, toy()) == message

    pool.restart(toy())
    late.check(toy())
    assert late.get(toy()) == server
    assert pid_of(server) != old.pid


def test_a_dead_servers_helpers_go_too(pools, runtime_dir, tmp_path):
    pool = pools()
    os.kill(pid_of(pool.get(toy("if not os.fork(): time.sleep(600)"))), signal.SIGKILL)
    pool.close()
    assert eventually(lambda: not leftovers(runtime_dir, tmp_path))


def test_a_kept_server_serves_later_runs_of_its_project_only(pools, tmp_path):
    first = pools(run="first", reuse=True)
    server = first.get(toy())
    first.close()
    plain = pools(run="plain")
    assert plain.get(toy()) == server
    assert plain.used() == ["toy: local (Toy 1, kept)"]
    plain.close()
    assert pid_of(server)
    assert pools(run="elsewhere", rootdir=tmp_path / "other").get(toy()) != server
    assert pools(run="changed", reuse=True).get(toy("'other settings'")) != server


def test_a_kept_server_that_died_is_replaced(pools, runtime_dir):
    server = pools(run="first", reuse=True).get(toy())
    os.kill(pid_of(server), signal.SIGKILL)
    assert eventually(lambda: instances(runtime_dir)[0].read_state().death)
    assert pools(run="second", reuse=True).get(toy()) != server
    assert eventually(lambda: len(instances(runtime_dir)) == 1)


def test_the_next_run_removes_what_a_killed_supervisor_left_and_only_that(pools, runtime_dir):
    orphan = pools(run="unlucky").get(toy())
    (supervisor,) = supervisors_of(runtime_dir)
    bystander = pools(run="bystander").get(toy())
    supervisor.kill()
    assert eventually(lambda: len(supervisors_of(runtime_dir)) == 1)
    assert listens(orphan)
    pools(run="next").get(toy())
    assert eventually(lambda: not listens(orphan) and len(instances(runtime_dir)) == 2)
    assert pid_of(bystander)


def test_a_forked_child_does_not_keep_the_servers_of_a_killed_run(runtime_dir, tmp_path, pytestconfig):
    script = """
import os, pathlib, sys
from dbharness.servers.pool import ServerPool
from tests.servers.toy import toy
pool = ServerPool("local", pathlib.Path.cwd(), "run", {}, False, print)
pool.get(toy())
if os.fork():
    os.kill(os.getpid(), 9)
sys.stdin.read()
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, cwd=pytestconfig.rootpath
    ) as run:
        assert run.wait() == -signal.SIGKILL
        assert eventually(lambda: not leftovers(runtime_dir, tmp_path))


def test_the_end_of_a_run_interrupts_a_slow_setup(pools, runtime_dir, tmp_path):
    pool = pools()
    pool.prefetch([toy(setup=["import time; time.sleep(600)"])])
    assert eventually(lambda: any("running" in it.read_state().activity for it in instances(runtime_dir)))
    pool.close()
    assert leftovers(runtime_dir, tmp_path) == []


def test_a_runtime_dir_that_others_can_enter_is_refused(pools, runtime_dir):
    runtime_dir.chmod(0o755)
    assert "only you can enter" in error_of(pools().get, toy())


def test_the_wait_for_a_server_is_not_taken_for_one_of_the_tests_threads(pools):
    """Or a replay would wait for it to make a write."""
    before, seen = set(living()), []

    def probe(server):
        seen.append(any(each.kind.startswith("thread") for each in set(living()) - before))

    pools("local").get(replace(toy(), probe=probe))
    assert seen == [False]
