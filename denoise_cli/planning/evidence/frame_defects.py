"""What a run of frames proves that one cannot: hits that come and go, and stripes that stay."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts.company import REACH
from denoise_cli.filters.parts.offsets import column_offsets
from denoise_cli.filters.parts.peaks import sharp_peaks
from denoise_cli.images.planes import Channel, Planes, middle_cube
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.stripes import stripe_sizes
from denoise_cli.pipeline.canvas import filled_planes
from denoise_cli.planning.findings import LonePeaks, Survey

_FEWEST_FRAMES, _MOST_FRAMES = 3, 16
_MOST_SPREAD = 0.03
"""Of the typical lone peak. One faint flash may show no spread, but many together do."""
_MOST_FOLLOWED, _LEAST_FOLLOWED = 0.25, 0.75
"""The share of the peaks with another nearby in the next or last frame: of hits, of particles."""


def with_defects_of_frames(
    survey: Survey, source: Planes, channel: Channel, noise: NoiseModel
) -> Survey:
    if not (cube := middle_cube(source, channel, "TQ", _FEWEST_FRAMES)):
        return survey
    frames = cube.middle(_MOST_FRAMES)
    images = source.planes([planes[len(planes) // 2] for planes in frames])
    read = (filled_planes(each.colour, each.nodata) for each in images)
    planes = next(read)
    peaks, total = [_lone_peaks(planes, noise)], planes.copy()
    for planes in read:
        if planes.shape != total.shape:
            return survey
        total += planes
        peaks.append(_lone_peaks(planes, noise))
    if survey.is_one_scene:
        survey = replace(survey, lone_peaks=_what_they_are(peaks))
    return _with_fixed_stripes(survey, total / len(frames), planes)


def _lone_peaks(planes: Array, noise: NoiseModel) -> Array:
    """(count, 3): the row, column and spread of each."""
    found = (sharp_peaks(plane, noise.band(at)) for at, plane in enumerate(planes))
    return np.vstack([np.column_stack([f.rows, f.columns, f.spread])[f.is_alone] for f in found])


def _what_they_are(peaks: Sequence[Array]) -> LonePeaks:
    """From the lone peaks of each frame in turn."""
    if not any(map(len, peaks)):
        return LonePeaks.UNKNOWN
    from scipy.spatial import KDTree

    distances = []
    for at, own in enumerate(peaks):
        beside = np.vstack([*peaks[max(at - 1, 0) : at], *peaks[at + 1 : at + 2]])
        distances.append(KDTree(beside[:, :2]).query(own[:, :2], p=np.inf)[0])
    moves = np.concatenate(distances)
    followed, stays = np.mean(moves <= REACH), np.mean(moves == 0)
    if followed - stays >= _LEAST_FOLLOWED:
        return LonePeaks.PARTICLES
    # A peak that stays may be a real point, which the frames' own search would take with the hits.
    if (
        not stays
        and followed <= _MOST_FOLLOWED
        and np.median(np.vstack(peaks)[:, 2]) < _MOST_SPREAD
    ):
        return LonePeaks.HITS
    return LonePeaks.UNKNOWN


def _with_fixed_stripes(survey: Survey, mean: Array, frame: Array) -> Survey:
    """The frames' `mean` shows stripes through less noise, and gives all the same offsets."""
    if survey.estimate is None:  # The user's word on the noise holds.
        return survey
    rows, columns = stripe_sizes([np.moveaxis(mean, 0, -1)], None)
    if not (rows or columns):
        return survey
    changing_rows, changing_columns = stripe_sizes([np.moveaxis(frame - mean, 0, -1)], None)
    estimate = survey.estimate
    noise = estimate.noise
    if rows and not changing_rows:
        noise = replace(noise, row_stripes=rows)
        survey = replace(survey, row_offsets=_offsets(mean.swapaxes(1, 2), rows))
    if columns and not changing_columns:
        noise = replace(noise, column_stripes=columns)
        survey = replace(survey, column_offsets=_offsets(mean, columns))
    return replace(survey, estimate=replace(estimate, noise=noise))


def _offsets(planes: Array, sd: float) -> tuple[float, ...]:
    """To few digits, since a saved config lists them."""
    return tuple(
        float(f"{sd * offset:.3g}") for plane in planes for offset in column_offsets(plane / sd, 1)
    )
