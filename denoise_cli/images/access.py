"""Who may read what is made from a file: nobody who could not read that file."""

import os
import stat
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

_OWNER, _GROUP, _OTHERS = 0o700, 0o070, 0o007


@dataclass(frozen=True, slots=True)
class Access:
    mode: int = 0o777
    """The permission bits that an output may have. Its owner has them all."""
    group: int | None = None
    """Whom the group's bits are for, if they differ from everybody's."""

    @classmethod
    def of(cls, source: Path | int) -> "Access":
        """Of a file or a folder. A pipe sets no limit."""
        try:
            status = os.stat(source)  # noqa: PTH116
        except OSError:
            return cls()  # It cannot be read either, which is reported then.
        if not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)):
            return cls()
        # To enter a folder is to read what is in it.
        needed = 0o1 if stat.S_ISDIR(status.st_mode) else 0o4
        mode = _OWNER
        if status.st_mode & needed << 3:
            mode |= _GROUP
        if status.st_mode & needed:
            mode |= _OTHERS
        access = cls(mode, None if mode in (_OWNER, 0o777) else status.st_gid)
        # Under an access control list, the group's bits are only a mask.
        return access.for_any_group() if _has_acl(source) else access

    @classmethod
    def common_to(cls, limits: Iterable["Access"]) -> "Access":
        mode, groups = 0o777, set[int]()
        for limit in limits:
            mode &= limit.mode
            if limit.group is not None:
                groups.add(limit.group)
        return cls(mode).for_any_group() if len(groups) > 1 else cls(mode, *groups)

    def for_any_group(self) -> "Access":
        return Access() if self.mode == 0o777 else Access(_OWNER)

    def narrow(self, path: Path) -> None:
        """Hold a file or folder of ours to this limit."""
        mode = self.mode
        if sys.platform != "win32" and self.group not in (None, path.stat().st_gid):
            assert self.group is not None
            try:
                os.chown(path, -1, self.group)
            except OSError:
                mode = self.for_any_group().mode
        if (own := stat.S_IMODE(path.stat().st_mode)) & 0o777 & ~mode:
            # Memory cards and some network shares have no permissions to set.
            with suppress(OSError):
                path.chmod(own & mode)


UNLIMITED = Access()


def _has_acl(source: Path | int) -> bool:
    if sys.platform == "linux":
        with suppress(OSError):
            return "system.posix_acl_access" in os.listxattr(source)
    return False


def is_write_protected(path: Path) -> bool:
    """By its bits as well, which the system does not hold against root."""
    with suppress(OSError):
        return not (path.stat().st_mode & stat.S_IWUSR and os.access(path, os.W_OK))
    return False
