"""Give a treated plane its final sample type, and see whether anything changed."""

from dataclasses import replace

import numpy as np

from denoise_cli.batch.settings import Settings
from denoise_cli.batch.treatment import Denoising
from denoise_cli.common.samples import to_type
from denoise_cli.denoising import Treated
from denoise_cli.images import Image, Role
from denoise_cli.images.depth import finish
from denoise_cli.images.image import PREMULTIPLIED_ALPHA, UNSPECIFIED
from denoise_cli.pipeline.prepared import with_all_bands
from denoise_cli.planning.outcome import Outcome

_MOST_CLIPPED = 0.01
_STRIPS = 16
_BELOW_THE_DARK = (
    "values below the dark were clipped; --to tiff --dtype float32 keeps negative ones"
)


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
    if len({(each.pixels.dtype, each.pixels.shape, each.white) for each in (new, old)}) > 1:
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
