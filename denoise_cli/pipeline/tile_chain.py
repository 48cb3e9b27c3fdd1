"""Take each tile through a filter, the guard and the conversion while it is in the cache.

Memory is the input, the destination and one tile for each thread.
"""

from itertools import pairwise, product

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Chained, Context
from denoise_cli.filters.parts.regions import Region, inside, whole_of, widened
from denoise_cli.pipeline.destination import Destination
from denoise_cli.pipeline.guard import BLOCK, Guard

_LARGEST_SIDE = 576
"""In pixels. Smaller tiles spend more time on their overlap, and larger ones take more memory."""


def run_chain(
    filter: Chained, planes: Array, context: Context, guards: bool, destination: Destination
) -> None:
    """`planes` is (channels, height, width), in any sample type."""
    filter_tile = filter.prepared(planes, context.sharing(filter.preparing_share()))
    guard = Guard(planes, context) if guards else None
    overlap = max(filter.overlap, BLOCK)

    def run(own: Region) -> None:
        wide = widened(own, overlap, whole_of(planes))
        noisy = planes[:, *wide].astype(np.float32, order="C")
        field = context.field(planes.shape[1:], wide)
        result = filter_tile(noisy, field, wide)
        if guard:
            # This starts on the guard's grid, and so neighbours restore the same local mean.
            near = widened(own, BLOCK, wide)
            at, wide = inside(near, wide), near
            noisy, result = noisy[:, *at].copy(), result[:, *at].copy()
            for channel, plane in enumerate(result):
                guard.restore(channel, noisy[channel], plane, None if field is None else field[at])
        at = inside(own, wide)
        destination.put(result[:, *at], noisy[:, *at], own)

    workers = context.workers.sharing(1 - filter.preparing_share())
    workers.map(run, list(product(_spans(planes.shape[1]), _spans(planes.shape[2]))), reports=True)


def _spans(length: int) -> list[slice]:
    """Nearly equal spans. They never depend on the number of threads."""
    count = -(-length // _LARGEST_SIDE)
    starts = [round(length * index / count / BLOCK) * BLOCK for index in range(count)]
    return [slice(*span) for span in pairwise([*starts, length])]
