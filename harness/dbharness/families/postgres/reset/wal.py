"""Parse a range of the write-ahead log, to find the files whose rows it changes. This module does no I/O.

The layout is that of `xlogrecord.h` and `xlog_internal.h` in Postgres 15 to 18, on a little-endian machine.
Input that does not fit it gives `None`, and never an incomplete answer.
"""

from __future__ import annotations

import struct

VERSIONS = range(15, 19)
PAGE = 8192

File = tuple[int, int, int]
"""The ids of a tablespace and a database, and a relation's file number. Shared catalogs have database 0."""

_PAGE_HEADER = struct.Struct("<8xQ8x")
_RECORD = struct.Struct("<II8xBB6x")
_FILE = struct.Struct("<III")
_HEAP2, _HEAP, _SEQUENCE, _LAST_BUILT_IN = 9, 10, 15, 21
_OPERATION, _LOCK, _MULTI_INSERT = 0x70, 0x60, 0x50
_LAST_BLOCK_ID = 32
_HAS_IMAGE, _HAS_HOLE, _COMPRESSED = 0x10, 0x01, 0x1C


def written_files(log: bytes, start: int, ignored: int) -> set[File] | None:
    """Return the files whose rows `log` changes, or `None` if it cannot be parsed.

    `log` holds whole records of one segment, from the position `start`. The writes of the transaction id
    `ignored` are left out. Other writes count whether or not they were committed. Row locks, pruning and
    vacuum change no row.
    """
    stream = _without_page_headers(log, start)
    if stream is None:
        return None
    files, at = set(), 0
    try:
        while at < len(stream):
            length, xid, info, manager = _RECORD.unpack_from(stream, at)
            # An extension's own records may change anything.
            if length < _RECORD.size or manager > _LAST_BUILT_IN:
                return None
            is_ignored = xid != 0 and xid == ignored
            counts = not is_ignored and _changes_rows(manager, info, xid)
            if counts and stream[at + _RECORD.size] <= _LAST_BLOCK_ID:
                files.add(_first_file(stream, at + _RECORD.size))
            at += (length + 7) & ~7
    except (struct.error, IndexError):
        return None
    return files if at == len(stream) else None


def _changes_rows(manager: int, info: int, xid: int) -> bool:
    if manager == _SEQUENCE:
        return True  # `nextval` in a savepoint has no transaction id of its own.
    if not xid:
        return False
    if manager == _HEAP:
        return info & _OPERATION != _LOCK
    return manager == _HEAP2 and info & _OPERATION == _MULTI_INSERT


def _without_page_headers(log: bytes, start: int) -> bytes | None:
    first = -start % PAGE
    pieces = [log[:first]]
    for at in range(first, len(log), PAGE):
        if len(log) < at + _PAGE_HEADER.size or _PAGE_HEADER.unpack_from(log, at) != (start + at,):
            return None
        pieces.append(log[at + _PAGE_HEADER.size : at + PAGE])
    return b"".join(pieces)


def _first_file(stream: bytes, block: int) -> File:
    """Return the file of a record's first block. In these kinds of record, all blocks are in one file."""
    at = block + 4
    if stream[block + 1] & _HAS_IMAGE:
        flags = stream[at + 4]
        at += 7 if flags & _HAS_HOLE and flags & _COMPRESSED else 5
    return _FILE.unpack_from(stream, at)
