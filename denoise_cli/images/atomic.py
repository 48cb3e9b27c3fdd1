"""Files that appear whole or not at all: written under a hidden name, then renamed."""

import errno
import os
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from denoise_cli.errors import ImageError

_PREFIX, _SUFFIX = ".denoise-", ".partial"


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[BinaryIO]:
    """A stream whose content takes the place of `path`, or of the file that it links to.

    A replaced file's permissions are kept. With `durable`, the new bytes reach the disk before
    the old ones go, so that even a power cut leaves one or the other.
    """
    final = Path(os.path.realpath(path))
    partial = final.with_name(f"{_PREFIX}{os.urandom(8).hex()}{_SUFFIX}")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        existed = final.exists()
        if existed and not final.is_file():
            raise ImageError(f"{path}: exists and is not a plain file; choose another output")
        with ExitStack() as lock:
            with partial.open("x+b") as stream:
                if sys.platform != "win32":
                    holder = os.dup(stream.fileno())
                    lock.callback(os.close, holder)
                    _lock(holder)
                if existed:
                    _copy_permissions(final, partial)
                yield stream
                if durable:
                    stream.flush()
                    os.fsync(stream.fileno())
            partial.replace(final)
    except BaseException as error:
        with suppress(OSError):
            partial.unlink()
        if not isinstance(error, OSError):
            raise
        raise _unwritable(path, error) from None


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """A new folder that takes the place of `path`, an image that is stored as one."""
    final = Path(os.path.realpath(path))
    if final.exists() and not any((final / name).is_file() for name in ("zarr.json", ".zgroup")):
        raise ImageError(f"{path}: exists and is not an image; choose another output")
    partial, old = (
        final.with_name(f"{_PREFIX}{os.urandom(8).hex()}{end}") for end in (_SUFFIX, ".old")
    )
    try:
        partial.mkdir(parents=True)
        yield partial
        if final.exists():
            final.rename(old)
        partial.rename(final)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        if old.exists() and not final.exists():
            old.rename(final)
        for leftover in (partial, old):
            shutil.rmtree(leftover, ignore_errors=True)


def _unwritable(path: Path, error: OSError) -> ImageError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    fix = "free some space and run again" if full else "check the folder and its permissions"
    return ImageError(f"{path}: cannot be written ({error.strerror or error}); {fix}")


def remove_abandoned(folder: Path) -> None:
    """Delete the partial files that killed runs left. A living writer holds a lock on its own."""
    for partial in folder.glob(f"{_PREFIX}*{_SUFFIX}"):
        with suppress(OSError):
            with partial.open("r+b") as stream:
                status = os.fstat(stream.fileno())
                just_made = not status.st_size and time.time() - status.st_mtime < 1
                if just_made or not _lock(stream.fileno()):
                    continue
            partial.unlink()


def _lock(descriptor: int) -> bool:
    if sys.platform == "win32":
        return True  # Windows itself refuses to delete an open file.
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _copy_permissions(old: Path, new: Path) -> None:
    if sys.platform != "win32":
        status = old.stat()
        for owner in (-1, status.st_uid):
            with suppress(OSError):
                os.chown(new, owner, status.st_gid)
    # Memory cards and some network shares have no permissions to set.
    with suppress(OSError):
        shutil.copystat(old, new)
