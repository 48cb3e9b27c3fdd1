"""Filters that shrink the coefficients of a transform of the whole image."""

import math
from functools import partial

import numpy as np

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array
from denoise_cli.errors import UsageError, suggest
from denoise_cli.filters.base import Context, Family, Filter, Takes
from denoise_cli.filters.parts.colour import Rotation
from denoise_cli.noise.model.spectrum import amplitude_at


class Shrinkage(Filter):
    family = Family.TRANSFORM
    takes = Takes.CHANNELS
    is_global = True
    needs_even_noise = True
    bytes_per_sample = 48

    def shrink(self, plane: Array, amplitudes: Array, context: Context) -> Array:
        """Filter one component, whose noise has these amplitudes by frequency."""
        raise NotImplementedError

    def apply(self, tile: Array, context: Context) -> Array:
        rotation = Rotation.of(tile)
        components = rotation.forward(tile)
        for plane, amplitudes in zip(
            components, rotation.amplitudes(context.even_noise()), strict=True
        ):
            if amplitudes.any():
                plane[:] = self.shrink(plane, amplitudes, context)
        return rotation.backward(components)


class Wavelet(Shrinkage):
    """Thresholds the detail bands of an orthogonal wavelet transform.

    `universal` is sd * sqrt(2 ln N), which the lecture labels SureShrink. `sure` minimises Stein's
    risk estimate in each band, or is universal where the band is nearly all noise. `bayes` is the
    noise variance over the band's signal sd, and `local` the same in each 7x7 of coefficients.
    Those three are derived for `mode=soft`. Cycle spinning averages over shifts of the image,
    which removes ringing. Colour is filtered in opponent space.
    """

    name = "wavelet"
    use = "Fine texture under Gaussian noise, when patch methods are too slow."
    source = "The lecture"

    wavelet: str = parameter(str, "Any orthogonal one: haar, dbN, symN, coifN.", default="db5")
    levels: int = parameter(int, "Times the image is halved.", default=4, low=1, high=12)
    mode: str = parameter(
        str, "Soft also shrinks what it keeps.", default="soft", choices=("soft", "hard")
    )
    threshold: str = parameter(
        str, "The rule.", default="local", choices=("local", "bayes", "sure", "universal")
    )
    shifts: int = parameter(int, "Shifts to average; 1 is no spinning.", default=4, low=1, high=256)

    def check(self) -> None:
        import pywt

        names = [name for family in ("haar", "db", "sym", "coif") for name in pywt.wavelist(family)]
        if self.wavelet not in names:
            fix = suggest(self.wavelet, names, "use haar, dbN, symN or coifN")
            raise UsageError(f"wavelet cannot be {self.wavelet!r}; {fix}")

    def shrink(self, plane: Array, amplitudes: Array, context: Context) -> Array:
        total, spin = np.zeros_like(plane), partial(self._spin, plane, amplitudes)
        for first in range(0, self.shifts, context.workers.jobs):
            batch = range(first, min(first + context.workers.jobs, self.shifts))
            for result in context.workers.map(spin, batch):
                total += result
        return total / np.float32(self.shifts)

    def _spin(self, plane: Array, amplitudes: Array, index: int) -> Array:
        import pywt

        # Swapping pairs of bits makes the first four shifts cover every phase of the finest level.
        down = index & 15
        right = ((down & 5) << 1 | (down & 10) >> 1) ^ (index >> 4)
        smooth, details = np.pad(plane, ((down, 0), (right, 0)), "symmetric"), []
        for level in range(self.levels):
            shape = smooth.shape
            smooth, bands = pywt.dwt2(smooth, self.wavelet)
            sds = amplitude_at(amplitudes, np.array([0.4, 0.4, 0.53]) / 2**level, np.zeros(1))
            for band, sd in zip(bands, sds.tolist(), strict=True):
                limit = self._limit(band, sd, plane.size)
                if self.mode == "soft":
                    band -= np.clip(band, -limit, limit)
                else:
                    band *= np.abs(band) > limit
            details.append((shape, bands))
        for (height, width), bands in reversed(details):
            smooth = pywt.idwt2((smooth, bands), self.wavelet)[:height, :width]
        return np.asarray(smooth[down:, right:])

    def _limit(self, band: Array, sd: float, pixels: int) -> float | Array:
        if self.threshold == "local":
            from scipy.ndimage import uniform_filter

            power = uniform_filter(np.square(band / np.float32(sd)), 7)
            return np.asarray(sd / np.sqrt(np.maximum(power - 1, 1e-12)))
        if self.threshold == "universal":
            return sd * math.sqrt(2 * math.log(pixels))
        excess = float(np.mean(band * band, dtype=np.float64)) / sd**2 - 1
        if self.threshold == "bayes":
            return sd / math.sqrt(max(excess, 1e-12))
        count = band.size
        universal = math.sqrt(2 * math.log(count))
        if excess <= math.log2(count) ** 1.5 / math.sqrt(count):
            return sd * universal
        squares = np.sort((band.ravel() / np.float64(sd)) ** 2)
        zeroed = np.arange(1, count + 1)
        risk = np.cumsum(squares) + (count - zeroed) * squares - 2 * zeroed
        return sd * min(math.sqrt(squares[np.argmin(risk)]), universal)


class Wiener(Shrinkage):
    """Scales each frequency by signal power over total power: eq. 2.12 with no blur.

    The total is the image's own power spectrum, smoothed, and the signal is what the noise leaves
    of it. A cosine transform mirrors the edges. It is one filter for the whole image, so it blurs
    edges as much as flat regions. Colour is filtered in opponent space.
    """

    name = "wiener"
    use = "Even texture or periodic patterns; the best that a linear filter can do."
    source = "The Arizona thesis, eq. 2.12"

    window: int = parameter(
        int, "Frequencies averaged, along each axis.", default=15, low=1, high=255, odd=True
    )

    def shrink(self, plane: Array, amplitudes: Array, context: Context) -> Array:
        from scipy import fft, ndimage

        spectrum = fft.dctn(plane, norm="ortho")
        power = ndimage.uniform_filter(np.square(spectrum, dtype=np.float64), self.window)
        down, across = (np.arange(size) / (2 * size) for size in plane.shape)
        noise = amplitudes[0] ** 2
        if np.ptp(amplitudes) or context.noise.tilt:
            noise = amplitude_at(amplitudes, down[:, None], across, context.noise.tilt) ** 2
        gain = 1 - noise / np.maximum(power, noise)
        gain[0, 0] = 1
        spectrum *= gain
        return np.asarray(fft.idctn(spectrum, norm="ortho", overwrite_x=True))
