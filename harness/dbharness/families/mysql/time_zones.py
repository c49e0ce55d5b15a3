"""Give a local MySQL or MariaDB server the time zone tables that the official images load.

The machine's zone files are converted once into tab-separated files in the user's cache, one for each table.
The server loads those with `LOAD DATA` as it starts, which is much quicker than the output of
`mysql_tzinfo_to_sql`. A zone and its aliases share their rows, and `posix/` and `right/` are left out.

A zone file is in the TZif format of RFC 8536. Only its first block is read, which has 32-bit times. In a
"slim" file that block is empty, so a machine with slim files gives no tables.
"""

from __future__ import annotations

import hashlib
import os
import struct
import tempfile
import zoneinfo
from contextlib import suppress
from pathlib import Path

from dbharness.servers.conda import cache_dir

Row = tuple[int | str, ...]

TABLES = ("time_zone", "time_zone_name", "time_zone_transition", "time_zone_transition_type")
_HEADER = struct.Struct(">4s16x6L")
_TYPE = struct.Struct(">lBB")
_SAMPLE_ZONE = "Europe/Paris"
_NOT_ZONES = ("posix", "right", "posixrules", "localtime")


def cached_tables() -> Path | None:
    """Return the folder with a file for each of `TABLES`, or `None` if this machine cannot provide them."""
    for source in map(Path, zoneinfo.TZPATH):
        with suppress(OSError, struct.error):
            sample = source / _SAMPLE_ZONE
            transitions, _ = _read_zone(sample.read_bytes())
            if transitions:
                # An update of the zone files replaces all of them.
                version = hashlib.sha256(f"{sample} {sample.stat().st_mtime_ns}".encode()).hexdigest()[:12]
                folder = cache_dir() / f"mysql-time-zones-{version}"
                if not folder.exists():
                    _write_tables(source, folder)
                return folder
    return None


def _write_tables(source: Path, folder: Path) -> None:
    """Make `folder` appear whole or not at all, since several workers may do this at once."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as temporary:
        draft = Path(temporary, "tables")
        draft.mkdir()
        draft.chmod(0o755)  # The server may run as another user.
        for table, rows in table_rows(source).items():
            (draft / table).write_text("".join("\t".join(map(str, row)) + "\n" for row in rows), "utf-8")
            (draft / table).chmod(0o644)
        try:
            draft.rename(folder)
        except OSError:
            if not folder.exists():
                raise


def table_rows(source: Path) -> dict[str, list[Row]]:
    """Return the rows of each of `TABLES` for the zone files in the folder `source`."""
    rows: dict[str, list[Row]] = {table: [] for table in TABLES}
    ids: dict[bytes, int] = {}
    for path in _files(source):
        content = path.read_bytes()
        if not content.startswith(b"TZif"):
            continue
        if content not in ids:
            zone = ids[content] = len(ids) + 1
            transitions, types = _read_zone(content)
            rows["time_zone"].append((zone, "N"))
            rows["time_zone_transition"] += [(zone, *row) for row in transitions]
            rows["time_zone_transition_type"] += [(zone, *row) for row in types]
        rows["time_zone_name"].append((path.relative_to(source).as_posix(), ids[content]))
    return rows


def _files(source: Path) -> list[Path]:
    found = []
    for top, subfolders, names in os.walk(source):
        subfolders[:] = [name for name in subfolders if name not in _NOT_ZONES]
        found += [Path(top, name) for name in names if name not in _NOT_ZONES]
    return sorted(path for path in found if path.is_file())


def _read_zone(content: bytes) -> tuple[list[Row], list[Row]]:
    """Return a zone's transitions as (time, type), and its types as (type, offset, is DST, abbreviation)."""
    *_, transition_count, type_count, _ = _HEADER.unpack_from(content)
    times = struct.unpack_from(f">{transition_count}l", content, _HEADER.size)
    indexes_at = _HEADER.size + 4 * transition_count
    types_at = indexes_at + transition_count
    names_at = types_at + _TYPE.size * type_count
    types: list[Row] = []
    for number, (offset, is_dst, name_at) in enumerate(_TYPE.iter_unpack(content[types_at:names_at])):
        name = content[names_at + name_at :].partition(b"\0")[0].decode("ascii")
        types.append((number, offset, is_dst, name))
    return list(zip(times, content[indexes_at:types_at], strict=True)), types
