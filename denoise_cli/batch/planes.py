"""Change a file's planes, a few at a time, and give each its final sample type."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import dropwhile

import numpy as np

from denoise_cli.batch.treatment import Change, Context, Surveys, Treatment
from denoise_cli.errors import DenoiseError, ImageError
from denoise_cli.images import MAX_PIXELS, Encoding, Header, Image, ImageFile, Role, Stack
from denoise_cli.images.axes import lines_of
from denoise_cli.images.depth import finish
from denoise_cli.images.image import PREMULTIPLIED_ALPHA, UNSPECIFIED
from denoise_cli.pipeline.cubes.results import CubeResults
from denoise_cli.pipeline.planes import Planes
from denoise_cli.pipeline.stack import Window, planes_at_once, windows_of
from denoise_cli.samples import Array, to_type
from denoise_cli.workers import Workers

# The decoded plane, the result, and a coder's copy of each.
_COPIES = 4
_CONVERSION_BYTES = 16
# Masks, and a float copy with the gaps filled.
_NODATA_BYTES = 8

Changed = tuple[int, Image, Change | None]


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


@dataclass(frozen=True)
class Prepared:
    """Planes as a treatment sees them. `all_bands` counts unlabelled extra samples as bands."""

    source: Planes
    all_bands: bool

    @property
    def headers(self) -> Sequence[Header]:
        return self.source.headers

    @property
    def stack(self) -> Stack:
        return self.source.stack

    def planes(self, indices: Sequence[int]) -> Iterator[Image]:
        return map(self.image, self.source.planes(indices))

    def image(self, image: Image) -> Image:
        if not self.all_bands:
            return image
        return replace(image, extras=tuple(dropwhile(lambda k: k == UNSPECIFIED, image.extras)))


def memory_needed(file: ImageFile, settings: Settings, jobs: int, in_sequence: bool) -> int:
    working = settings.treatment.bytes_per_sample + _CONVERSION_BYTES * bool(settings.dtype)
    working += _NODATA_BYTES * file.headers[0].has_nodata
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
    treatment, prepare = settings.treatment, Prepared(source, settings.all_bands).image

    def changed(window: Window) -> Changed:
        header, original = source.headers[window.index], window.image
        if header.role is Role.MASK:
            return window.index, original, None
        image, around = prepare(original), {k: prepare(v) for k, v in window.around.items()}
        keeps_levels = settings.dtype is None or (
            settings.dtype == image.pixels.dtype.name and not (image.white or image.developed)
        )
        survey = surveys.get(header)
        done = survey.cube.time_share if survey and survey.cube and from_cube is None else 0
        window = Window(
            window.index, image, around, window.from_cube if from_cube is None else from_cube
        )
        with workers.sharing(1 - done).completing() as own:
            context = Context(names[1], survey, own, keeps_levels)
            try:
                change = treatment.change(window, context)
            except DenoiseError as error:
                raise ImageError(f"{names[0]}: {error}") from None
        if image.developed:
            original = image = image.developed(to_type(change.colour, image.pixels.dtype))
            change.colour = image.colour
        finished = _finished(image, change, settings)
        return window.index, replace(finished, extras=original.extras), change

    cubes = CubeResults(
        Prepared(source, settings.all_bands), surveys if from_cube is None else {}, workers
    )
    for windows in windows_of(source, indices, treatment.reach, cubes, workers.jobs):
        done = workers.map(changed, windows)
        windows.clear()
        while done:
            yield done.pop(0)


def _finished(image: Image, change: Change, settings: Settings) -> Image:
    if image.extras[:1] == (PREMULTIPLIED_ALPHA,) and image.limits:
        # Colour that spread beyond its alpha would glow.
        alpha = image.pixels[..., -len(image.extras), None]
        ceiling = np.maximum(np.atleast_3d(image.colour), alpha)
        change.colour = np.minimum(change.colour, ceiling.reshape(change.colour.shape))
    finished, warnings = finish(image, change.colour, settings.dtype)
    change.warnings += warnings
    if image.extras[:1] == (UNSPECIFIED,) and not settings.treatment.is_copy:
        change.warnings.append(
            f"the samples after {image.space} were left as they are; "
            "if they are bands, add --all-bands"
        )
    return finished
