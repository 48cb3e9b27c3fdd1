"""The tags by which a DNG tells its developer how much noise is left to remove."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images import ifd
from denoise_cli.images.formats.raw import tags
from denoise_cli.images.formats.raw.negative import Negative

_APPLIED = 50935
_ROWS = 256
_QUIET = 0.8
"""The share of the samples that is measured. The rest may lie on edges."""
_LEAST = 0.01
"""A profile must not be 0."""


def noise_tags(negative: Negative, samples: Array, dialect: ifd.Dialect) -> ifd.Directory:
    """The old ones, scaled by the share of the grain that `samples` still have."""
    before, after = (
        _grain(each[negative.visible], negative.period) for each in (negative.stored, samples)
    )
    left = max(after / before, _LEAST) if before else 1.0
    dng, found = negative.dng, ifd.Directory()
    if profile := dng and dng.stated(tags.NOISE_PROFILE):
        found[tags.NOISE_PROFILE] = dialect.real_tag(ifd.DOUBLE, *np.multiply(profile, left**2))
    if left != 1:
        earlier = np.nan_to_num(dng.stated(_APPLIED) if dng else ()).sum()
        applied = np.clip(1 - (1 - earlier) * left, 0, 1)
        found[_APPLIED] = dialect.real_tag(ifd.RATIONAL, round(applied, 3))
    return found


def _grain(samples: Array, period: int) -> float:
    rows = samples[:: max(len(samples) // _ROWS, 1)].astype(np.float32)
    bends = np.abs(rows[:, : -2 * period] - 2 * rows[:, period:-period] + rows[:, 2 * period :])
    return float(np.sort(bends, axis=None)[: round(_QUIET * bends.size)].mean())
