"""The noise of a stack's channel: from repeats of the scene, or else from single pictures."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import Array, missing_samples
from denoise_cli.filters.parts.align import LEAST_DRIFT, drift, guide_of
from denoise_cli.filters.parts.register import Motion
from denoise_cli.images import Image
from denoise_cli.images.axes import Cube, lines_of
from denoise_cli.images.complex_parts import values_of
from denoise_cli.images.facts import Grain
from denoise_cli.images.planes import Channel, Planes, middle_cube, spread
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.angles import estimate_angles
from denoise_cli.noise.estimating.blocks import SIDE, spread_corners
from denoise_cli.noise.estimating.caution import Estimate, mean_sd
from denoise_cli.noise.estimating.compression import with_compression
from denoise_cli.noise.estimating.enlarged import Enlargement
from denoise_cli.noise.estimating.estimate import estimate_planes
from denoise_cli.noise.estimating.repeats import FEWEST_PLANES, Repeats, noise_of_repeats
from denoise_cli.noise.estimating.stated import with_sensor
from denoise_cli.noise.model.stabilise import sample_of
from denoise_cli.pipeline.canvas import channels_first, filled_planes
from denoise_cli.planning.evidence.differences import with_differences
from denoise_cli.planning.findings import Survey

_TYPICAL = (0.1, 0.5, 0.9)
"""The quantiles of a picture at which its noise is well read."""
_MOST_PLANES, _MOST_PAIRS = 8, 3
_MOST_SAMPLES = 1 << 25
"""Of the planes that are held at once."""
_MOST_FRAMES, _MOST_SLICES = 64, 6
_BLOCK_SAMPLES = 1 << 20
_MOST_BLOCKS = 256
_LEAST_PATTERN = 0.2
"""The correlation between two frames' finest detail, once their scenes lie apart."""
_MOST_SHARED = 0.1
"""The correlation between colours' noise, beyond which they are not read as separate channels."""


def estimate_images(images: Sequence[Image], period: int = 1) -> Estimate:
    """The noise of what can be seen."""
    planes = [
        image.colour
        if (hidden := image.hidden) is None
        else np.where(hidden[..., None], np.float32(np.nan), np.atleast_3d(image.colour))
        for image in images
    ]
    facts, nodata = images[0].facts, images[0].nodata
    if facts.is_angle:
        return estimate_angles([values_of(plane) for plane in planes], facts.grain)
    if facts.is_complex and planes[0].shape[2] == 2:
        # Both parts have the same noise, so fringes in one cannot hide it.
        planes = [plane[..., part] for plane in planes for part in (0, 1)]
    found = estimate_planes(planes, nodata, period, facts.grain)
    if facts.read_noise is None:
        return with_compression(found, images[0].colour, facts.jpeg) if period == 1 else found
    sample = sample_of(channels_first(planes[len(planes) // 2]), planes[0].dtype)
    if (missing := missing_samples(sample, nodata)) is not None:
        sample = sample[~missing]
    levels = np.quantile(sample.astype(float), _TYPICAL) if sample.size else np.zeros(1)
    stated = with_sensor(found.likely, levels, facts.no_light, facts.gain, facts.read_noise)
    return found if stated is found.likely else Estimate.exact(stated)


def sample_planes(source: Planes, channel: Channel) -> list[int]:
    return spread(channel.planes, min(_MOST_PLANES, _room(source, channel.planes[0])))


def with_noise_of_channel(survey: Survey, source: Planes, channel: Channel) -> Survey:
    images = list(source.planes(sample_planes(source, channel)))
    pictures = estimate_images(images, survey.period)
    # The model of an enlarged picture is for its original size, which repeats would not give.
    is_enlarged, model = Enlargement.of(images[0].colour), pictures.most
    # Grain that is the same in every plane, as speckle is, does not show between them.
    is_told = images[0].facts.grain is Grain.NOISE
    del images
    if (
        len(channel.planes) == 1
        or is_enlarged
        or is_told
        or model.is_silent
        or model.salt_pepper
        or model.impulses
        or model == NoiseModel(linear=1)
    ):
        return replace(survey, estimate=pictures)
    cube = middle_cube(source, channel, "TQZ", FEWEST_PLANES)
    has_pattern = cube is not None and _has_fixed_pattern(source, cube)
    found = _from_repeats(source, cube) if cube and not has_pattern else None
    is_volume = cube is not None and cube.axis == "Z"
    if not (found and _bears_out(pictures, *found, is_volume)):
        # Texture may have hidden the noise in single pictures. Their differences have none.
        pictures = with_differences(pictures, neighbouring_pairs(source, channel))
    if found and _bears_out(pictures, *found, is_volume):
        measured = Estimate.exact(replace(found[0].model, **model.defects))
        # Repeats cannot show the coarsest part of correlated noise.
        measured = measured if found[0].is_white else replace(measured, most=pictures.most)
        return replace(survey, estimate=measured, rician=found[0].rician)
    return replace(survey, estimate=pictures, has_fixed_pattern=has_pattern)


def _bears_out(pictures: Estimate, repeats: Repeats, levels: Array, is_volume: bool) -> bool:
    """Whether single `pictures` allow that what does not repeat is noise, and not motion."""
    # A volume whose noise is correlated within its slices is mostly so between them too.
    if is_volume and not repeats.is_white:
        return False
    # Picture that moved is never white, so correlation that only the repeats show gets no slack.
    is_suspect = not (repeats.is_white or pictures.likely.band(0).spectrum)
    most = mean_sd(pictures.most, levels) if is_suspect else pictures.ceiling(levels)
    return mean_sd(repeats.model, levels) < most


def _has_fixed_pattern(source: Planes, cube: Cube) -> bool:
    """Whether the scene drifts while its finest detail stays put, and so belongs to the sensor."""
    frames = cube.frames[len(cube.frames) // 2 - 1 :][:5]
    line = [planes[len(planes) // 2] for planes in (frames[0], frames[-1])]
    first, last = (filled_planes(each.colour, each.nodata) for each in source.planes(line))
    if cube.axis == "Z" or first.shape != last.shape or min(first.shape[1:]) < 2 * SIDE:
        return False
    first, last = (
        ((each - each.mean()) / (each.std() or 1)).astype("f4") for each in (first, last)
    )
    if np.abs(drift(guide_of(first), guide_of(last))).max() < LEAST_DRIFT:
        return False
    first, last = (np.diff(np.diff(each, axis=1), axis=2) for each in (first, last))
    return bool(np.mean(first * last) > _LEAST_PATTERN * first.std() * last.std())


def _room(source: Planes, plane: int) -> int:
    """How many planes of this size may be held for a sample."""
    return max(_MOST_SAMPLES // source.headers[plane].samples, 1)


def neighbouring_pairs(source: Planes, channel: Channel) -> Iterator[tuple[Image, ...]]:
    """A few, evenly spaced along the channel's middle line; none if it has no lines."""
    own = set(channel.planes)
    if lines := [line for line in lines_of(source.headers, source.stack) if line[0] in own]:
        line = lines[len(lines) // 2]
        for at in spread(range(len(line) - 1), min(_MOST_PAIRS, _room(source, line[0]))):
            yield tuple(source.planes(line[at : at + 2]))


def planes_along(pairs: Sequence[Sequence[Image]]) -> list[Image]:
    """Of `neighbouring_pairs`: the first plane of each, and the very last."""
    return [pair[0] for pair in pairs] + [pairs[-1][1]]


def _from_repeats(source: Planes, cube: Cube) -> tuple[Repeats, Array] | None:
    """The noise of the cube's middle frames, and some typical levels."""
    frames = cube.middle(_MOST_FRAMES)
    header = source.headers[frames[0][0]]
    # Small slices hold few blocks each.
    slices = spread(range(len(frames[0])), max(_MOST_SLICES, (1 << 13) // header.samples))
    lines = [
        _aligned_blocks(source, [each[at] for each in frames], len(slices), cube.axis != "Z")
        for at in slices
    ]
    if len({blocks.shape[1:] for blocks, _ in lines}) > 1:
        return None
    blocks, places = (np.concatenate(each) for each in zip(*lines, strict=True))
    channels = blocks.shape[2]
    if not np.isfinite(blocks).any() or channels > 4 or _colours_share_noise(blocks):
        return None
    found = [noise_of_repeats(blocks[:, :, at], places) for at in range(channels)]
    first, levels = found[0], np.nanquantile(blocks, [0.2, 0.5, 0.8])
    if first is None or channels == 1:
        return (first, levels) if first else None
    bands = [each for each in found if each]
    model = NoiseModel(bands=tuple(each.model for each in bands))
    is_white = all(each.is_white for each in bands)
    return (Repeats(model, is_white, None), levels) if len(bands) == channels else None


def _colours_share_noise(blocks: Array) -> bool:
    if blocks.shape[2] == 1:
        return False
    steps = np.nan_to_num(np.diff(np.diff(blocks[::4], axis=1), axis=4))
    steps = np.moveaxis(steps / (np.abs(steps).max(initial=0) or 1), 2, 0).reshape(
        blocks.shape[2], -1
    )
    products = steps @ steps.T
    sizes = np.sqrt(np.diag(products))
    return bool((np.abs(np.triu(products, 1)) > _MOST_SHARED * np.outer(sizes, sizes)).any())


def _aligned_blocks(
    source: Planes, line: Sequence[int], lines: int, may_move: bool
) -> tuple[Array, Array]:
    """(blocks, frames, channels, height, width) with NaN where missing, and each block's place.

    Blocks follow the scene by whole pixels, which leaves the noise as it is. A frame that repeats
    the one before is left out.
    """
    kept, last = [], None
    for index, image in zip(line, source.planes(line), strict=True):
        if last is None or not np.array_equal(image.colour, last, equal_nan=True):
            kept.append(index)
        last = image.colour
    marker = image.nodata
    motion = Motion.still(len(kept))
    if may_move:
        planes = (filled_planes(each.colour, marker) for each in source.planes(kept))
        motion = Motion(Motion.of(planes, len(kept)).shifts)
    shape = np.array(image.colour.shape[:2])
    shared = shape - motion.corners.max(axis=0)
    sides = np.minimum(shared, SIDE)
    most = min(_MOST_BLOCKS, _BLOCK_SAMPLES // (len(kept) * SIDE**2)) // lines
    corners = spread_corners(
        shared - sides + 1, int(min(most, 2 * np.prod(shared / sides) - 1)) or 1
    )
    blocks = []
    for image, corner in zip(source.planes(kept), motion.corners, strict=True):
        starts = corners + motion.corners.max(axis=0) - corner
        rows, columns = (starts[:, at, None] + np.arange(sides[at]) for at in (0, 1))
        taken = channels_first(image.colour)[:, rows[:, :, None], columns[:, None]]
        missing = missing_samples(taken, marker)
        blocks.append(taken if missing is None else np.where(missing, np.nan, taken))
    places = (corners + sides / 2) / shape
    return np.array(blocks, float).transpose(2, 0, 1, 3, 4), places
