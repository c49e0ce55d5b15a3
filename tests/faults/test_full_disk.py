import os
import subprocess

import pytest

TEST = """
    import os, pytest

    @pytest.mark.adbc_cassette
    def test_it(redis_client):
        assert redis_client.set("key", "x" * int(os.environ["SIZE"]))
"""


@pytest.fixture
def small_disk(project):
    path = project.path / "tests" / "cassettes"
    path.mkdir(parents=True)
    if os.geteuid() or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=128k", "tmpfs", path]).returncode:
        pytest.skip("mounting a small file system needs root on Linux")
    yield
    subprocess.run(["umount", path], check=True)


def test_a_full_disk_leaves_the_old_cassette(project, small_disk):
    project.uses("redis").write("test_it.py", TEST)
    project.record(env={"SIZE": "10"}).assert_outcomes(passed=1)
    before = project.cassettes()
    result = project.record(env={"SIZE": "1000000"})
    assert result.ret == pytest.ExitCode.TESTS_FAILED
    result.stdout.fnmatch_lines(["*cassette.sql cannot be written: No space left on device*"])
    assert project.cassettes() == before
    project.replay(env={"SIZE": "10"}).assert_outcomes(passed=1)
