"""Statistics that a few extreme samples do not disturb."""

import numpy as np

from denoise_cli.common.samples import Array

SD_PER_MAD = 1.4826
"""The sd of a Gaussian, over the median of its absolute deviations."""
_DECADES = 4.0
"""From a chance of 1 in 100 to 1 in a million."""
_LEAST_LIMIT = 5.0
"""In sd. Gaussian noise passes it once in three million samples."""


def noise_limits(residuals: Array, sd: float = 1.0) -> tuple[float, float]:
    """The least and greatest value that noise like `residuals` reaches once in a million samples.

    Each tail is extrapolated from its 90th and 99th centiles as an exponential, which grows by the
    same step for each factor of ten in rarity. So skewed noise, such as speckle, gets wider limits.
    """
    # NumPy sorts with vector instructions, which is quicker than `np.quantile`'s partition.
    ordered = np.sort(residuals, axis=None)
    places = np.rint(np.array([0.01, 0.1, 0.9, 0.99]) * (len(ordered) - 1)).astype(int)
    far_low, low, high, far_high = ordered[places]
    least, most = far_low + _DECADES * (far_low - low), far_high + _DECADES * (far_high - high)
    return min(float(least), -_LEAST_LIMIT * sd), max(float(most), _LEAST_LIMIT * sd)
