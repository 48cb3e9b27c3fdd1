"""What is to be done to every file, and the last of it: each plane's final sample type."""

from dataclasses import dataclass, field, replace

import numpy as np

from denoise_cli.batch.sources import Source
from denoise_cli.batch.treatment import Denoising, Treatment
from denoise_cli.denoising import Treated
from denoise_cli.images import MAX_PIXELS, Encoding, Image, ImageFile, Role
from denoise_cli.images.axes import lines_of
from denoise_cli.images.depth import finish
from denoise_cli.images.image import PREMULTIPLIED_ALPHA, UNSPECIFIED
from denoise_cli.pipeline.prepared import with_all_bands
from denoise_cli.pipeline.sliding import planes_at_once
from denoise_cli.planning.outcome import Outcome
from denoise_cli.samples import to_type

# The decoded plane, the result, and a coder's copy of each.
_COPIES = 4
_CONVERSION_BYTES = 16
# Masks, and a float copy with the gaps filled.
_NODATA_BYTES = 8
_MOST_CLIPPED = 0.01
_STRIPS = 16
_BELOW_THE_DARK = (
    "values below the dark were clipped; --to tiff --dtype float32 keeps negative ones"
)


@dataclass(frozen=True)
class Settings:
    """What is to be done to every file of a batch."""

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


def memory_needed(file: ImageFile, settings: Settings, jobs: int, in_sequence: bool) -> int:
    treatment, has_nodata = settings.treatment, file.headers[0].has_nodata
    conversions = [settings.dtype, file.stack.common_rescale]
    working = treatment.bytes_per_sample + _CONVERSION_BYTES * sum(map(bool, conversions))
    working += _NODATA_BYTES if has_nodata else 0
    deep = treatment.reach and (in_sequence or lines_of(file.headers, file.stack))
    neighbours = 2 * treatment.reach if deep else 0
    plane = max(
        each.samples * (_COPIES * each.itemsize + working + neighbours * (each.itemsize + 4))
        for each in file.headers
    )
    return plane * planes_at_once(file.headers, jobs)


def finished(treated: Treated, role: Role, settings: Settings) -> Image:
    _, stored, outcome = treated
    if outcome is None:
        is_converted = settings.dtype and role is not Role.MASK
        image = finish(stored, stored.colour, settings.dtype)[0] if is_converted else stored
    elif stored.developed and settings.develops:
        image = stored.developed(to_type(outcome.pixels, stored.pixels.dtype))
        outcome.pixels = image.colour
        image = _with_result(image, outcome, settings)
    else:
        image = with_all_bands(stored) if settings.treatment.all_bands else stored
        image = replace(_with_result(image, outcome, settings), extras=stored.extras)
    return image


def have_same_samples(new: Image, old: Image) -> bool:
    if (new.pixels.dtype, new.pixels.shape, new.white) != (
        old.pixels.dtype,
        old.pixels.shape,
        old.white,
    ):
        return False
    # In strips, since the first usually differs.
    strips = zip(*(np.array_split(each.pixels, _STRIPS) for each in (new, old)), strict=True)
    return all(np.array_equal(ours, theirs, equal_nan=True) for ours, theirs in strips)


def _with_result(image: Image, outcome: Outcome, settings: Settings) -> Image:
    if image.extras[:1] == (PREMULTIPLIED_ALPHA,) and image.limits:
        # Colour that spread beyond its alpha would glow.
        alpha = image.pixels[..., -len(image.extras), None]
        ceiling = np.maximum(np.atleast_3d(image.colour), alpha)
        outcome.pixels = np.minimum(outcome.pixels, ceiling.reshape(outcome.pixels.shape))
    has_dark = isinstance(settings.treatment, Denoising) and settings.treatment.pipeline.dark
    if has_dark and image.limits and not settings.dtype:
        clipped = np.mean(outcome.pixels < image.limits[0] - 0.5)
        if clipped > _MOST_CLIPPED:
            outcome.warnings.append(_BELOW_THE_DARK)
    result, warnings = finish(image, outcome.pixels, settings.dtype)
    outcome.warnings += warnings
    if image.extras[:1] == (UNSPECIFIED,) and not settings.treatment.is_copy:
        outcome.warnings.append(
            f"the samples after {image.space} were left as they are; "
            "if they are bands, add --all-bands"
        )
    return result
