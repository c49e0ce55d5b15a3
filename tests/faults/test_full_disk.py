import os
import subprocess

import pytest

TEST = """
    import os, pytest

    @pytest.mark.adbc_cassette
    def test_it(redis_client):
        assert redis_client.set("key", "x" * int(os.environ["SIZE"]))
"""
LIMIT = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2**17, 2**17))"


@pytest.fixture
def small_disk(project):
    """Gives the error of a write that does not fit. Without root, a limit on the size of files stands in."""
    path = project.path / "tests" / "cassettes"
    path.mkdir(parents=True)
    if os.geteuid() or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=128k", "tmpfs", path]).returncode:
        project.write("conftest.py", LIMIT)
        yield "File too large"
    else:
        yield "No space left on device"
        subprocess.run(["umount", path], check=True)


def test_a_full_disk_leaves_the_old_cassette(project, small_disk):
    project.uses("redis").write("test_it.py", TEST)
    project.record(env={"SIZE": "10"}).assert_outcomes(passed=1)
    before = project.cassettes()
    result = project.record(env={"SIZE": "1000000"})
    assert result.ret == pytest.ExitCode.TESTS_FAILED
    result.stdout.fnmatch_lines([f"*cassette.sql cannot be written: {small_disk}*"])
    assert project.cassettes() == before
    project.replay(env={"SIZE": "10"}).assert_outcomes(passed=1)
