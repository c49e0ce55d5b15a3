"""A pytest process is a run of its own, however it began and whatever its tests mock."""


def test_a_worker_that_imports_a_driver_early_and_tests_that_mock_getpid(project):
    project.uses("redis").ini(db_cassettes="all", db_volatile="uuid", pythonpath=".", addopts="-p early")
    project.write("early.py", "import redis")
    project.write("conftest.py", "from dbharness import REDIS_CONFIG\nREDIS_CONFIG.configure()")
    project.write(
        "test_it.py",
        """
        import os, subprocess, sys, uuid
        from unittest import mock
        import redis

        def test_a_fresh_id():
            redis.Redis().set(f"job:{uuid.uuid4()}", 1)
            assert os.environ["DBHARNESS_PARENT"].startswith(f"{os.getpid()}:")
            assert "_Parent" not in repr(sys.meta_path)

        def test_a_childs_fresh_id():
            code = "import redis, uuid; redis.Redis().set(f'job:{uuid.uuid4()}', 1)"
            subprocess.run([sys.executable, "-c", code], check=True)

        def test_a_mocked_pid():
            with mock.patch("os.getpid", return_value=4242):
                redis.Redis().set(f"worker:{uuid.uuid4()}", 4242)
        """,
    )
    project.record("-n1", timeout=60).assert_outcomes(passed=3)
    project.replay("-n1", timeout=60).assert_outcomes(passed=3)
