"""Writing files: one writer at a time, and so that a crash leaves the old file or the new one.

The system drops the lock of a process that dies.
"""

import errno
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock


class CannotWrite(OSError, ValueError):
    """The disk refused. It is both kinds of error, as the cause may be the path or the disk."""

    def __str__(self) -> str:
        return str(self.strerror)


@contextmanager
def writing_to(place: object) -> Iterator[None]:
    """Name the user's path in any error, instead of a temporary one or none."""
    try:
        yield
    except CannotWrite:
        raise
    except OSError as error:
        reason = error.strerror or error
        raise CannotWrite(error.errno, f"cannot write {place}: {reason}") from None


def followed(path: Path) -> Path:
    """The file that a link points to, whether or not it exists yet."""
    target = Path(os.path.realpath(path))
    if os.path.lexists(target) and not target.is_file():
        kind = "a folder" if target.is_dir() else "not an ordinary file"
        raise ValueError(f"cannot write {path}: it is {kind}")
    return target


def writable_folder(folder: str | os.PathLike[str]) -> Path:
    """Make a folder if need be, and find out before any long work whether it can be written."""
    with writing_to(f"to the folder {folder}"):
        Path(os.path.realpath(folder)).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    return Path(folder)


def replace(path: Path, content: bytes) -> None:
    """The caller holds the file's lock, so any partial copy beside it is a killed writer's."""
    target = followed(path)
    partial = target.with_name(f".{target.name}.new.part")
    with writing_to(path):
        partial.unlink(missing_ok=True)
        try:
            with partial.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):  # there is no older file, or the disk keeps no permissions
                shutil.copymode(target, partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # of some network disks


class Busy(ValueError):
    """Another process or thread is writing the file."""


def _remove_partial_copies(target: Path) -> None:
    partial = re.compile(rf"\.{re.escape(target.name)}\.(new|\d+)\.part")
    for neighbour in target.parent.iterdir():
        if partial.fullmatch(neighbour.name):
            neighbour.unlink(missing_ok=True)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Reserve a file for writing, under any of its names."""
    writable_folder(path.parent)
    target = followed(path)
    mark = writable_folder(target.parent) / f".{target.name}.lock"
    lock = filelock.FileLock(mark, timeout=0, fallback_to_soft=False)
    with writing_to(path):
        try:
            lock.acquire()
        except filelock.Timeout:
            raise Busy(
                f"another fwsym is writing {path}; wait for it to end, or choose another output"
            ) from None
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
            warnings.warn(
                f"the disk of {target.parent} has no locks; start only one fwsym on each output",
                stacklevel=1,
            )
    try:
        with suppress(OSError):
            _remove_partial_copies(target)
        yield
    finally:
        # Removed while still held: filelock starts again if it has won a file that is gone.
        with suppress(OSError):
            mark.unlink()
        lock.release()
