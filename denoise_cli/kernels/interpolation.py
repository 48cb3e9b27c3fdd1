"""Look values up in a rising curve."""

from denoise_cli.kernels.jit import kernel
from denoise_cli.samples import Array


@kernel
def interpolate(
    values: Array, xs: Array, ys: Array, slopes: Array, starts: Array, out: Array
) -> None:
    """`np.interp` on flat arrays. `starts` holds the last knot at or before each of evenly spaced
    places, which leaves few knots to search."""
    first, last, buckets = xs[0], xs[-1], len(starts) - 2
    per_unit = buckets / (last - first)
    for at in range(len(values)):
        value = min(max(float(values[at]), first), last)
        bucket = int((value - first) * per_unit) if value >= first else 0
        low, high = starts[bucket], starts[bucket + 1]
        while low < high:
            middle = (low + high + 1) // 2
            if xs[middle] <= value:
                low = middle
            else:
                high = middle - 1
        out[at] = ys[low] + slopes[low] * (value - xs[low])
