"""Take each tile through a filter, the guard and the conversion while it is in the cache.

Memory is the input, the destination and one tile for each thread.
"""

from itertools import pairwise, product

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Chained, Context
from denoise_cli.pipeline.destination import Destination
from denoise_cli.pipeline.guard import BLOCK, Guard

_LARGEST_SIDE = 608
"""In pixels. Smaller tiles spend more time on their overlap, and larger ones take more memory."""


def run_chain(
    filter: Chained, planes: Array, context: Context, guards: bool, destination: Destination
) -> None:
    """`planes` is (channels, height, width), in any sample type."""
    filter_tile = filter.prepared(planes, context)
    guard = Guard(planes, context) if guards else None
    # Every tile starts on the guard's grid, and so neighbours restore the same local mean.
    overlap = -(-filter.overlap // BLOCK) * BLOCK

    def run(own: tuple[slice, ...]) -> None:
        wide = tuple(slice(max(each.start - overlap, 0), each.stop + overlap) for each in own)
        noisy = planes[:, *wide].astype(np.float32, order="C")
        field = context.field(planes.shape[1:], wide)
        result = filter_tile(noisy, field)
        for channel in range(len(planes)) if guard else ():
            assert guard
            guard.restore(channel, noisy[channel], result[channel], field)
        kept = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(own, wide, strict=True))
        inside = (slice(None), *kept)
        destination.put(result[inside], noisy[inside], own)

    context.workers.map(run, list(product(*map(_spans, planes.shape[1:]))), reports=True)


def _spans(length: int) -> list[slice]:
    """Nearly equal spans. They never depend on the number of threads."""
    count = -(-length // _LARGEST_SIDE)
    starts = [round(length * index / count / BLOCK) * BLOCK for index in range(count)]
    return [slice(*span) for span in pairwise([*starts, length])]
