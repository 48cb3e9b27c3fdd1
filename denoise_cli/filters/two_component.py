"""Smoothing by a two-component model: a smooth surface, and a residual that holds the noise."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Context, Family, Filter, window_parameter
from denoise_cli.filters.linear import Lowpass
from denoise_cli.filters.parts import windows
from denoise_cli.filters.radar import Kuan

_REACH = 8
"""Nodes on each side that shape the surface. Those beyond weigh less than 1e-4."""


class TwoComponent(Filter):
    """Fits a surface of minimum curvature through every fourth pixel, and runs `kuan` on the rest.

    The thesis iterates Briggs's equations. On a regular grid their solution is a convolution, which
    is what runs here, in linear time. `model=2` works on 40 times the cube root; the noise is
    carried into that scale, so the factor has no effect on the result.
    """

    name = "tcm"
    family = Family.DETAIL
    use = "The Arizona thesis's refinement of kuan, for study."
    source = "The Arizona thesis, 3.1 and 4.2"
    tile_shape = (256, 512)

    model: int = parameter(int, "1 fits the image, 2 its cube root.", default=1, choices=(1, 2))
    spacing: int = parameter(int, "Pixels between the surface's nodes.", default=4, low=2, high=16)
    window: int = window_parameter(5, "Width of kuan's window.", low=3, high=31)
    residual: str = parameter(
        str,
        "The residual's filter; Table 5.1 tries both.",
        default="kuan",
        choices=("kuan", "lowpass"),
    )
    horizontal: float = parameter(
        float, "The low-pass's cutoff along rows.", default=0.6, above_low=True, high=1
    )
    vertical: float = parameter(
        float, "The low-pass's cutoff along columns.", default=0.6, above_low=True, high=1
    )

    def _smoother(self) -> Kuan | Lowpass:
        if self.residual == "kuan":
            return Kuan(window=self.window)
        return Lowpass(horizontal=self.horizontal, vertical=self.vertical)

    def margin(self) -> int:
        return self._smoother().margin() + (_REACH + 1) * self.spacing

    def apply(self, tile: Array, context: Context) -> Array:
        smoother, zero = self._smoother(), np.float32(context.levels.zero)
        unused = self.margin() - smoother.margin()
        level = windows.mean(windows.crop(tile, self.margin() - self.window // 2), self.window)
        sd = context.sd(level)
        if self.model == 2:
            tile = 40 * np.cbrt(tile - zero)
            sd = 20 * (np.cbrt(level - zero + sd) - np.cbrt(level - zero - sd))
        surface = minimum_curvature_surface(tile, self.spacing, context.origin)
        residual = windows.crop(tile, unused) - surface
        if isinstance(smoother, Kuan):
            result = smoother.estimate(residual, lambda _: sd * sd, 0)
        else:
            result = smoother.apply(residual[None], context)[0]
        result += windows.crop(surface, smoother.margin())
        return np.asarray((result / 40) ** 3 + zero) if self.model == 2 else result


def minimum_curvature_surface(tile: Array, spacing: int, origin: tuple[int, int]) -> Array:
    """The surface through the image's lattice of nodes, without `_REACH + 1` spacings of margin."""
    first_row, first_column = (-corner % spacing for corner in origin)
    nodes = tile[first_row::spacing, first_column::spacing]
    nearby = sliding_window_view(nodes - nodes[0, 0], (2 * _REACH, 2 * _REACH))
    rows, columns = nearby.shape[:2]
    cells = nearby.reshape(rows * columns, -1) @ _cardinal_weights(spacing) + nodes[0, 0]
    cells = cells.reshape(rows, columns, spacing, spacing).swapaxes(1, 2)
    surface = cells.reshape(rows * spacing, columns * spacing)
    height, width = (size - 2 * (_REACH + 1) * spacing for size in tile.shape)
    top, left = 2 * spacing - first_row, 2 * spacing - first_column
    return np.ascontiguousarray(surface[top : top + height, left : left + width])


@cache
def _cardinal_weights(spacing: int) -> Array:
    """How much each nearby node adds to each pixel of a cell.

    Least squared Laplacian makes the surface's spectrum 1 / Laplacian², shared among the aliases of
    each frequency so that the surface meets the nodes.
    """
    nodes = 8 * _REACH
    curvature = 2 - 2 * np.cos(2 * np.pi * np.fft.fftfreq(nodes * spacing))
    green = 1 / np.maximum(curvature[:, None] + curvature, 1e-12) ** 2
    aliases = green.reshape(spacing, nodes, spacing, nodes).mean(axis=(0, 2))
    response = np.fft.ifft2(green / np.tile(aliases, (spacing, spacing))).real
    distance = np.arange(spacing) - spacing * np.arange(1 - _REACH, _REACH + 1)[:, None]
    weights = response[distance[:, None, :, None], distance[None, :, None, :]]
    weights = weights.reshape(-1, spacing * spacing)
    return np.asarray(weights / weights.sum(axis=0), np.float32)
