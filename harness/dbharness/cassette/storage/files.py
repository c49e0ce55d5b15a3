"""Read and write the files of a cassette.

A cassette is a directory, and is replaced by one rename, of `cassette.sql`. The files beside it are named
after their content and are in place before that. So a reader or a crash meets the old cassette or the new
one, and never a mix.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import stat
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from dbharness.cassette.model import Contents, Entry
from dbharness.cassette.storage import text
from dbharness.errors import CassetteError

MAIN = "cassette.sql"
SIDE_FILE = re.compile(r"results-[0-9a-f]{12}\.arrow|replies-[0-9a-f]{12}\.jsonl")
LIMIT = 512 << 20
"""The most bytes in one cassette, all its files together."""

_LFS = b"version https://git-lfs"


def exists(directory: Path) -> bool:
    """Return whether `directory` holds a cassette."""
    return os.path.isfile(os.path.join(directory, MAIN))


def revision(directory: Path) -> tuple[int, int] | None:
    """Return the inode and the mtime in nanoseconds of the cassette in `directory`, if there is one."""
    try:
        status = os.stat(os.path.join(directory, MAIN))
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def has_inputs(directory: Path) -> bool:
    """Return whether `directory` holds a cassette that has inputs. Only its first lines are read."""
    try:
        with open(os.path.join(directory, MAIN), "rb") as file:
            start = file.read(text.TOP)
    except OSError:
        return False
    return text.has_inputs(_plain(start).decode(errors="replace"))


def too_large(path: Path | None) -> CassetteError:
    """Return the error for the cassette at `path`, which is over the size limit."""
    return CassetteError(
        f"{path} is over the limit of {LIMIT >> 20} MiB for one cassette. "
        "Have the test fetch less, or mark it db_live."
    )


def read_file(path: Path, *, alone: bool = False) -> Contents | None:
    """Return what the cassette file `path` holds, or `None` if there is no such file.

    `alone` leaves out the files beside it. A damaged file raises `CassetteError`.
    """
    at = path
    try:
        content = load(path)
        source = _plain(content).decode()
        room, sides = LIMIT - len(content), {}
        names = text.check(source)
        if alone:
            names = []
        for name in names:
            at = path.with_name(name)
            try:
                side = load(at, room)
            except FileNotFoundError:
                if load(path) != content:  # Another worker has just replaced the cassette.
                    return read_file(path)
                raise ValueError("it is missing") from None
            if at.suffix == ".jsonl":
                side = _plain(side)
            if _side_name(name, side) != name:
                raise ValueError("it is cut short or changed: its content does not match its name")
            room, sides[name.partition("-")[0]] = room - len(side), side
        at = path
        return text.parse(source, None if alone else sides)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except UnicodeDecodeError as error:
        cause = "it is cut short" if error.end == len(error.object) else "it is not UTF-8 text"
    except ValueError as error:
        cause = str(error)
    except OSError as error:
        cause = str(error.strerror)
    raise CassetteError(
        f"{at} cannot be read: {cause}. Restore it, or record it again with --db-record=update."
    )


def load(path: Path, room: int | None = None) -> bytes:
    """Return the bytes of the file `path`. Refuse a Git LFS pointer, and over `room` or `LIMIT` bytes."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        if size > (LIMIT if room is None else room):
            raise too_large(path)
        content = file.read(size)
    if content.startswith(_LFS):
        raise CassetteError(f"{path} is a Git LFS pointer, and not the file itself: git lfs pull")
    return content


def _plain(content: bytes) -> bytes:
    """Without what git and editors add. A carriage return that belongs to the data is always escaped."""
    return content.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")


def _side_name(like: str, content: bytes) -> str:
    return f"{like.partition('-')[0]}-{hashlib.sha256(content).hexdigest()[:12]}.{like.rpartition('.')[2]}"


def read_contents(directory: Path) -> Contents | None:
    """Return the entries and inputs of the cassette in `directory`, or `None` if there is none."""
    return read_file(directory / MAIN)


def read(directory: Path) -> list[Entry] | None:
    """Return the entries of the cassette in `directory`, or `None` if there is none."""
    contents = read_contents(directory)
    return None if contents is None else list(contents.entries)


def holds(path: Path, contents: Contents) -> bool:
    """Return whether the cassette file `path` holds exactly `contents`, in either format."""
    try:
        stored = read_file(path)
    except CassetteError:
        return False
    return stored is not None and text.dump(stored) == text.dump(contents)


def write_file(path: Path, contents: Contents) -> list[str]:
    """Write `contents` to the cassette file `path`, and return the names of the files beside it."""
    dump = text.dump(contents)
    parts = (("results-.arrow", dump.results), ("replies-.jsonl", dump.replies))
    sides = {_side_name(like, content): content for like, content in parts if content}
    main = (text.heading(list(sides), inputs=bool(contents.inputs)) + dump.body).encode()
    if len(main) + sum(map(len, sides.values())) > LIMIT:
        raise too_large(path)
    with writing(path), contextlib.ExitStack() as undo:
        path.parent.mkdir(parents=True, exist_ok=True)
        for name, content in sides.items():
            if not (side := path.with_name(name)).exists():
                undo.callback(side.unlink, missing_ok=True)
            replace(side, content)
        replace(path, main)
        undo.pop_all()
    return list(sides)


def write(directory: Path, entries: Sequence[Entry]) -> None:
    """Replace the cassette in `directory` with one that has `entries` and no inputs."""
    write_contents(directory, Contents(entries))


def write_contents(directory: Path, contents: Contents) -> None:
    """Replace the cassette, or remove it if `contents` is empty. The caller holds `locked(directory)`."""
    needed = write_file(directory / MAIN, contents) if contents else []
    with writing(directory):
        if not contents:
            (directory / MAIN).unlink(missing_ok=True)
        for name in os.listdir(directory):
            if name not in needed and (SIDE_FILE.fullmatch(name) or _is_leftover(name)):
                (directory / name).unlink(missing_ok=True)


def _is_leftover(name: str) -> bool:
    """Whether a writer that was killed left this file."""
    return re.fullmatch(r"\.[0-9a-f]{16}\.tmp", name) is not None


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an `OSError` in the block into a `CassetteError` that says that `path` cannot be written."""
    try:
        yield
    except OSError as error:
        raise CassetteError(f"{path} cannot be written: {error.strerror}. It is as it was.") from None


@contextlib.contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Keep other workers from writing in `directory`. It is made if need be, and removed if left empty."""
    with contextlib.ExitStack() as held:
        with writing(directory):
            while not _lock(directory, held):
                held.close()
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                directory.rmdir()


def _lock(directory: Path, held: contextlib.ExitStack) -> bool:
    """False if the last holder removed the directory meanwhile."""
    try:
        os.makedirs(directory, exist_ok=True)
        if sys.platform == "win32":
            return True
        import fcntl

        handle = os.open(directory, os.O_RDONLY)
        held.callback(os.close, handle)
        fcntl.flock(handle, fcntl.LOCK_EX)
        held.callback(fcntl.flock, handle, fcntl.LOCK_UN)  # A forked child may hold the handle too.
        return os.path.samestat(os.fstat(handle), os.stat(directory))
    except (FileNotFoundError, FileExistsError):
        if any(map(_is_in_the_way, (directory, *directory.parents))):
            raise
        return False


def _is_in_the_way(path: Path) -> bool:
    """A directory is told at the first look, as another writer may remove it before a second."""
    try:
        return not stat.S_ISDIR(os.lstat(path).st_mode) and not path.is_dir()
    except OSError:
        return False


def replace(path: Path, content: bytes) -> None:
    """Give the file `path` this `content` in one step. A file that has it already is left alone."""
    with contextlib.suppress(FileNotFoundError):
        if path.stat().st_size == len(content) and path.read_bytes() == content:
            return
    temporary = path.with_name(f".{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            file.write(content)
        os.replace(temporary, path)
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise
