"""The limits that a container or a job scheduler sets on Linux."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_ROOT, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def memory_limit() -> int | None:
    """In bytes."""
    limits = [*_numbers("", "memory.max"), *_numbers("memory", "memory.limit_in_bytes")]
    return min((limit for (limit,) in limits), default=None)


def core_limit() -> int | None:
    """The CPU quota, rounded up to whole cores."""
    quotas = [*_numbers("", "cpu.max"), *_numbers("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min((math.ceil(quota / period) for quota, period in quotas), default=None)


def _numbers(controller: str, *names: str) -> Iterator[list[int]]:
    """What the files hold in this process's group and in each above it, where a limit is set.

    `controller` is empty for version 2 of cgroups.
    """
    groups = [Path()]
    with suppress(OSError):
        for controllers, own in re.findall(r"(?m)^\d+:([^:]*):/(.*)", _OWN_GROUPS.read_text()):
            if controller in controllers.split(","):
                groups += [Path(own), *Path(own).parents]
    for group in groups:
        with suppress(OSError, ValueError):  # No limit is written as max, or as -1.
            texts = ((_ROOT / controller / group / name).read_text() for name in names)
            if min(numbers := [int(word) for text in texts for word in text.split()]) > 0:
                yield numbers
