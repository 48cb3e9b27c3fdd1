"""Filters that use every plane of a stack. `pipeline/cube_stage.py` runs them in blocks."""

from typing import ClassVar

import numpy as np

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Context, Family, Filter, Takes
from denoise_cli.filters.bm3d import strength_parameter


class CubeFilter(Filter):
    """`apply` serves a picture that is in no stack."""

    family = Family.CUBE
    is_global = True
    along: ClassVar[str]
    """The axes that it can work along, the best first. Q is one with no label."""
    longest_block: ClassVar[int]
    """In frames. Longer blocks gain little, and follow a changing scene less well."""

    strength: float = strength_parameter()
    rician: float | None = parameter(
        float,
        "For MRI magnitudes: the noise's sd, whose floor is then removed.",
        default=None,
        above_low=True,
        level=True,
    )
    share: float = parameter(
        float,
        "Its share of the result. The later steps give the rest, and see the input unfiltered.",
        default=1.0,
        high=1,
    )
    gives_mean: bool = parameter(
        bool,
        "Whatever its share, it gives the local mean, which holds faint spikes.",
        default=False,
    )


class LowRank(CubeFilter):
    """Keeps the few patterns that many planes share, and denoises their maps and their traces.

    Along time, diffusion directions or depth, it works on overlapping patches, which are cubes if
    each plane is a volume. The mean over the planes is filtered by itself. A scene that shakes, and
    the odd lines of a bidirectional scan, are registered to a fraction of a pixel first, and put
    back afterwards. Rare events that stand far above the noise keep their input values.

    Along the bands or channels of one picture, the patterns are spectra that the whole picture
    shares, and their maps are filtered by `bm3d`. A single grey picture gets `bm3d` alone.
    """

    name = "low-rank"
    use = "Movies of a still or shaking scene, diffusion scans, and spectral cubes."
    source = "After Veraart et al. 2016, Buchanan et al. 2018, and Zhuang and Bioucas-Dias 2018"
    takes = Takes.CHANNELS
    along = "TQZC"
    longest_block = 400
    bytes_per_sample = 12

    patch: int | None = parameter(
        int, "A patch's side; by default 16, or 6 in a volume.", default=None, low=2, high=32
    )
    register: bool = parameter(bool, "Whether to undo shaking and line offsets.", default=True)

    def apply(self, tile: Array, context: Context) -> Array:
        from denoise_cli.filters.parts.band_rank import BandRank

        if context.noise.is_silent or not (context.span and self.strength):
            return tile
        found = BandRank.of(lambda: tile, context, self.strength)
        return np.stack([found.denoised(number, band) for number, band in enumerate(tile)])


class BM4D(CubeFilter):
    """Stacks similar cubes of a volume, shrinks each stack in a 4-D transform, and averages them.

    Hard thresholding gives a pilot, which steers a Wiener filter. Cubes are 4x4x4, or flatter and
    wider where slices are further apart than pixels. Unlike the paper, both stages use the DCT on
    every axis, and groups are always full.
    """

    name = "bm4d"
    use = "A single volume: MRI, CT, tomograms and z-stacks."
    source = "Maggioni, Katkovnik, Egiazarian and Foi 2013"
    along = "ZQT"
    longest_block = 96
    needs_even_noise = True
    bytes_per_sample = 24

    thickness: float | None = parameter(
        float,
        "The distance between slices, in pixels; by default the file's, or 1.",
        default=None,
        above_low=True,
    )

    def apply(self, tile: Array, context: Context) -> Array:
        from denoise_cli.filters.parts.cube_groups import Cubes, filter_volume

        sd = np.float32(self.strength * context.even_noise().sd(0.0))
        if sd <= 1e-7 * context.span or not context.span:
            return tile
        even, cubes = (tile[None] - np.float32(context.low)) / sd, Cubes.for_voxels(1)
        result = filter_volume(even, cubes, context.noise, context.field(tile.shape))
        return np.asarray(result[0] * sd + np.float32(context.low))
