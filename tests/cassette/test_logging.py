"""At DEBUG, the log says each cassette's mode and why, and whether it was written or kept."""

import logging

import pytest


@pytest.fixture
def logged(bench, caplog):
    """Run one test that sends the statements, and return what it logs."""
    caplog.set_level(logging.DEBUG, logger="dbharness.cassette")

    def run(mode, *statements):
        caplog.clear()
        with bench.run(mode) as db:
            for statement in statements:
                db.send(statement, ["hunter2"])
        assert {(each.name, each.levelname) for each in caplog.records} == {("dbharness.cassette", "DEBUG")}
        return [message.replace(str(bench.path), "PATH") for message in caplog.messages]

    return run


def test_the_log_gives_the_mode_and_its_reason(logged):
    assert logged("once", "SELECT 1") == [
        "PATH is recorded: the record mode is once, and the cassette does not exist",
        "PATH is written",
    ]
    assert logged("once", "SELECT 1") == [
        "PATH is replayed: the record mode is once, and the cassette exists",
        "PATH is kept: nothing was recorded",
    ]
    assert logged("new_episodes", "SELECT 2") == [
        "PATH is extended: the record mode is new_episodes, and the cassette exists",
        "PATH is written",
    ]


def test_the_log_says_what_became_of_a_recording(logged):
    assert logged("all")[1:] == ["PATH is not written: there is nothing to store"]
    assert logged("all", "SELECT 1")[1:] == ["PATH is written"]
    assert logged("all", "SELECT 1")[1:] == ["PATH is kept: the new recording is equivalent to it"]
    assert logged("all", "SELECT 2")[1:] == ["PATH is written"]
    assert logged("all")[1:] == ["PATH is removed: the new recording is empty"]
