def test_environment_and_attributes_are_restored(project):
    project.write(
        "test_it.py",
        """
        import os, types

        REGISTRY = {"nested": [1]}
        app = types.SimpleNamespace(registry=REGISTRY, options=types.SimpleNamespace(levels=[1]), gone=1)

        def test_change(isolated_env, preserve_state):
            isolated_env["ADDED"], os.environ["CHANGED"] = "1", "new"
            del os.environ["REMOVED"]
            for name in ("registry", "options", "gone"):
                preserve_state(app, name)
            app.registry["nested"].append(2), app.options.levels.clear()
            app.registry = None
            del app.gone

        def test_restored():
            assert [os.environ.get(name) for name in ("ADDED", "CHANGED", "REMOVED")] == [None, "old", "old"]
            assert (app.registry, app.options.levels, app.gone) == ({"nested": [1]}, [1], 1)
            assert app.registry is REGISTRY
        """,
    )
    project.replay(env={"CHANGED": "old", "REMOVED": "old"}).assert_outcomes(passed=2)


def test_no_two_workers_get_the_same_port(project):
    project.write(
        "test_it.py",
        """
        import pathlib, secrets, socket, time, pytest
        secrets.randbelow = lambda limit: 0  # Every worker tries the same port first.

        @pytest.mark.parametrize("n", range(40))
        def test_it(free_port, n, worker_id):
            socket.create_server(("127.0.0.1", free_port)).close()
            pathlib.Path(f"{free_port}.port").open("x").close()
            pathlib.Path(f"{worker_id}.busy").touch()
            while len(list(pathlib.Path().glob("*.busy"))) < 2:
                time.sleep(0.01)
        """,
    )
    project.replay("-n2", "--dist=worksteal").assert_outcomes(passed=40)
