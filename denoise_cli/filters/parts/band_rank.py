"""Global low rank for the bands of one picture: a few spectra, and a denoised map of each.

The bands are scaled to equal noise and projected on the spectra that stand out from it. The maps
are then filtered together by BM3D, as in FastHyDe (Zhuang and Bioucas-Dias 2018). Bands are read
one at a time, so only the maps are held.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Context
from denoise_cli.filters.bm3d import BM3D
from denoise_cli.filters.parts.outliers import with_outliers
from denoise_cli.filters.parts.patch_rank import significant_rows
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.bands import sample_squares
from denoise_cli.noise.local_means import binned

_FEWEST_SPARE = 8
"""Bands beyond the rank, from which the noise's level at each pixel can be read."""


@dataclass(frozen=True)
class BandRank:
    means: Array
    sds: Array
    spectra: Array
    """(rank, bands), orthonormal."""
    maps: Array
    sd_factors: Array

    @classmethod
    def of(cls, bands: Callable[[], Iterable[Array]], context: Context, strength: float) -> Self:
        """`bands` yields each as (height, width), and is called twice."""
        from scipy import ndimage

        squares = np.stack([sample_squares(band) for band in bands()])
        means = squares.mean(axis=(1, 2, 3), dtype=float)
        variances = [
            context.noise.band(at).variance(each).mean() for at, each in enumerate(squares)
        ]
        sds = strength * np.sqrt(np.maximum(variances, (1e-6 * np.ptp(squares)) ** 2 + 1e-30))
        squares -= means[:, None, None, None].astype(np.float32)
        squares /= sds[:, None, None, None].astype(np.float32)
        spectra = _spectra(squares)
        del squares
        maps: Array = np.empty(0)
        energy: Array = np.empty(0)
        for band, mean, sd, weights in zip(bands(), means, sds, spectra.T, strict=True):
            scaled = ((band - mean) / sd).astype(np.float32)
            if not energy.size:
                maps, energy = np.zeros((len(spectra), *band.shape), "f4"), np.zeros(band.shape)
            maps += weights[:, None, None] * scaled
            energy += np.square(scaled, dtype=float)
        sd_factors = np.ones(energy.shape, np.float32)
        if len(means) - len(spectra) >= _FEWEST_SPARE:
            # What the spectra leave out is noise, and shows where that is louder.
            left = ndimage.uniform_filter(energy - np.square(maps, dtype=float).sum(axis=0), 5)
            sd_factors = np.sqrt((left / max(left.mean(), 1e-30)).clip(0.04)).astype(np.float32)
        if len(maps):
            shape = replace(NoiseModel(1.0), spectrum=context.noise.band(0).spectrum)
            maps = BM3D().apply(
                maps, replace(context, noise=shape, sd_factors=sd_factors).spanning(maps)
            )
        return cls(means, sds, spectra, maps, sd_factors)

    def denoised(self, number: int, band: Array) -> Array:
        unit = self.sd_factors * np.float32(self.sds[number])
        mean = np.float32(self.means[number])
        result = np.tensordot(self.spectra[:, number], self.maps, 1) / self.sd_factors
        return np.asarray(
            with_outliers(((band - mean) / unit)[None], result[None])[0] * unit + mean
        )


def _spectra(squares: Array) -> Array:
    """(rank, bands). Means of 2x2 pixels come first, since they lift smooth maps from the noise."""
    height, width = (size // 2 * 2 for size in squares.shape[2:])
    spectra = np.empty((0, len(squares)), np.float32)
    for each in (2 * binned(squares[..., :height, :width]), squares):
        if (matrix := each.reshape(len(squares), -1).T).size:
            spectra = np.vstack([spectra, significant_rows(matrix - matrix @ spectra.T @ spectra)])
    return spectra
