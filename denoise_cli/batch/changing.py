"""Change a file's planes, a few at a time, and give each its final sample type."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from denoise_cli.batch.dark import Dark
from denoise_cli.batch.prepared import Prepared
from denoise_cli.batch.sources import Source
from denoise_cli.batch.treatment import Context, Denoising, Surveys, Treatment
from denoise_cli.errors import DenoiseError, ImageError
from denoise_cli.images import MAX_PIXELS, Encoding, Image, ImageFile, Role
from denoise_cli.images.axes import lines_of
from denoise_cli.images.depth import finish
from denoise_cli.images.image import PREMULTIPLIED_ALPHA, UNSPECIFIED
from denoise_cli.pipeline import Outcome
from denoise_cli.samples import Array, to_type
from denoise_cli.stacks.cubes.by_plane import CubeResults
from denoise_cli.stacks.planes import Planes
from denoise_cli.stacks.sliding import Window, planes_at_once, windows_of
from denoise_cli.workers import Workers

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


class Changed(NamedTuple):
    plane: int
    image: Image
    outcome: Outcome | None = None
    is_same: bool = True
    """Whether every sample is as it was stored."""


@dataclass(frozen=True)
class Settings:
    """What is to be done to every file of a batch."""

    treatment: Treatment
    dtype: str | None = None
    encoding: Encoding = field(default_factory=Encoding)
    max_pixels: int = MAX_PIXELS
    all_bands: bool = False
    axes: str | None = None
    keeps_plan: bool = False
    keeps_dates: bool = False
    arrays: tuple[str, ...] = ()
    dark: Dark | None = None
    overwrites: bool = False
    develops: bool = True
    """Whether a camera's mosaic becomes a colour picture."""

    @property
    def is_copy(self) -> bool:
        return self.treatment.is_copy and not self.dark

    def open(self, source: Source) -> ImageFile:
        return source.open(self.max_pixels, self.axes, self.arrays)

    def prepared(self, source: Planes) -> Prepared:
        if not isinstance(work := self.treatment, Denoising):
            return Prepared(source, self.all_bands, filters=False)
        return Prepared(source, self.all_bands, not work.is_copy, self.dark, work.pipeline.nodata)


def memory_needed(file: ImageFile, settings: Settings, jobs: int, in_sequence: bool) -> int:
    working = settings.treatment.bytes_per_sample + _CONVERSION_BYTES * bool(settings.dtype)
    working += _NODATA_BYTES * file.headers[0].has_nodata
    working += _CONVERSION_BYTES * bool(settings.dark or file.stack.common_rescale)
    deep = settings.treatment.reach and (in_sequence or lines_of(file.headers, file.stack))
    neighbours = 2 * settings.treatment.reach if deep else 0
    plane = max(
        each.samples * (_COPIES * each.itemsize + working + neighbours * (each.itemsize + 4))
        for each in file.headers
    )
    return plane * planes_at_once(file.headers, jobs)


def changed_planes(
    source: Planes,
    indices: Sequence[int],
    names: tuple[str, str],
    settings: Settings,
    surveys: Surveys,
    workers: Workers,
    from_cube: Array | None = None,
) -> Iterator[Changed]:
    """`names` are the file's label in messages, and its name below its input.

    `from_cube` is for one plane of a sequence, whose cube filter has been run already.
    """
    treatment, prepared = settings.treatment, settings.prepared(source)

    def changed(window: Window) -> Changed:
        header, original = source.headers[window.index], window.image
        if not header.role.is_filtered:
            if settings.dtype and header.role is not Role.MASK:
                original = finish(original, original.colour, settings.dtype)[0]
            return Changed(window.index, original, None, _is_same(original, window.image))
        image = prepared.banded(original)
        working = prepared.working(image)
        around = {k: prepared.working(prepared.banded(v)) for k, v in window.around.items()}
        develop = image.developed if settings.develops else None
        keeps_levels = settings.dtype is None or (
            settings.dtype == image.pixels.dtype.name and not (image.white or develop)
        )
        survey = surveys.get(header)
        done = survey.cube.time_share if survey and survey.cube and from_cube is None else 0
        window = Window(
            window.index, working, around, window.from_cube if from_cube is None else from_cube
        )
        with workers.sharing(1 - done).completing() as own:
            context = Context(names[1], survey, own, keeps_levels)
            try:
                change = treatment.change(window, context)
            except DenoiseError as error:
                raise ImageError(f"{names[0]}: {error}") from None
        change.pixels = prepared.stored(image, working, change.pixels, keeps_levels)
        stored = original
        if develop:
            original = image = develop(to_type(change.pixels, image.pixels.dtype))
            change.pixels = image.colour
        finished = _finished(image, change, settings)
        finished = replace(finished, extras=original.extras)
        return Changed(window.index, finished, change, _is_same(finished, stored))

    cubes = CubeResults(prepared, surveys if from_cube is None else {}, workers)
    for windows in windows_of(source, indices, treatment.reach, cubes, workers.jobs):
        done = workers.map(changed, windows)
        windows.clear()
        while done:
            yield done.pop(0)


def _is_same(new: Image, old: Image) -> bool:
    if (new.pixels.dtype, new.pixels.shape, new.white) != (
        old.pixels.dtype,
        old.pixels.shape,
        old.white,
    ):
        return False
    # In strips, since the first usually differs.
    strips = zip(*(np.array_split(each.pixels, _STRIPS) for each in (new, old)), strict=True)
    return all(np.array_equal(ours, theirs, equal_nan=True) for ours, theirs in strips)


def _finished(image: Image, change: Outcome, settings: Settings) -> Image:
    if image.extras[:1] == (PREMULTIPLIED_ALPHA,) and image.limits:
        # Colour that spread beyond its alpha would glow.
        alpha = image.pixels[..., -len(image.extras), None]
        ceiling = np.maximum(np.atleast_3d(image.colour), alpha)
        change.pixels = np.minimum(change.pixels, ceiling.reshape(change.pixels.shape))
    if settings.dark and image.limits and not settings.dtype:
        clipped = np.mean(change.pixels < image.limits[0] - 0.5)
        change.warnings += [_BELOW_THE_DARK] * bool(clipped > _MOST_CLIPPED)
    finished, warnings = finish(image, change.pixels, settings.dtype)
    change.warnings += warnings
    if image.extras[:1] == (UNSPECIFIED,) and not settings.is_copy:
        change.warnings.append(
            f"the samples after {image.space} were left as they are; "
            "if they are bands, add --all-bands"
        )
    return finished
