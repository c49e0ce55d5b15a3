"""Make the result of Postgres' `adbc_get_objects` the same in each recording.

The driver lists every database of the server, in no fixed order. The harness's templates and other workers'
databases come and go during a run, so we leave them out and sort the rest.
"""

from __future__ import annotations

import re
from collections.abc import Container
from operator import itemgetter
from typing import Any

from dbharness.adbc import replies, rows
from dbharness.cassette.model import Reply
from dbharness.families.admin import OWN_PREFIX

_OF_THE_HARNESS = re.compile(rf"^{OWN_PREFIX}|_jw\d\d+(_\d+)?$")


def codec(this_workers: Container[str]) -> replies.ReplyCodec:
    """Return the codec for that result. It keeps the harness's databases that are in `this_workers`."""

    def pack(reader: Any) -> Reply:
        table = reader.read_all()
        kept = [
            row
            for row in sorted(table.to_pylist(), key=itemgetter("catalog_name"))
            if row["catalog_db_schemas"]  # Only the connection's own database has any.
            or row["catalog_name"] in this_workers
            or not _OF_THE_HARNESS.search(row["catalog_name"])
        ]
        return replies.of_reader(replies.arrow().Table.from_pylist(kept, table.schema).to_reader())

    return replies.ReplyCodec(pack, rows.READER.unpack)
