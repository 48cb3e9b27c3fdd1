"""Files that appear whole or not at all: written under a hidden name, then renamed."""

import errno
import os
import shutil
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from denoise_cli.errors import ImageError
from denoise_cli.images.access import UNLIMITED, Access

DISK_IS_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_PREFIX, _SUFFIX = ".denoise-", ".partial"

Finisher = Callable[[Path], None]
"""Is shown the whole new file or folder just before it is renamed, and may raise."""


@contextmanager
def replacing(
    path: Path, access: Access = UNLIMITED, finish: Finisher | None = None, durable: bool = False
) -> Iterator[BinaryIO]:
    """A stream whose content takes the place of `path`, or of the file that it links to.

    A replaced file's permissions are kept, as far as `access` allows. With `durable`, the new
    bytes reach the disk before the old ones go, so that even a power cut leaves one or the other.
    """
    final = Path(os.path.realpath(path))
    partial = _partial_beside(final)
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        existed = final.exists()
        if existed and not final.is_file():
            raise ImageError(f"{path}: exists and is not a plain file; choose another output")
        old_mode = stat.S_IMODE(final.stat().st_mode) if existed else 0o666

        def create(name: str, flags: int) -> int:
            return os.open(name, flags, old_mode & access.mode | stat.S_IRUSR | stat.S_IWUSR)

        with ExitStack() as lock:
            with open(partial, "x+b", opener=create) as stream:
                if sys.platform != "win32":
                    holder = os.dup(stream.fileno())
                    lock.callback(os.close, holder)
                    _lock(holder)
                if existed and not old_mode & 0o777 & ~access.mode:
                    _copy_permissions(final, partial)
                access.narrow(partial)
                yield stream
                if durable:
                    stream.flush()
                    os.fsync(stream.fileno())
            if finish:
                finish(partial)
            partial.replace(final)
    except BaseException as error:
        with suppress(OSError):
            partial.unlink()
        if not isinstance(error, OSError):
            raise
        raise _unwritable(path, error) from None


@contextmanager
def replacing_folder(
    path: Path, access: Access = UNLIMITED, finish: Finisher | None = None
) -> Iterator[Path]:
    """A new folder that takes the place of `path`, an image that is stored as one.

    The partial folder holds a lock file, the new image, and for a moment the old one.
    """
    final = Path(os.path.realpath(path))
    if final.exists() and not any((final / name).is_file() for name in ("zarr.json", ".zgroup")):
        raise ImageError(f"{path}: exists and is not an image; choose another output")
    partial = _partial_beside(final)
    new, old = partial / "new", partial / "old"
    try:
        partial.mkdir(0o700, parents=True)
        with (partial / "lock").open("xb") as lock:
            _lock(lock.fileno())
            new.mkdir()
            yield new
            access.narrow(new)
            if finish:
                finish(new)
            if final.exists():
                final.rename(old)
            new.rename(final)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        if _was_being_swapped(partial):
            old.rename(final)
        shutil.rmtree(partial, ignore_errors=True)


def _partial_beside(final: Path) -> Path:
    return final.with_name(f"{_PREFIX}{os.urandom(8).hex()}{_SUFFIX}")


def _was_being_swapped(partial: Path) -> bool:
    """Whether the old image has been moved aside, and the new one is not yet in its place."""
    return os.path.lexists(partial / "old") and os.path.lexists(partial / "new")


def _unwritable(path: Path, error: OSError) -> ImageError:
    full = error.errno in DISK_IS_FULL
    fix = "free some space and run again" if full else "check the folder and its permissions"
    return ImageError(f"{path}: cannot be written ({error.strerror or error}); {fix}")


def partials_in(folder: Path) -> list[Path]:
    return [path for path in folder.glob(f"{_PREFIX}*{_SUFFIX}") if not path.is_symlink()]


def remove_if_abandoned(partial: Path) -> None:
    """Delete a partial file or folder if a killed run left it. A living writer holds its lock."""
    with suppress(OSError):
        if not partial.is_dir():
            _remove_if_unlocked(partial)
        elif _was_being_swapped(partial):
            return  # After `--in-place`, it may hold the only copy.
        elif (partial / "lock").exists():
            if _remove_if_unlocked(partial / "lock"):
                shutil.rmtree(partial)
        elif any(partial.iterdir()) or not _is_just_made(partial.stat()):
            shutil.rmtree(partial)


def _remove_if_unlocked(path: Path) -> bool:
    with path.open("r+b") as stream:
        status = os.fstat(stream.fileno())
        if (not status.st_size and _is_just_made(status)) or not _lock(stream.fileno()):
            return False
    path.unlink()
    return True


def _is_just_made(status: os.stat_result) -> bool:
    """Its writer may not have locked it yet."""
    return time.time() - status.st_mtime < 1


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
