def test_twenty_workers_have_two_slots_each_on_a_server_that_we_start(project):
    project.write(
        "test_it.py",
        """
        import pathlib, time, redis
        from dbharness import REDIS_CONFIG

        REDIS_CONFIG.configure()

        def test_it(worker_id):
            for number in (0, 1):
                client = redis.Redis(db=number)
                assert client.incr("n") == 1
                pathlib.Path(f"{client.client_info()['db']}.slot").touch()
            pathlib.Path(f"{worker_id}.here").touch()
            deadline = time.monotonic() + 120  # A worker that ends gives its slots back, so all wait.
            while len(list(pathlib.Path().glob("*.here"))) < 20 and time.monotonic() < deadline:
                time.sleep(0.2)
        """,
    )
    project.run("--dist=each", "--tx=20*popen", "--db-servers=local").assert_outcomes(passed=20)
    assert len({path.stem for path in project.path.glob("*.slot")} - {"0"}) == 40
