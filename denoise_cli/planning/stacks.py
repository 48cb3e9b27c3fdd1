"""Decide how each channel of a stack uses its planes: as a cube, as neighbours, or apart."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from denoise_cli.common.workers import Workers
from denoise_cli.filters.auto import Auto
from denoise_cli.filters.cubes import BM4D, CubeFilter, LowRank
from denoise_cli.filters.repair import HotPixels
from denoise_cli.images import Header, Image
from denoise_cli.images.planes import Channel, Planes, Wrapper, channels_of, middle_cube, spread
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.caution import Estimate
from denoise_cli.noise.estimating.repeats import FEWEST_PLANES
from denoise_cli.pipeline.cube_stage import CubeStage
from denoise_cli.pipeline.run import PlaneRun
from denoise_cli.pipeline.sliding import Window, sliding
from denoise_cli.pipeline.steps import Pipeline, Step
from denoise_cli.planning.choose import choose
from denoise_cli.planning.evidence.channel_noise import (
    neighbouring_pairs,
    planes_along,
    with_noise_of_channel,
)
from denoise_cli.planning.findings import StackPlan, Survey
from denoise_cli.planning.plane import denoise_plane
from denoise_cli.planning.planner import noiseless, plan
from denoise_cli.planning.repairs import as_numbers, repairs
from denoise_cli.planning.request import (
    auto_for_cubes,
    band_filter,
    is_quick_video,
    starts_with_auto,
)
from denoise_cli.planning.subject import Subject

StackPlans = Mapping[Header, StackPlan]
_TRIED_FRAMES = 3


@dataclass(frozen=True)
class CubeInput(Wrapper):
    """Planes in floats, after the steps that come before their cube filter."""

    plans: StackPlans
    workers: Workers

    def planes(self, indices: Sequence[int]) -> Iterator[Image]:
        for index, image in zip(indices, self.source.planes(indices), strict=True):
            own = self.plans[self.headers[index]]
            if own.cube and not own.cube.before.is_copy:
                window, workers = Window(index, image), self.workers.sharing(0)
                done = denoise_plane(window, own.cube.before, own, workers, rounded=False)
                image = replace(image, pixels=done.pixels, extras=())
            yield image


def plan_stacks(
    source: Planes, surveys: Mapping[Header, Survey], request: Pipeline, workers: Workers
) -> StackPlans:
    plans, is_video = {}, source.stack.is_video
    for channel in channels_of(source):
        header = source.headers[channel.planes[0]]
        if (survey := surveys.get(header)) is None:
            continue
        if survey.noise_of_bands:
            plans[header] = _for_a_band(survey, survey.noise_of_bands, request)
        elif request.cube_step:
            plans[header] = _for_named_filter(source, channel, survey, request, workers)
        elif (auto := auto_for_cubes(request)) and not is_quick_video(request, source.stack):
            plans[header] = _for_auto(source, channel, survey, auto, request, workers)
        else:
            plans[header] = StackPlan(survey)
        if is_video and starts_with_auto(request):
            plans[header] = _with_one_trial(source, channel, plans[header], request, workers)
    return plans


def _with_one_trial(
    source: Planes, channel: Channel, stack: StackPlan, request: Pipeline, workers: Workers
) -> StackPlan:
    """The middle one of a few frames' trials."""
    step, trials = request.working_steps[0], []
    assert isinstance(step.filter, Auto)
    if not (noise := stack.survey.noise or request.stated_noise):
        return stack
    plain = Pipeline((step,), noise, nodata=request.nodata)
    for windows in sliding(source, spread(channel.planes, _TRIED_FRAMES), step.filter.reach(), 1):
        for window in windows:
            run = PlaneRun(window, plain, workers, rounded=False)
            subject = Subject.of(run, Step(step.filter), is_noise_stated=not stack.survey.noise)
            trials.append(plan(step.filter, subject, stack, window.image).trial)
    made = sorted(filter(None, trials), key=lambda each: (each.share, -each.verdict.doubt))
    return replace(stack, trial=made[len(made) // 2]) if made else stack


def _for_a_band(survey: Survey, of_all: NoiseModel, request: Pipeline) -> StackPlan:
    repair = Step(HotPixels(search=False, at=as_numbers(survey.hot_pixels)), noise=survey.noise)
    before = replace(request, steps=(repair,) if survey.hot_pixels else (), period=1)
    filter = band_filter(request)
    return StackPlan(survey, CubeStage(before, filter, "C", of_all) if filter else None)


def _for_named_filter(
    source: Planes, channel: Channel, survey: Survey, request: Pipeline, workers: Workers
) -> StackPlan:
    before, step, filter = request.split_at_cube()
    if not (cube := middle_cube(source, channel, filter.along.replace("C", ""), 2)):
        return StackPlan(survey)
    period = survey.period if survey.is_period_stated or starts_with_auto(request) else 1
    stage = CubeStage(replace(before, period=period), filter, cube.axis, NoiseModel())
    noise, rician = step.noise, survey.rician
    if before.is_copy:
        noise = noise or survey.noise or request.noise
    if noise is None:
        planes = _cube_input(source, channel, survey, stage, workers)
        left = with_noise_of_channel(Survey(period=survey.period), planes, channel)
        noise, rician = left.noise or NoiseModel(), left.rician
    channels = max(source.headers[channel.planes[0]].channels, period**2)
    # Filtering the first plane reports noise for another number of bands.
    if len(noise.bands) not in (0, channels) or noise.is_silent or not filter.strength:
        return StackPlan(survey)
    filter = replace(filter, rician=filter.rician or rician)
    return StackPlan(survey, replace(stage, filter=filter, noise=noise))


def _for_auto(
    source: Planes,
    channel: Channel,
    survey: Survey,
    auto: Auto,
    request: Pipeline,
    workers: Workers,
) -> StackPlan:
    cube = middle_cube(source, channel, "TQZ", FEWEST_PLANES)
    noise = survey.noise or request.stated_noise
    repeats = survey.is_one_scene and not (survey.particles_wander or survey.has_fixed_pattern)
    if not (cube and noise and repeats and survey.has_plain_frames):
        return StackPlan(survey)
    request = replace(request, noise=noise, period=1, border=False, enlarged=False)
    steps: dict[str, Step] = {}
    for image in planes_along(list(neighbouring_pairs(source, channel))):
        if survey.noise and noiseless(image, image.colour, survey):
            return StackPlan(survey)
        run = PlaneRun(Window(0, image), request, workers, rounded=False)
        subject = Subject.of(run, Step(auto), is_noise_stated=survey.noise is None)
        # Every plane gets the repairs that any of these needs.
        steps |= {step.filter.name: step for step in repairs(auto, subject, survey)[0].steps}
    in_order = sorted(steps.values(), key=lambda step: step.filter.name == "destripe")
    before, noise = replace(request, steps=tuple(in_order), border=True), noise.without_defects()
    candidates: list[CubeFilter] = [LowRank(strength=auto.strength, rician=survey.rician)]
    if (cube.axis != "T" or source.stack.may_be_depth) and len(cube.frames[0]) == 1:
        candidates.append(
            BM4D(strength=auto.strength, rician=survey.rician, thickness=cube.thickness)
        )
    stage = CubeStage(before, candidates[0], cube.axis, noise)
    planes = _cube_input(source, channel, survey, stage, workers)
    estimate = replace(survey.estimate or Estimate.exact(noise), noise=noise)
    filter, uses_neighbours = choose(planes, cube, candidates, auto, estimate, workers)
    if filter and filter.share < 1 and source.stack.is_video:
        filter = None  # A blend gains little for holding blocks of large frames.
    return StackPlan(survey, replace(stage, filter=filter) if filter else None, uses_neighbours)


def _cube_input(
    source: Planes, channel: Channel, survey: Survey, stage: CubeStage, workers: Workers
) -> CubeInput:
    return CubeInput(source, {source.headers[channel.planes[0]]: StackPlan(survey, stage)}, workers)


def has_cube(plans: StackPlans) -> bool:
    return any(each.cube for each in plans.values())
