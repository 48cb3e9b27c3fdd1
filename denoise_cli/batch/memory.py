"""How much memory a batch may use."""

import os
import re
import sys
from contextlib import suppress

from denoise_cli.cgroups import memory_limit
from denoise_cli.errors import UsageError

_WHEN_UNKNOWN = 8 << 30


def default_budget() -> int:
    """Half of the machine's memory, or of the limit that a container or a job scheduler set."""
    sizes: list[int] = []
    if sys.platform != "win32":
        with suppress(ValueError, OSError):
            sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    sizes.append(memory_limit() or 0)
    return min((size for size in sizes if size > 0), default=_WHEN_UNKNOWN) // 2


def parse_size(text: str) -> int:
    found = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([MGT])(?:I?B)?", text.strip().upper())
    if not found:
        raise UsageError(f"--memory {text}: not a size; write it like 500M or 4G")
    return int(float(found[1]) * 1024.0 ** (2 + "MGT".index(found[2])))
