"""Lease Redis slots for a worker, and fill them with the seed keys.

A slot is one of the server's numbered databases. Slots cannot be created or named, so the admin takes a free
one for each number that the application uses.
"""

from __future__ import annotations

import time
from collections.abc import Iterable
from contextlib import closing, suppress

import redis

from dbharness.errors import ConfigError, HarnessError
from dbharness.families.admin import TruncateResult
from dbharness.families.migration import Migration
from dbharness.families.redis import content, slots
from dbharness.families.redis.connection import RedisConnection, retrying
from dbharness.families.redis.content import Content
from dbharness.families.redis.database import RedisDatabase
from dbharness.families.redis.emptying import empty_slot
from dbharness.families.redis.seeds import ensure_seed
from dbharness.servers.server import Server

_USUAL_SLOTS = 16


class RedisAdmin:
    """The `Admin` of a Redis or Valkey server."""

    def __init__(self, server: Server, numbers: Iterable[str] = ()) -> None:
        """Prepare to connect to `server`. `numbers` are those that the application is known to use."""
        self._connection = RedisConnection(server)
        self._numbers = set(numbers)
        self._databases: list[RedisDatabase] = []

    def acquire(self, wanted: str, migration: Migration) -> RedisDatabase:
        """Lease a free slot, and fill it with the keys that `migration` leaves."""
        if migration.files:
            raise ConfigError(
                f"Redis cannot run {migration.files[0].name}. "
                "To seed it, give `migrate` a function (db_name, url)."
            )
        connection = self._connection
        retrying(lambda: slots.empty_abandoned(connection))
        self._numbers.add(migration.database)
        slot = slots.take(
            connection, kept_before=time.time(), last_choice=self._ambiguous(wanted, migration.database)
        )
        database = RedisDatabase(RedisConnection(connection.server), slot)
        try:
            if call := migration.call:

                def build() -> Content:
                    call(database.name)
                    return database.read()

                database.start_from(ensure_seed(connection, migration, build))
        except BaseException:
            _close(database)
            raise
        self._databases.append(database)
        return database

    def _ambiguous(self, wanted: str, number: str) -> set[int]:
        """Return the application's numbers, and those that stand in for them until they have a slot."""
        numbers = {int(each) for each in self._numbers if each.isdecimal()}
        if not (wanted.isdecimal() and number.isdecimal()):
            return numbers
        return numbers | {int(wanted) - int(number) + each for each in {*numbers, *range(_USUAL_SLOTS)}}

    def truncate(self, name: str) -> TruncateResult:
        """Delete all keys of the slot with the number `name`, whoever wrote them."""
        if not name.isdecimal():
            raise ConfigError(f"A Redis database is a number, such as 0, not {name!r}.")
        with closing(RedisConnection(self._connection.server)) as connection:
            try:
                connection.call("SELECT", int(name))
            except redis.ResponseError as error:
                if "out of range" not in str(error):
                    raise
                return TruncateResult(existed=False)
            keys = {key for page in content.pages(connection, int(name)) for key in page}
            empty_slot(connection, int(name))
        return TruncateResult(True, tuple(key.decode(errors="backslashreplace") for key in sorted(keys)))

    def close(self) -> None:
        """Empty and give up the leased slots, and disconnect."""
        while self._databases:
            _close(self._databases.pop())
        self._connection.close()


def _close(database: RedisDatabase) -> None:
    with suppress(redis.RedisError, HarnessError):
        database.close()
