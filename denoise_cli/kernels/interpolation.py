"""Look values up in a piecewise linear curve."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.kernels.jit import kernel

_CHUNK = 1024


@kernel
def interpolate(values: Array, pieces: Array, starts: Array, chords: Array, out: Array) -> None:
    """`np.interp` on flat arrays. Each row of `pieces` is a knot's x, y and slope.

    The range is cut into equal buckets. `chords` holds each one's first y and its rise, or NaN if a
    line will not do. `starts` holds the last knot at or before each, which leaves few to search.
    Indices are unsigned, which saves Numba's test for negative ones.
    """
    first, last, one = pieces[0, 0], pieces[-1, 0], np.uint32(1)
    per_unit = (len(starts) - 2) / (last - first) if last > first else 0.0
    buckets, parts = np.empty(_CHUNK, np.int32), np.empty(_CHUNK, np.float32)
    for start in range(0, len(values), _CHUNK):
        given, found = values[start : start + _CHUNK], out[start : start + _CHUNK]
        # Finding the buckets is a loop of its own, so that it runs on vectors.
        for at in range(len(given)):
            value = np.float64(given[at])
            place = ((value if value < last else last) - first) * per_unit if value > first else 0.0
            buckets[at] = np.int32(place)
            parts[at] = place - np.float64(np.int32(place))
        for at in range(len(given)):
            bucket = np.uint32(buckets[at])
            found[at] = guess = chords[bucket, 0] + chords[bucket, 1] * parts[at]
            if not np.isnan(guess):
                continue
            value = min(max(np.float64(given[at]), first), last)
            low, high = starts[bucket], starts[bucket + one]
            while high > low + one:
                middle = np.uint32((low + high) >> one)
                if pieces[middle, 0] <= value:
                    low = middle
                else:
                    high = middle
            low += np.uint32(pieces[high, 0] <= value) * (high - low)
            found[at] = pieces[low, 1] + pieces[low, 2] * (value - pieces[low, 0])
