"""Look values up in a piecewise linear curve."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels.jit import kernel


@kernel
def interpolate(values: Array, pieces: Array, starts: Array, out: Array) -> None:
    """`np.interp` on flat arrays. Each row of `pieces` is a knot's x, y and slope.

    `starts` holds the last knot at or before each of evenly spaced places, which leaves few knots
    to search. Indices are unsigned, which saves Numba's test for negative ones.
    """
    first, last, one = pieces[0, 0], pieces[-1, 0], np.uint32(1)
    per_unit = (len(starts) - 2) / (last - first) if last > first else 0.0
    # Finding the buckets is a loop of its own, so that it runs on vectors.
    buckets = out.view(np.int32)
    for at in range(len(values)):
        value = min(max(float(values[at]), first), last)
        buckets[at] = np.int32((value - first) * per_unit if value >= first else 0.0)
    for at in range(len(values)):
        value, bucket = min(max(float(values[at]), first), last), np.uint32(buckets[at])
        low, high = starts[bucket], starts[bucket + one]
        while high > low + one:
            middle = np.uint32((low + high) >> one)
            if pieces[middle, 0] <= value:
                low = middle
            else:
                high = middle
        low += np.uint32(pieces[high, 0] <= value) * (high - low)
        out[at] = pieces[low, 1] + pieces[low, 2] * (value - pieces[low, 0])
