"""What a filter declares, and what it is given about the image."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, ClassVar, Self

import numpy as np

from denoise_cli.common.declaration import Declared, parameter
from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.filters.parts.regions import Region
from denoise_cli.noise.model import NoiseModel
from denoise_cli.noise.model.field import field_at

MAX_WINDOW = 255
FILTERS: dict[str, type["Filter"]] = {}


class Family(Enum):
    """The catalogue's sections, in the order they are listed."""

    AUTOMATIC = "Automatic"
    PATCH = "Patch-based"
    CUBE = "Many planes"
    VARIANCE = "Local variance"
    GRADIENT = "Gradient-weighted"
    ROBUST = "Robust means"
    RANK = "Rank"
    IMPULSE = "Impulse repair"
    DEFECT = "Stripes and specks"
    COMPRESSION = "Compression"
    MORPHOLOGY = "Morphology"
    LINEAR = "Linear"
    TRANSFORM = "Transform"
    DETAIL = "Detail restoring"
    VIEW = "Views"
    PLUGIN = "Plug-ins"


class Takes(Enum):
    """What `Filter.apply` is handed."""

    CHANNEL = "one channel, as (height, width)"
    CHANNELS = "every channel, as (channels, height, width)"
    LAYERS = "(layers, height, width): the first sets the weights, which are applied to each"


@dataclass(frozen=True)
class Levels:
    """The samples that a filter sees, against the image's own."""

    low: float
    high: float
    zero: float = 0.0
    """Where the image's true zero lies; not 0 only for data too large for float32."""
    step: float = 1.0
    """The size of one of the image's own grey levels."""


@dataclass(frozen=True)
class Context:
    """Facts about the whole plane, in the units of the samples that a filter sees."""

    noise: NoiseModel
    levels: Levels
    workers: Workers
    origin: tuple[int, int] = (0, 0)
    """The row and column, in the image, of the padded tile's corner."""
    sd_factors: Array | None = None
    """Each pixel's factor on the sd, from a noise map or from merging planes unevenly."""
    period: int = 1
    """Above 1, the channels are the sites of a colour mosaic with this period."""

    @property
    def low(self) -> float:
        return self.levels.low

    @property
    def high(self) -> float:
        return self.levels.high

    @property
    def span(self) -> float:
        return self.high - self.low

    def spanning(self, planes: Array) -> "Context":
        low, high = float(planes.min()), float(planes.max())
        return replace(self, levels=replace(self.levels, low=low, high=high))

    def sharing(self, share: float) -> "Context":
        """For a part of the work, which counts for this share of its progress."""
        return replace(self, workers=self.workers.sharing(share))

    def sd(self, level: Array, times: float = 1.0) -> Array:
        """`times` the noise's standard deviation at each brightness in `level`."""
        times = min(times, 1e15)
        if self.noise.is_additive:
            return np.full(level.shape, times * self.noise.sd(0.0), np.float32)
        return np.asarray(self.noise.sd(level) * np.float32(times), np.float32)

    def field(self, shape: Sequence[int], region: Sequence[slice] = np.s_[:, :]) -> Array | None:
        """The factor on the sd at each pixel of a plane of this `shape`, if it varies."""
        sd_factors = None if self.sd_factors is None else self.sd_factors[*region]
        if not self.noise.unevenness:
            return sd_factors
        rows, columns = (np.arange(size)[span] for size, span in zip(shape, region, strict=True))
        field = field_at(self.noise.unevenness, shape, rows, columns)
        return field if sd_factors is None else field * sd_factors

    def even_noise(self) -> NoiseModel:
        """The noise with each band's variance held at its value for middle grey."""
        return _flattened(self.noise, self.low + self.span / 2)

    def curves(self, channels: int, times: float = 1.0) -> Array:
        """Each channel's variance curve as kernels take it, for `times` the standard deviation."""
        louder = self.noise.louder(min(times, 1e6))
        return np.stack([louder.band(index).coefficients() for index in range(channels)])


def _flattened(noise: NoiseModel, level: float) -> NoiseModel:
    variance, bands = float(noise.variance(level)), tuple(_flattened(b, level) for b in noise.bands)
    return replace(noise, constant=variance, linear=0, quadratic=0, floor=0, bands=bands)


class Filter(Declared):
    """Subclass this with a `name` to add a filter; its docstring is its reference entry."""

    family: ClassVar[Family]
    use: ClassVar[str]
    """One line on when to choose it."""
    source: ClassVar[str]
    takes: ClassVar[Takes] = Takes.CHANNEL
    uses_noise: ClassVar[bool] = True
    needs_even_noise: ClassVar[bool] = False
    """If so, and no domain is given, noise that varies with brightness is stabilised first."""
    takes_noise_map: ClassVar[bool] = False
    is_global: ClassVar[bool] = False
    """If so, it is handed the whole plane, unpadded, in place of tiles."""
    bytes_per_sample: ClassVar[int] = 0
    """The working memory of a global filter."""
    tile_shape: ClassVar[tuple[int, int]] = (128, 1024)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" in vars(cls):
            FILTERS[cls.name] = cls

    def margin(self) -> int:
        """How many pixels beyond a tile the result depends on."""
        return 0

    def working_memory(self) -> int:
        """In bytes for each sample."""
        return self.bytes_per_sample

    def reach(self) -> int:
        """How many planes of a stack, on each side, the result depends on.

        A tiled filter is handed them as layers. For a global one they are aligned and merged first.
        """
        return int(getattr(self, "depth", 1)) // 2

    def resolved(self, context: Context) -> Self:
        """This filter with every default that depends on the data filled in."""
        return self

    def stages(self) -> Sequence["Filter"]:
        """The filters to run in turn, each on the last one's result with its edges replicated."""
        return (self,)

    def apply_as_stored(self, pixels: Array, out: Array, workers: Workers) -> bool:
        """Fill `out` with no float32 tiles, if that gives the same sooner. Channels come last."""
        return False

    def apply_without_copy(self, planes: Array, context: Context) -> Array | None:
        """For a filter that needs no float copy of `planes`: its result, in any sample type."""
        return None

    def apply(self, tile: Array, context: Context) -> Array:
        """Filter a float32 tile padded by `margin()`, and return it without the padding."""
        raise NotImplementedError


TileFilter = Callable[[Array, Array | None, Region], Array]
"""From float32 (channels, height, width), each pixel's factor on the sd, and their place in the
plane, to a new array."""


class Chained(Filter):
    """A filter that looks at the whole plane once, then works on unpadded, overlapping tiles."""

    takes = Takes.CHANNELS
    is_global = True
    bytes_per_sample = 12
    overlap: ClassVar[int]
    """How many pixels around a tile change its result."""

    def preparing_share(self) -> float:
        """Of the work, that `prepared` does."""
        return 0.0

    def prepared(self, planes: Array, context: Context) -> TileFilter:
        """`planes` is (channels, height, width), in any sample type."""
        raise NotImplementedError


class Windowed(Filter):
    window: int

    def margin(self) -> int:
        return self.window // 2


def window_parameter(
    default: int, help: str = "Width of the window.", low: int = 1, high: int = MAX_WINDOW
) -> Any:
    return parameter(int, help, default=default, low=low, high=high, odd=True)


def depth_parameter(help: str = "Planes of a stack in the window.", default: int = 1) -> Any:
    return window_parameter(default, help, high=31)


def threshold_parameter(
    default: float, help: str = "How far a neighbour may differ, in sd."
) -> Any:
    return parameter(float, f"{help} Higher smooths more.", default=default, high=math.inf)


def power_parameter(default: float) -> Any:
    help = "Beyond the threshold, weights fall with this power; inf cuts them off."
    return parameter(float, help, default=default, above_low=True, high=math.inf)


def refinements_parameter() -> Any:
    help = "Times to re-centre on the last estimate and average the original pixels again."
    return parameter(int, help, default=0, high=100)
