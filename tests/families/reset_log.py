"""Read what a reset says on the harness's logger."""

import logging


def logged_reset(caplog, database):
    """Reset the database, and return the lines that were logged, without the family and the name."""
    caplog.clear()
    with caplog.at_level(logging.DEBUG, logger="dbharness"):
        database.reset()
    lines = []
    for record in caplog.records:
        if record.name == "dbharness.reset":
            assert record.levelno == logging.DEBUG
            subject, _, line = record.getMessage().partition(": ")
            assert subject.endswith(f" {database.name}")
            lines.append(line)
    return lines
