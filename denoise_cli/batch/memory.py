"""The memory that a batch may use, and that a file needs."""

import os
import re
import sys
from contextlib import suppress

from denoise_cli.batch.settings import Settings
from denoise_cli.common.cgroups import memory_limit
from denoise_cli.errors import UsageError
from denoise_cli.images import ImageFile
from denoise_cli.images.axes import lines_of
from denoise_cli.pipeline.sliding import planes_at_once

_WHEN_UNKNOWN = 8 << 30
# The decoded plane, the result, and a coder's copy of each.
_COPIES = 4
_CONVERSION_BYTES = 16
# Masks, and a float copy with the gaps filled.
_NODATA_BYTES = 8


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


def memory_needed(file: ImageFile, settings: Settings, jobs: int, in_sequence: bool) -> int:
    treatment, has_nodata = settings.treatment, file.headers[0].has_nodata
    conversions = [settings.dtype, file.stack.common_rescale]
    working = treatment.bytes_per_sample + _CONVERSION_BYTES * sum(map(bool, conversions))
    working += _NODATA_BYTES if has_nodata else 0
    deep = treatment.reach and (in_sequence or lines_of(file.headers, file.stack))
    neighbours = 2 * treatment.reach if deep else 0
    plane = max(
        each.samples * (_COPIES * each.itemsize + working + neighbours * (each.itemsize + 4))
        for each in file.headers
    )
    return plane * planes_at_once(file.headers, jobs)
