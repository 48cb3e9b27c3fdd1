"""Plan one plane and run it. Each `auto` is planned from what the steps before it have left."""

from dataclasses import replace

from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.filters.auto import Auto
from denoise_cli.filters.bm3d import BM3D
from denoise_cli.filters.deblock import Deblock
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.compression import coding_of
from denoise_cli.noise.estimating.mosaic import NAMES
from denoise_cli.pipeline.apply import describe
from denoise_cli.pipeline.run import PlaneRun, unchanged, with_later
from denoise_cli.pipeline.sliding import Window
from denoise_cli.pipeline.steps import Pipeline, Step
from denoise_cli.planning.findings import StackPlan, Survey
from denoise_cli.planning.outcome import Outcome, Plan, Remark
from denoise_cli.planning.planner import plan
from denoise_cli.planning.request import is_bare, needs_estimate, starts_with_auto
from denoise_cli.planning.stripes_left import stripe_remarks
from denoise_cli.planning.subject import Subject

_NOTHING = Step(BM3D(), noise=NoiseModel())
"""Stands in a saved config for a plan of no steps; `none` would copy the file."""


def denoise_plane(
    window: Window, request: Pipeline, stack: StackPlan, workers: Workers, rounded: bool = True
) -> Outcome:
    """The result has the plane's own sample type if `rounded`, and is otherwise floats."""
    image = window.image
    if request.is_copy:
        steps = [describe(step, step.filter, "linear") for step in request.steps]
        return Outcome(unchanged(image.colour, rounded), request.noise, steps, explicit=request)
    if window.cube is None:
        stack = replace(stack, cube=None)
    elif stack.cube and stack.cube.filter.share == 1:
        window = replace(window, around={})
    pipeline = _with_stages(request, window, stack)
    run = PlaneRun(window, pipeline, workers, rounded)
    outcome, explicit = Outcome(image.colour, pipeline.stated_noise), list[Step]()
    for step, later in with_later(pipeline.working_steps):
        if not isinstance(auto := step.filter, Auto):
            outcome.steps.append(run.advance(step, later))
            explicit.append(step)
            continue
        is_stated = bool(step.noise or (request.noise and not outcome.steps))
        described = []
        with run.inside(step):
            for one_pass, passes_left in with_later([Step(auto)] * step.passes, later):
                chosen = plan(auto, Subject.of(run, one_pass, is_stated), stack, window.image)
                for each, rest in with_later(chosen.steps, passes_left):
                    described.append(run.advance(each, rest))
                outcome.plans.append(chosen)
                is_stated = False
        own = describe(step, auto, step.domain or "linear")
        outcome.steps.append(own | {"steps": described, "check": chosen.check})
        explicit += (chosen.steps or [_NOTHING]) if is_bare(step, request) else [step]
    result = run.finished()
    if request.domain != "linear":
        outcome.steps = [each | {"domain": request.domain} for each in outcome.steps]
    if request.stated_noise and request.working_steps[0].uses_noise:
        outcome.warnings += run.canvas.warnings_about(request.stated_noise)
    outcome.warnings += run.warnings + [each.warning for each in outcome.plans if each.warning]
    if outcome.noise and starts_with_auto(request):
        _add_remarks(outcome.plans[0], run, result, outcome.noise, stack.survey)
    outcome.pixels = run.layout.leave(result)
    outcome.explicit = replace(
        pipeline,
        steps=tuple(explicit),
        noise=None if explicit[0].noise else outcome.noise,
        enlarged=run.layout.is_enlarged,
        dark=None,
    )
    return outcome


def _with_stages(request: Pipeline, window: Window, stack: StackPlan) -> Pipeline:
    """`request` with all that it leaves unstated filled in, but for the steps of `auto`."""
    is_auto, cube, steps = starts_with_auto(request), stack.cube, request.steps
    period = request.period or window.image.facts.period or (stack.survey.period if is_auto else 1)
    if cube:
        steps = tuple(
            replace(s, filter=cube.filter) if s is request.cube_step else s for s in steps
        )
    noise = _estimated(request, window, stack) if needs_estimate(request) else request.noise
    # Filling a border would change the blocks that reach into it.
    only_deblocks = bool(noise and noise.jpeg and noise.is_silent)
    finds_layout = is_auto and not only_deblocks
    return replace(
        request,
        steps=steps,
        noise=noise,
        period=cube.before.period if cube else period,
        border=finds_layout if request.border is None else request.border,
        enlarged=not cube and (finds_layout if request.enlarged is None else request.enlarged),
    )


def _estimated(request: Pipeline, window: Window, stack: StackPlan) -> NoiseModel | None:
    """The survey's noise, with this plane's own coding. Each frame of a sequence has its tables."""
    noise, image = stack.survey.noise, window.image
    if noise is None or request.dark:
        return noise and replace(noise, jpeg=None)
    is_asked = isinstance(request.working_steps[0].filter, Deblock)
    if is_asked or (noise.jpeg and noise.jpeg != image.facts.jpeg):
        return replace(noise, jpeg=coding_of(image.colour, image.facts.jpeg))
    return noise


def _add_remarks(
    first: Plan, run: PlaneRun, result: Array, noise: NoiseModel, survey: Survey
) -> None:
    if first.reports_stripes:
        destriped = (step.noise for step in first.steps if step.filter.name == "destripe")
        found = next(filter(None, destriped), noise.without_defects())
        first.remarks += stripe_remarks(run.canvas, result, found)
    if first.is_unchanged:
        return
    if survey.period > 1 and not survey.is_period_stated:
        first.remarks.insert(0, Remark(f"filtered its {NAMES[survey.period]} mosaic by site"))
    if run.layout.is_enlarged:
        first.remarks.insert(0, Remark("filtered its repeated pixels at their original size"))
