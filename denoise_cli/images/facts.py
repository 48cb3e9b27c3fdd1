"""What a file's header states about one of its arrays, in terms that name no format."""

from dataclasses import dataclass, replace
from enum import Enum, IntEnum

from denoise_cli.common.samples import Array
from denoise_cli.images.quantisation import Quantisation


class Role(Enum):
    """What an array is. The value is its name in messages."""

    PICTURE = "picture"
    PREVIEW = "previews"
    MASK = "masks"
    """Transparency."""
    LABELS = "labels"
    WEIGHTS = "weights"
    ERRORS = "errors"
    FLAGS = "flags"
    OTHER = "other data"

    @property
    def is_filtered(self) -> bool:
        return self in (Role.PICTURE, Role.PREVIEW)


class Grain(IntEnum):
    """What is known of a picture's grain, besides how it looks. A later one says more."""

    UNKNOWN = 0
    LIKELY_NOISE = 1
    """As at a high ISO. It may still be sand or stars."""
    NOISE = 2
    """As ultrasound's speckle is."""


@dataclass(frozen=True)
class Rescale:
    """The physical value of a stored number x is `slope * x + intercept`."""

    slope: float = 1.0
    intercept: float = 0.0

    def applied(self, values: Array) -> Array:
        return values if self == Rescale() else values * self.slope + self.intercept

    def to(self, other: "Rescale") -> "Rescale":
        """From these stored numbers to those that mean the same under `other`."""
        return Rescale(self.slope / other.slope, (self.intercept - other.intercept) / other.slope)


@dataclass(frozen=True)
class Place:
    """Where a file of one plane belongs among others."""

    series: str
    part: str = ""
    """The same for the planes of one stack, where a series holds several."""
    position: float | None = None
    """Along the plane's normal, in the unit of `pixel_size`."""
    pixel_size: float | None = None
    number: float | None = None
    """Rises in the order of acquisition."""


@dataclass(frozen=True, kw_only=True)
class Facts:
    """Levels are the stored numbers. None means that the header is silent."""

    name: str = ""
    period: int | None = None
    """Of a colour mosaic: 2 for Bayer, 4 for quad-Bayer, 6 for X-Trans."""
    black: float | None = None
    """The level of no light."""
    white: float | None = None
    """The level at which the sensor saturates."""
    gain: float | None = None
    """Levels for each photoelectron, which is also the rise in variance for each level."""
    read_noise: float | None = None
    """The sd at black."""
    grain: Grain = Grain.UNKNOWN
    jpeg: Quantisation | None = None
    is_complex: bool = False
    """Each pair of channels is a sample's real and imaginary part."""
    is_angle: bool = False
    """Each pair of channels is an angle's cosine and sine."""
    rescale: Rescale = Rescale()
    place: Place | None = None
    holds_classes: bool = False
    """Its palette's indices are classes, so the default leaves it as it is."""

    @property
    def no_light(self) -> float:
        """The black level, or else the stored number whose physical value is 0."""
        return Rescale().to(self.rescale).intercept if self.black is None else self.black

    def under(self, rescale: Rescale) -> "Facts":
        """The same facts in the stored numbers of another `rescale`."""
        change = self.rescale.to(rescale)
        black, white = (
            None if each is None else each * change.slope + change.intercept
            for each in (self.black, self.white)
        )
        gain, read_noise = (
            each and each * abs(change.slope) for each in (self.gain, self.read_noise)
        )
        return replace(
            self, black=black, white=white, gain=gain, read_noise=read_noise, rescale=rescale
        )
