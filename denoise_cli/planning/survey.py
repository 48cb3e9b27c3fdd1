"""Find what there is to know of a file's planes. Nothing here chooses a step."""

from dataclasses import replace

import numpy as np

from denoise_cli.common.workers import Workers
from denoise_cli.images import Header
from denoise_cli.images.axes import Cube, cubes_of, neighbours_are_labelled
from denoise_cli.images.planes import Channel, Planes, channels_of, middle_cube, spread
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.bands import FEWEST_BANDS, band_noise, sample_squares
from denoise_cli.noise.estimating.caution import Estimate
from denoise_cli.noise.estimating.enlarged import Enlargement, at_original_size
from denoise_cli.noise.estimating.mosaic import mosaic_period
from denoise_cli.noise.estimating.repeats import FEWEST_PLANES
from denoise_cli.pipeline.cube_stage import read_frames
from denoise_cli.pipeline.steps import Pipeline
from denoise_cli.planning.evidence.band_hits import without_hits
from denoise_cli.planning.evidence.channel_noise import (
    estimate_images,
    neighbouring_pairs,
    planes_along,
    sample_planes,
    with_noise_of_channel,
)
from denoise_cli.planning.evidence.frame_defects import with_defects_of_frames
from denoise_cli.planning.evidence.scene import fixed_peaks, shows_one_scene
from denoise_cli.planning.evidence.wandering import particles_wander
from denoise_cli.planning.findings import Survey
from denoise_cli.planning.request import (
    auto_for_cubes,
    band_filter,
    is_quick_video,
    needs_estimate,
    starts_with_auto,
)

_QUICK_FRAMES = 4


def survey_stacks(source: Planes, request: Pipeline, workers: Workers) -> dict[Header, Survey]:
    """By the header that a channel's planes share. A lone picture is surveyed once it is read."""
    surveys = {
        source.headers[channel.planes[0]]: survey_channel(source, channel, request)
        for channel in channels_of(source)
        if len(channel.planes) > 1 and channel.role.is_filtered
    }
    for cube in cubes_of(source.headers, source.stack, "C") if band_filter(request) else ():
        if source.headers[cube.frames[0][0]] not in surveys:
            surveys |= _survey_bands(source, cube, request, workers)
    return surveys


def survey_channel(source: Planes, channel: Channel, request: Pipeline) -> Survey:
    """Only what the request needs is looked for."""
    if is_quick_video(request, source.stack):
        frames = source.planes(spread(channel.planes, _QUICK_FRAMES))
        return Survey(estimate_images([*frames]) if needs_estimate(request) else None)
    if needs_estimate(request):
        survey = _mosaic_and_noise(source, channel, request.period)
    elif starts_with_auto(request) or request.cube_step:
        survey = _mosaic(source, channel, request.period)
    else:
        return Survey()
    noise = survey.noise or request.stated_noise
    if not starts_with_auto(request) or request.cube_step or noise is None or noise.is_silent:
        return survey
    return _with_what_frames_show(survey, source, channel, noise, bool(request.reach))


def noise_of(source: Planes, channel: Channel, period: int | None = None) -> NoiseModel:
    """The noise that a run would remove from this channel."""
    return _mosaic_and_noise(source, channel, period).noise or NoiseModel()


def _mosaic_and_noise(source: Planes, channel: Channel, period: int | None) -> Survey:
    return with_noise_of_channel(_mosaic(source, channel, period), source, channel)


def _mosaic(source: Planes, channel: Channel, stated: int | None) -> Survey:
    (image,) = source.planes(sample_planes(source, channel)[:1])
    if stated := stated or image.facts.period:
        return Survey(period=stated, is_period_stated=True)
    return Survey(period=mosaic_period(at_original_size(image.colour), image.nodata))


def _with_what_frames_show(
    survey: Survey, source: Planes, channel: Channel, noise: NoiseModel, may_merge: bool
) -> Survey:
    pairs = list(neighbouring_pairs(source, channel))
    if len({image.colour.shape for pair in pairs for image in pair}) != 1:
        return survey
    if noise.bands and len(noise.bands) != np.atleast_3d(pairs[0][0].colour).shape[2]:
        return survey  # Filtering the first plane reports the mismatch.
    # An axis of time or depth is the file's or the user's word. An unlabelled one needs evidence.
    if not (neighbours_are_labelled(source.stack, channel.series) or shows_one_scene(pairs, noise)):
        survey = replace(survey, is_one_scene=False)
    sampled = planes_along(pairs)
    if survey.period > 1 or Enlargement.of(sampled[0].colour):
        return survey
    survey = replace(survey, has_plain_frames=True, hot_pixels=fixed_peaks(sampled, noise))
    survey = with_defects_of_frames(survey, source, channel, noise)
    cube = middle_cube(source, channel, "TQZ", FEWEST_PLANES)
    if not (cube and survey.is_one_scene and may_merge):
        return survey
    return replace(survey, particles_wander=particles_wander(source, cube, survey.noise or noise))


def _survey_bands(
    source: Planes, cube: Cube, request: Pipeline, workers: Workers
) -> dict[Header, Survey]:
    """For the channels of one grey picture, if they can be filtered together as its bands."""
    indices, auto = [planes[0] for planes in cube.frames], auto_for_cubes(request)
    headers, stated = [source.headers[index] for index in indices], request.stated_noise
    if (
        headers[0].channels > 1
        or (auto and len(headers) < FEWEST_BANDS)
        or (stated and stated.bands)
    ):
        return {}
    bands = (each[0] for each in read_frames(source, cube.frames))
    repaired = without_hits(bands, auto.hot_pixels if auto else "none", workers)
    squares, hits = zip(*((sample_squares(band), own) for band, own in repaired), strict=True)
    if (found := band_noise(np.stack(squares))) is None and auto:
        return {}  # The bands do not share their picture.
    alone = (estimate_images([each]).noise for each in source.planes(indices))
    noise = stated or found or NoiseModel(bands=tuple(alone))
    return {
        header: Survey(Estimate.exact(noise.band(at)), hot_pixels=own, noise_of_bands=noise)
        for at, (header, own) in enumerate(zip(headers, hits, strict=True))
    }
