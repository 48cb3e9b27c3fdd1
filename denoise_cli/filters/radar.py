"""The local-statistics filters that radar users expect beside `lee`."""

from collections.abc import Callable

import numpy as np

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Context, Family, Windowed, window_parameter
from denoise_cli.filters.parts import half_windows, windows

_TINY = np.float32(1e-30)


class RefinedLee(Windowed):
    """`lee`, with statistics from the half of the window on the pixel's side of the edge."""

    name = "refined-lee"
    family = Family.VARIANCE
    use = "Speckle, when lee leaves a noisy fringe along edges."
    source = "Lee 1981, as cited by Willman 1980 and Rey 1985"
    tile_shape = (64, 512)

    window: int = window_parameter(7, low=3, high=31)

    def apply(self, tile: Array, context: Context) -> Array:
        from denoise_cli.kernels.moments import lee_blend

        sides, _ = half_windows.find_sides(tile, self.window)
        halves = [
            windows.moments_of_region(
                tile, self.window, half_windows.half_window(self.window, side)
            )
            for side in range(len(half_windows.NORMALS))
        ]
        mean, variance = (
            np.take_along_axis(np.stack(part), sides[None], axis=0)[0]
            for part in zip(*halves, strict=True)
        )
        out = windows.core_like(tile, self.margin())
        lee_blend(tile, mean, variance, mean, context.curves(1), True, out)
        return out


class Kuan(Windowed):
    """The local linear estimate of least mean square error (LLMMSE).

    `weighting=gaussian` is eq. 4.2 with its weights normalised: each pixel's deviation from its
    own local mean, weighted toward the centre. `flat` is the plain sample variance of radar
    packages. Under multiplicative noise of relative variance v, the gain is divided by 1 + v.
    """

    name = "kuan"
    family = Family.VARIANCE
    use = "As lee, with a gain that stays right under strong speckle."
    source = "The Arizona thesis, eqs. 3.4 and 4.2 (after Kuan et al. 1985)"

    window: int = window_parameter(5, low=3, high=63)
    weighting: str = parameter(
        str, "How the variance is averaged.", default="gaussian", choices=("gaussian", "flat")
    )

    def margin(self) -> int:
        return self.window - 1

    def apply(self, tile: Array, context: Context) -> Array:
        return self.estimate(tile, context.noise.variance, max(context.noise.quadratic, 0))

    def estimate(self, tile: Array, noise_at: Callable[[Array], Array], relative: float) -> Array:
        """`noise_at` gives the noise variance from the local mean."""
        radius = self.window // 2
        means, variance = windows.moments(tile, self.window)
        deviation = windows.crop(tile, radius) - means
        if self.weighting == "gaussian":
            taps = windows.gaussian_taps(radius / 3, radius)
            variance = windows.separable(deviation * deviation, taps, taps)
        else:
            variance = windows.crop(variance, radius)
        mean = windows.crop(means, radius)
        gain = np.maximum(variance - noise_at(mean), 0) / np.maximum(variance, _TINY)
        return np.asarray(
            mean + gain / (1 + relative) * windows.crop(deviation, radius), np.float32
        )


class Frost(Windowed):
    """A mean whose weights fall as exp(-damping * r * S / sd^2), r pixels from the centre.

    S is the local variance. For speckle, S / sd^2 is the squared coefficient of variation times
    the number of looks, so one damping suits every noise level.
    """

    name = "frost"
    family = Family.VARIANCE
    use = "Speckle, with softer edges and less grain than lee."
    source = "Frost, Stiles, Shanmugan and Holtzman 1982"

    window: int = window_parameter(7, high=63)
    damping: float = parameter(float, "Higher smooths less.", default=0.5, high=1e6)

    def apply(self, tile: Array, context: Context) -> Array:
        from denoise_cli.kernels.smoothing import frost

        mean, variance = windows.moments(tile, self.window)
        noise = np.maximum(context.sd(mean) ** 2, np.maximum(variance * np.float32(1e-9), _TINY))
        out = np.empty_like(mean)
        frost(tile, variance / noise * np.float32(self.damping), out)
        return out
