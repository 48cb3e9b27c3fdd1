"""Look at a sample of each channel of a stack, and decide how its planes are to be used."""

from dataclasses import replace

import numpy as np

from denoise_cli.filters import Levels, Scene
from denoise_cli.filters.auto import Auto
from denoise_cli.filters.cubes import BM4D, CubeFilter, LowRank
from denoise_cli.filters.repair import HotPixels
from denoise_cli.images import Header, Image
from denoise_cli.images.axes import Cube, cubes_of, neighbours_are_labelled
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.bands import FEWEST_BANDS, band_noise, sample_squares
from denoise_cli.noise.estimating.caution import Estimate
from denoise_cli.noise.estimating.enlarged import Enlargement
from denoise_cli.noise.estimating.mosaic import mosaic_period
from denoise_cli.noise.estimating.repeats import FEWEST_PLANES
from denoise_cli.pipeline.apply import Slab
from denoise_cli.pipeline.canvas import filled_planes
from denoise_cli.pipeline.run import Subject
from denoise_cli.pipeline.steps import Pipeline, Step
from denoise_cli.planning.planner import noiseless
from denoise_cli.planning.repairs import as_numbers, repairs
from denoise_cli.planning.survey import CubePlan, Survey
from denoise_cli.stacks.band_hits import without_hits
from denoise_cli.stacks.channel_noise import (
    ChannelNoise,
    estimate_images,
    neighbouring_pairs,
    noise_of_channel,
)
from denoise_cli.stacks.cubes.by_plane import Prefiltered, read_frames
from denoise_cli.stacks.cubes.choose import choose
from denoise_cli.stacks.evidence import fixed_peaks, shows_one_scene
from denoise_cli.stacks.frame_defects import with_defects_of_frames
from denoise_cli.stacks.planes import Channel, Planes, channels_of, middle_cube
from denoise_cli.stacks.wandering import particles_wander
from denoise_cli.workers import Workers


def surveys_of(source: Planes, pipeline: Pipeline, workers: Workers) -> dict[Header, Survey]:
    """One for each channel of several planes, under the header that they share."""
    surveys = {
        source.headers[channel.planes[0]]: _survey(source, channel, pipeline, workers)
        for channel in channels_of(source)
        if len(channel.planes) > 1 and channel.role.is_filtered
    }
    if pipeline.cube_step or _auto_for_cubes(pipeline):
        for cube in cubes_of(source.headers, source.stack, "C"):
            if source.headers[cube.frames[0][0]] not in surveys:
                surveys |= _band_surveys(source, cube, pipeline, workers)
    return surveys


def _auto_for_cubes(pipeline: Pipeline) -> Auto | None:
    """The pipeline's one step, if that is a plain `auto` that may use other planes."""
    steps = pipeline.working_steps
    if (
        len(steps) != 1
        or pipeline.noise_map
        or pipeline.domain != "linear"
        or not isinstance(auto := steps[0].filter, Auto)
    ):
        return None
    is_plain = steps[0] == Step(auto, noise=steps[0].noise) and auto.chroma is None
    return auto if is_plain and auto.depth > 1 and auto.strength else None


def _noise_for(pipeline: Pipeline, source: Planes, channel: Channel) -> ChannelNoise:
    return noise_of_channel(
        source, channel, pipeline.nodata, pipeline.period, pipeline.grain_is_noise
    )


def _survey(source: Planes, channel: Channel, pipeline: Pipeline, workers: Workers) -> Survey:
    survey, rician, has_pattern = Survey(), None, False
    if not pipeline.period and (
        pipeline.needs_estimate or pipeline.cube_step or pipeline.starts_with_auto
    ):
        (first,) = source.planes(channel.planes[:1])
        pipeline = replace(pipeline, period=first.facts.period)
    if pipeline.needs_estimate:
        found = _noise_for(pipeline, source, channel)
        survey = survey.with_estimate(found.estimate)
        rician, has_pattern = found.rician, found.has_fixed_pattern
    noise = survey.noise or pipeline.stated_noise
    if pipeline.cube_step:
        return _for_named_filter(source, channel, pipeline, survey, rician, workers)
    if not pipeline.starts_with_auto or noise is None or noise.is_silent:
        return survey
    pairs = list(neighbouring_pairs(source, channel))
    if len({image.colour.shape for pair in pairs for image in pair}) != 1:
        return survey
    if noise.bands and len(noise.bands) != np.atleast_3d(pairs[0][0].colour).shape[2]:
        return survey  # Filtering the first plane reports the mismatch.
    # An axis of time or depth is the file's or the user's word. An unlabelled one needs evidence.
    if not (neighbours_are_labelled(source.stack, channel.series) or shows_one_scene(pairs, noise)):
        survey = replace(survey, is_one_scene=False)
    sampled = [pair[0] for pair in pairs] + [pairs[-1][1]]
    period = pipeline.period or mosaic_period(sampled[0].colour, sampled[0].nodata)
    if period > 1 or Enlargement.of(sampled[0].colour):
        return survey
    survey = replace(survey, hot_pixels=fixed_peaks(sampled, noise))
    survey = with_defects_of_frames(survey, source, channel, noise, pipeline.nodata)
    noise = survey.noise or noise
    cube = middle_cube(source, channel, "TQZ", FEWEST_PLANES)
    if cube and survey.is_one_scene and pipeline.reach and particles_wander(source, cube, noise):
        return replace(survey, uses_neighbours=False, particles_wander=True)
    if has_pattern or not (cube and survey.is_one_scene and (auto := _auto_for_cubes(pipeline))):
        return survey
    if (steps := _repairs(auto, sampled, pipeline, survey, noise, workers)) is None:
        return survey
    before, noise = replace(pipeline, steps=steps, period=1, border=True), noise.without_defects()
    candidates: list[CubeFilter] = [LowRank(strength=auto.strength, rician=rician)]
    if (cube.axis != "T" or source.stack.may_be_depth) and len(cube.frames[0]) == 1:
        candidates.append(BM4D(strength=auto.strength, rician=rician, thickness=cube.thickness))
    estimate = replace(survey.estimate or Estimate.exact(noise), noise=noise)
    choice = choose(
        Prefiltered(source, before, survey, workers), cube, candidates, auto, estimate, workers
    )
    plan = CubePlan(before, choice.filter, cube.axis, noise) if choice.filter else None
    return replace(survey, uses_neighbours=choice.uses_neighbours, cube=plan)


def _repairs(
    auto: Auto,
    sampled: list[Image],
    pipeline: Pipeline,
    survey: Survey,
    noise: NoiseModel,
    workers: Workers,
) -> tuple[Step, ...] | None:
    """The steps that any of these planes needs first. None if they are no noisy pictures."""
    steps: dict[str, Step] = {}
    for image in sampled:
        own = replace(survey, holds_classes=image.facts.holds_classes)
        if survey.noise and noiseless(image.colour, own, image.limits == (0, 1)):
            return None
        planes = filled_planes(
            image.colour, image.nodata if pipeline.nodata is None else pipeline.nodata
        )
        scene = Scene(noise.over(planes.min(), planes.max()), Levels(0, 0), workers).spanning(
            planes
        )
        subject = Subject(Slab(planes[None]), scene, survey.noise is None, None, image.colour)
        steps |= {step.filter.name: step for step in repairs(auto, subject, survey)[0].steps}
    return tuple(sorted(steps.values(), key=lambda step: step.filter.name == "destripe"))


def _for_named_filter(
    source: Planes,
    channel: Channel,
    pipeline: Pipeline,
    survey: Survey,
    rician: float | None,
    workers: Workers,
) -> Survey:
    before, step, filter = pipeline.split_at_cube()
    if not (cube := middle_cube(source, channel, filter.along.replace("C", ""), 2)):
        return survey
    noise = step.noise or (survey.noise or pipeline.noise if before.is_copy else None)
    if noise is None:
        prefiltered = Prefiltered(source, before, survey, workers)
        found = _noise_for(pipeline, prefiltered, channel)
        noise, rician = found.estimate.noise, found.rician
    channels = max(source.headers[channel.planes[0]].channels, (pipeline.period or 1) ** 2)
    if len(noise.bands) not in (0, channels):
        return survey  # Filtering the first plane reports the mismatch.
    if noise.is_silent or not filter.strength:
        return survey
    filter = replace(filter, rician=filter.rician or rician)
    return replace(survey, cube=CubePlan(before, filter, cube.axis, noise))


def _band_surveys(
    source: Planes, cube: Cube, pipeline: Pipeline, workers: Workers
) -> dict[Header, Survey]:
    """For the channels of one grey picture, if they are to be filtered together as its bands."""
    headers = [source.headers[planes[0]] for planes in cube.frames]
    if auto := _auto_for_cubes(pipeline):
        before, filter = replace(pipeline, steps=()), LowRank(strength=auto.strength)
        stated = pipeline.stated_noise
    else:
        before, step, filter = pipeline.split_at_cube()  # type: ignore[assignment]
        stated = step.noise or pipeline.noise
    too_few = auto and len(headers) < FEWEST_BANDS
    if too_few or "C" not in filter.along or headers[0].channels > 1 or not before.is_copy:
        return {}
    prefiltered = Prefiltered(source, before, Survey(), workers)
    bands = (each[0] for each in read_frames(prefiltered, cube.frames))
    repaired = without_hits(bands, auto.hot_pixels if auto else "none", workers)
    squares, hits = zip(*((sample_squares(band), own) for band, own in repaired), strict=True)
    if (found := band_noise(np.stack(squares))) is None and auto:
        return {}  # The bands do not share their picture.
    if stated and stated.bands:
        return {}
    images = prefiltered.planes([planes[0] for planes in cube.frames])
    alone = (estimate_images([each], grain_is_noise=pipeline.grain_is_noise) for each in images)
    noise = stated or found or NoiseModel(bands=tuple(each.noise for each in alone))
    surveys = {}
    for at, (header, own) in enumerate(zip(headers, hits, strict=True)):
        repair = Step(HotPixels(search=False, at=as_numbers(own)), noise=noise.band(at))
        plan = CubePlan(
            replace(before, steps=(repair,) if own else (), period=1), filter, "C", noise
        )
        surveys[header] = Survey(noise.band(at), hot_pixels=own, cube=plan)
    return surveys
