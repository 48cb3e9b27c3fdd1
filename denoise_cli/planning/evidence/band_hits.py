"""Find the hits in a picture's bands: sharp samples that the bands beside them do not share.

This comes before the bands' noise is measured, since a single hit would spoil that.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.filters import Context, Levels
from denoise_cli.filters.parts.peaks import sharp_peaks
from denoise_cli.filters.repair import HotPixels
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model.tails import SD_PER_MAD
from denoise_cli.planning.findings import Place
from denoise_cli.planning.repairs import as_numbers

_MOST_ROWS = 64


def without_hits(
    bands: Iterable[Array], which: str, workers: Workers
) -> Iterator[tuple[Array, tuple[Place, ...]]]:
    """Each band repaired, and where. `which` is `Auto.hot_pixels`. Three bands are held at once."""
    previous = band = None
    for following in chain(bands, [None]):
        if band is not None:
            others = [each for each in (previous, following) if each is not None]
            yield (band, ()) if which == "none" else _repaired(band, others, which, workers)
        previous, band = band, following


def _repaired(
    band: Array, others: list[Array], which: str, workers: Workers
) -> tuple[Array, tuple[Place, ...]]:
    # Noise of sd 1 about 0 is safe in float32, whatever the data's size.
    level, sd = band.mean(), _rough_sd(band)
    if not sd:
        return band, ()
    scaled, noise = ((band - level) / sd).astype(np.float32)[None], NoiseModel(1.0)
    context = Context(noise, Levels(0, 0), workers.sharing(0)).spanning(scaled)
    if which == "all":
        found = HotPixels(evidence=False).found(scaled, context)[0]
    elif sharp_peaks(scaled[0], noise).is_alone.any():
        near = [((each - level) / sd).astype(np.float32) for each in others]
        found = HotPixels(hits=True).found(np.stack([scaled[0], *near]), context)[0]
    else:
        return band, ()
    hits = tuple((0, row, column) for channel, row, column in found.tolist() if channel == 0)
    repair = HotPixels(search=False, at=as_numbers(hits))
    return repair.apply_without_copy(scaled, context)[0] * np.float64(
        sd
    ) + level if hits else band, hits


def _rough_sd(band: Array) -> float:
    """The picture's fine detail counts too, which errs toward keeping a sample."""
    bends = np.diff(band[:: -(-len(band) // _MOST_ROWS)], 2, axis=1)
    return float(SD_PER_MAD * np.median(np.abs(bends)) / np.sqrt(6)) if bends.size else 0.0
