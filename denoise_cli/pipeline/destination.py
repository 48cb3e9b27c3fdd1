"""Where a step's result goes: floats for the next step, or the image's own type after the last."""

from collections.abc import Sequence

import numpy as np

from denoise_cli.common.samples import Array, Limits, to_type
from denoise_cli.pipeline.rounding import round_keeping_sums


class Destination:
    def __init__(self, layers: Array, limits: Limits | None = None) -> None:
        """`layers` is (1, channels, height, width)."""
        self.layers, self._limits, self.keeps_sums = layers, limits, False
        self._misplaced: list[tuple[int, float, float]] = []

    def keep_sums(self, wanted: bool) -> None:
        """Say whether integers are to be rounded so that each block keeps its sum."""
        self.keeps_sums = wanted and self.layers.dtype.kind in "iu"

    def converted(self, values: Array) -> Array:
        return to_type(values, self.layers.dtype, self._limits)

    def put(self, result: Array, noisy: Array, region: Sequence[slice] = ()) -> None:
        """Store the float `result`, which is overwritten. Both are (channels, height, width)."""
        for channel, plane in enumerate(result):
            if self.keeps_sums:
                self.round(channel, plane, noisy[channel])
            self.layers[0, channel][*region] = self.converted(plane)

    def round(self, channel: int, plane: Array, noisy: Array, missing: Array | None = None) -> None:
        self._misplaced.append((channel, *round_keeping_sums(plane, noisy, missing)))

    @property
    def misplaced(self) -> float:
        """The largest share of a channel's light that plain rounding would have misplaced."""
        sums = np.zeros((self.layers.shape[1], 2))
        for channel, *amounts in sorted(self._misplaced):
            sums[channel] += amounts
        return float((sums[:, 0] / np.maximum(sums[:, 1], 1e-30)).max())
