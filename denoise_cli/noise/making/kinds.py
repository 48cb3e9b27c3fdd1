"""Every noise that `degrade` can add: how to draw it, and its model."""

import math

import numpy as np
from numpy.random import Generator

from denoise_cli.common.declaration import Declared, parameter
from denoise_cli.common.samples import Array, Limits
from denoise_cli.errors import ImageError, UsageError, suggest
from denoise_cli.noise.model import SPECTRUM_KEYS, NoiseModel
from denoise_cli.noise.model import spectrum as spectra
from denoise_cli.noise.model.field import field_size, whole_field

NOISES: dict[str, type["Noise"]] = {}


class Noise(Declared):
    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" in vars(cls):
            NOISES[cls.name] = cls

    def add(self, clean: Array, rng: Generator, limits: Limits) -> Array:
        """A noisy copy of `clean`, which is float64 and (height, width, channels)."""
        raise NotImplementedError

    def model(self) -> NoiseModel:
        raise NotImplementedError


def find_noise(name: str) -> type[Noise]:
    if name not in NOISES:
        raise UsageError(f"unknown noise {name!r}; {suggest(name, NOISES)}")
    return NOISES[name]


class NoNoise(Noise):
    """Leaves the image as it is."""

    name = "none"

    def add(self, clean: Array, rng: Generator, limits: Limits) -> Array:
        return clean.copy()

    def model(self) -> NoiseModel:
        return NoiseModel()


class Additive(Noise):
    sigma: float = parameter(float, "Standard deviation, in grey levels.")

    def unit_noise(self, rng: Generator, shape: tuple[int, ...]) -> Array:
        raise NotImplementedError

    def add(self, clean: Array, rng: Generator, limits: Limits) -> Array:
        return clean + self.sigma * self.unit_noise(rng, clean.shape)

    def model(self) -> NoiseModel:
        return NoiseModel(constant=self.sigma**2)


class Gaussian(Additive):
    """Additive white Gaussian noise."""

    name = "gaussian"

    def unit_noise(self, rng: Generator, shape: tuple[int, ...]) -> Array:
        return rng.standard_normal(shape)


class Laplacian(Additive):
    """Additive noise with heavy, exponential tails."""

    name = "laplacian"

    def unit_noise(self, rng: Generator, shape: tuple[int, ...]) -> Array:
        return rng.laplace(0, math.sqrt(0.5), shape)


class Uniform(Additive):
    """Additive noise spread evenly over an interval."""

    name = "uniform"

    def unit_noise(self, rng: Generator, shape: tuple[int, ...]) -> Array:
        return rng.uniform(-math.sqrt(3), math.sqrt(3), shape)


class Triangular(Additive):
    """Additive noise with a triangular density."""

    name = "triangular"

    def unit_noise(self, rng: Generator, shape: tuple[int, ...]) -> Array:
        return rng.triangular(-math.sqrt(6), 0, math.sqrt(6), shape)


class GeneralizedGaussian(Additive):
    """Additive noise with density proportional to exp(-abs(x)^shape)."""

    name = "generalized-gaussian"
    shape: float = parameter(float, "1 is Laplacian, 2 Gaussian, large uniform.", low=0.1, high=100)

    def unit_noise(self, rng: Generator, shape: tuple[int, ...]) -> Array:
        inverse = 1 / self.shape
        sd = math.exp((math.lgamma(3 * inverse) - math.lgamma(inverse)) / 2)
        # A uniform times a gamma power has this density, and does not underflow at large shapes.
        return rng.uniform(-1, 1, shape) * rng.gamma(1 + inverse, size=shape) ** inverse / sd


class Blurred(Additive):
    """Additive Gaussian noise that a Gaussian has blurred: grain, or the smear along scan lines."""

    name = "blurred"
    across: float = parameter(float, "The blur's sd along rows, in pixels.", default=1.0, high=3)
    down: float | None = parameter(float, "Along columns, if not the same.", default=None, high=3)

    def _widths(self) -> tuple[float, float]:
        return self.across if self.down is None else self.down, self.across

    def unit_noise(self, rng: Generator, shape: tuple[int, ...]) -> Array:
        from scipy.ndimage import gaussian_filter

        gain = np.linalg.norm(gaussian_filter(np.pad([[1.0]], 12), self._widths()))
        white = rng.standard_normal(shape)
        return np.asarray(gaussian_filter(white, (*self._widths(), 0), mode="wrap") / gain)

    def model(self) -> NoiseModel:
        down, across = np.square(self._widths()) * np.pi**2
        row = np.exp(-(across + down) * spectra.KNOTS**2)
        tilt = (
            np.exp((down - across) * spectra.DIRECTION_KNOTS**2).tolist() if across != down else []
        )
        shape = spectra.normalised([row], tilt)
        return NoiseModel(self.sigma**2, spectrum=shape, direction=tuple(tilt))


class Stripes(Noise):
    """Adds one Gaussian offset to each whole row or column, as a sensor's amplifiers do."""

    name = "stripes"
    rows: float = parameter(float, "The sd of the rows' offsets, in grey levels.", default=0.0)
    columns: float = parameter(float, "The sd of the columns' offsets.", default=0.0)

    def add(self, clean: Array, rng: Generator, limits: Limits) -> Array:
        height, width, channels = clean.shape
        rows = rng.normal(0, self.rows, (height, 1, channels))
        return clean + rows + rng.normal(0, self.columns, (width, channels))

    def model(self) -> NoiseModel:
        return NoiseModel(row_stripes=self.rows, column_stripes=self.columns)


class Cauchy(Noise):
    """Additive noise with no finite variance. Filters are told its robust size and its tail."""

    name = "cauchy"
    scale: float = parameter(float, "Half the interquartile range, in grey levels.")

    def add(self, clean: Array, rng: Generator, limits: Limits) -> Array:
        return clean + self.scale * rng.standard_cauchy(clean.shape)

    def model(self) -> NoiseModel:
        sd_per_scale = 1.4826
        beyond_four_sd = 1 - 2 / math.pi * math.atan(4 * sd_per_scale)
        sd = sd_per_scale * self.scale
        return NoiseModel(constant=sd**2, impulses=beyond_four_sd if sd else 0.0)


class Multiplicative(Noise):
    """Multiplies by a Gaussian of mean 1."""

    name = "multiplicative"
    sigma: float = parameter(float, "Standard deviation of the factor.", high=100)

    def add(self, clean: Array, rng: Generator, limits: Limits) -> Array:
        return clean * rng.normal(1, self.sigma, clean.shape)

    def model(self) -> NoiseModel:
        return NoiseModel(quadratic=self.sigma**2)


class Speckle(Noise):
    """Multiplies by a gamma variable of mean 1, as in a radar intensity image."""

    name = "speckle"
    looks: float = parameter(float, "Looks averaged; 1 is exponential.", default=1.0, low=0.1)

    def add(self, clean: Array, rng: Generator, limits: Limits) -> Array:
        return clean * rng.gamma(self.looks, 1 / self.looks, clean.shape)

    def model(self) -> NoiseModel:
        return NoiseModel(quadratic=1 / self.looks)


class CoherentSpeckle(Noise):
    """The intensity of a field of random phase seen through a Gaussian point spread function."""

    name = "coherent-speckle"
    psf: float = parameter(float, "Its sd, in pixels.", default=1.0, low=0.3, high=50)

    def _taps(self) -> Array:
        radius = math.ceil(4 * self.psf)
        taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / self.psf) ** 2)
        unit_energy: Array = taps / np.linalg.norm(taps)  # keeps the mean intensity
        return unit_energy

    def add(self, clean: Array, rng: Generator, limits: Limits) -> Array:
        from scipy.ndimage import convolve1d

        taps = self._taps()
        pad = len(taps) // 2
        amplitude = np.sqrt(np.pad(np.maximum(clean, 0), ((pad, pad), (pad, pad), (0, 0)), "edge"))
        field = amplitude * np.exp(2j * np.pi * rng.random(amplitude.shape))
        blurred = convolve1d(convolve1d(field, taps, axis=0), taps, axis=1)
        intensity: Array = np.abs(blurred[pad:-pad, pad:-pad]) ** 2
        return intensity

    def model(self) -> NoiseModel:
        amplitudes = np.exp(-((np.pi * self.psf * spectra.KNOTS) ** 2)) + 1e-3
        return NoiseModel(
            quadratic=float(1 - np.sum(self._taps() ** 4) ** 2),
            spectrum=spectra.normalised([amplitudes.tolist()]),
        )


class Poisson(Noise):
    """Photon noise: gain times Poisson(x / gain). Negative samples stay as they are."""

    name = "poisson"
    gain: float = parameter(float, "Grey levels per photon.", default=1.0, above_low=True)

    def add(self, clean: Array, rng: Generator, limits: Limits) -> Array:
        photons = np.maximum(clean, 0) / self.gain
        countable = photons < 1e15  # beyond this the generator refuses, and the noise is nil
        counts = rng.poisson(np.where(countable, photons, 0))
        return np.where(countable & (clean > 0), self.gain * counts, clean)

    def model(self) -> NoiseModel:
        return NoiseModel(linear=self.gain)


class FilmGrain(Noise):
    """Adds Gaussian noise of standard deviation alpha * x^exponent."""

    name = "film-grain"
    alpha: float = parameter(float, "The standard deviation at brightness 1.")
    exponent: float = parameter(float, "How it grows with brightness.", default=1 / 3, high=2)

    def add(self, clean: Array, rng: Generator, limits: Limits) -> Array:
        sd: Array = self.alpha * np.maximum(clean, 0) ** self.exponent
        return clean + sd * rng.standard_normal(clean.shape)

    def model(self) -> NoiseModel:
        return NoiseModel(grain=((self.alpha**2, 2 * self.exponent),) if self.alpha else ())


class Hits(Noise):
    amount: float = parameter(float, "Each sample's chance of being hit.", high=1)


class SaltPepper(Hits):
    """Sets some samples to white or black, and leaves the others exactly as they were."""

    name = "salt-pepper"
    salt: float = parameter(float, "The share of hits that are white.", default=0.5, high=1)

    def add(self, clean: Array, rng: Generator, limits: Limits) -> Array:
        draw = rng.random(clean.shape)
        value = np.where(draw < self.amount * self.salt, limits[1], limits[0])
        return np.where(draw < self.amount, value, clean)

    def model(self) -> NoiseModel:
        return NoiseModel(salt_pepper=self.amount)


class Impulse(Hits):
    """Sets some samples to random values between black and white."""

    name = "impulse"

    def add(self, clean: Array, rng: Generator, limits: Limits) -> Array:
        hit = rng.random(clean.shape) < self.amount
        return np.where(hit, rng.uniform(*limits, clean.shape), clean)

    def model(self) -> NoiseModel:
        return NoiseModel(impulses=self.amount)


class General(Noise):
    """Gaussian noise with any variance curve and spectrum: the form that `estimate` prints.

    A spectrum is ten relative amplitudes, at 1/64, 1/32 and 1/16 cycles per pixel and then at
    every half octave up to 0.71. A direction is four factors d, at 1/8, 1/4, 3/8 and 1/2: the
    amplitude is multiplied by d of the frequency across, over d of the frequency down. A field is
    factors on the sd, row by row, on a square grid that runs from corner to corner: 1/3/1/3 triples
    it from left to right.
    """

    name = "model"

    band: int | None = parameter(int, "The one band it applies to.", default=None, high=65535)
    constant: float = parameter(
        float, "Variance at brightness 0.", default=0.0, low=-1e300, high=1e300
    )
    linear: float = parameter(
        float, "Variance per grey level.", default=0.0, low=-1e300, high=1e300
    )
    quadratic: float = parameter(
        float, "Variance per squared level.", default=0.0, low=-1e300, high=1e300
    )
    floor: float = parameter(float, "The least variance.", default=0.0, high=1e300)
    spectrum: tuple[float, ...] = parameter(tuple, "Of every channel, or luminance.", default=())
    red_blue: tuple[float, ...] = parameter(tuple, "Of the red-blue channel.", default=())
    green_magenta: tuple[float, ...] = parameter(tuple, "Of the green-magenta one.", default=())
    direction: tuple[float, ...] = parameter(
        tuple, "Below 1 for noise that is smooth along rows.", default=(), above_low=True
    )
    field: tuple[float, ...] = parameter(
        tuple, "4, 9, 16... factors on the sd.", default=(), above_low=True
    )

    def check(self) -> None:
        for key in SPECTRUM_KEYS:
            row = getattr(self, key)
            needed = row or self.red_blue or self.green_magenta
            if needed and (len(row) != len(spectra.KNOTS) or not any(row)):
                raise UsageError(f"{key} needs {len(spectra.KNOTS)} amplitudes; join them with /")
        if len(self.direction) not in (0, len(spectra.DIRECTION_KNOTS)):
            raise UsageError("direction needs 4 factors; join them with /")
        if math.isqrt(len(self.field)) ** 2 != len(self.field):
            raise UsageError("field needs a square grid; join 4, 9 or 16 factors with /")

    def _own_model(self) -> NoiseModel:
        rows = [getattr(self, key) for key in SPECTRUM_KEYS if getattr(self, key)]
        if self.direction and not rows:
            rows = [np.ones(len(spectra.KNOTS))]
        size = field_size(self.field)
        return NoiseModel(
            *(self.constant, self.linear, self.quadratic, self.floor),
            spectrum=spectra.normalised(rows, self.direction) if rows else (),
            direction=self.direction,
            field=tuple(factor / size for factor in self.field),
        ).louder(size)

    def add(self, clean: Array, rng: Generator, limits: Limits) -> Array:
        if self.band is not None and self.band >= clean.shape[2]:
            raise ImageError(f"the image has no band {self.band}; bands count from 0")
        bands = slice(None) if self.band is None else slice(self.band, self.band + 1)
        model, noisy = self._own_model(), clean.copy()
        unit = rng.standard_normal(noisy[..., bands].shape)
        if model.spectrum:
            unit = spectra.correlated_noise(model.spectrum, unit, model.direction)
        unit *= np.atleast_3d(whole_field(model.field, clean.shape))
        noisy[..., bands] += model.sd(clean[..., bands]) * unit
        return noisy

    def model(self) -> NoiseModel:
        if self.band is None:
            return self._own_model()
        return NoiseModel(bands=(*[NoiseModel()] * self.band, self._own_model()))
