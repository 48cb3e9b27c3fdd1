"""What is to be done to every file of a batch."""

from dataclasses import dataclass, field

from denoise_cli.batch.sources import Source
from denoise_cli.batch.treatment import Treatment
from denoise_cli.images import MAX_PIXELS, Encoding, ImageFile


@dataclass(frozen=True)
class Settings:
    treatment: Treatment
    dtype: str | None = None
    encoding: Encoding = field(default_factory=Encoding)
    max_pixels: int = MAX_PIXELS
    axes: str | None = None
    keeps_plan: bool = False
    keeps_dates: bool = False
    arrays: tuple[str, ...] = ()
    overwrites: bool = False
    develops: bool = True
    """Whether a camera's mosaic becomes a colour picture."""

    def open(self, source: Source) -> ImageFile:
        return source.open(self.max_pixels, self.axes, self.arrays)
