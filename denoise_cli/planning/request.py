"""What the user asked for: a pipeline that may hold `auto`, and may leave things unstated."""

from dataclasses import replace

from denoise_cli.errors import UsageError
from denoise_cli.filters.auto import Auto
from denoise_cli.filters.cubes import CubeFilter, LowRank
from denoise_cli.images import Stack
from denoise_cli.noise.model.map import NoiseMap
from denoise_cli.pipeline.steps import Pipeline, Step

_QUICK_DEPTH = 3


def starts_with_auto(request: Pipeline) -> bool:
    return not request.is_copy and isinstance(request.working_steps[0].filter, Auto)


def needs_estimate(request: Pipeline) -> bool:
    """Whether the input's own noise is needed, and nobody has stated it."""
    if request.is_copy or request.stated_noise:
        return False
    return request.working_steps[0].uses_noise or request.domain == "anscombe"


def is_bare(step: Step, request: Pipeline) -> bool:
    """Whether no passes, domain or guard lie around its filter."""
    return request.domain == "linear" and step == Step(step.filter, noise=step.noise)


def auto_for_cubes(request: Pipeline) -> Auto | None:
    """The only step's filter, if that is a bare `auto` that may use other planes."""
    steps = request.working_steps
    if len(steps) != 1 or not isinstance(auto := steps[0].filter, Auto):
        return None
    is_plain = is_bare(steps[0], request) and auto.chroma is None and not request.noise_map
    return auto if is_plain and auto.depth > 1 and auto.strength else None


def is_quick_video(request: Pipeline, stack: Stack) -> bool:
    """If so, single frames give the noise, and only the nearest frames are merged."""
    first = None if request.is_copy else request.working_steps[0].filter
    return stack.is_video and isinstance(first, Auto) and first.effort == "fast"


def for_stack(request: Pipeline, stack: Stack) -> Pipeline:
    if not is_quick_video(request, stack):
        return request
    usual = Auto().depth
    steps = (
        step.with_settings({"depth": _QUICK_DEPTH})
        if isinstance(step.filter, Auto) and step.filter.depth == usual
        else step
        for step in request.steps
    )
    return replace(request, steps=tuple(steps))


def band_filter(request: Pipeline) -> CubeFilter | None:
    """The filter that would take a stack's channels as the bands of one picture."""
    if auto := auto_for_cubes(request):
        return LowRank(strength=auto.strength)
    first = None if request.is_copy else request.working_steps[0].filter
    return first if isinstance(first, CubeFilter) and "C" in first.along else None


def with_flags(request: Pipeline, **settings: object) -> Pipeline:
    """With each of the command line's settings given to the steps that take it."""
    steps = list(request.steps)
    for key, value in settings.items():
        if value is None:
            continue
        fitting = [index for index, step in enumerate(steps) if key in step.filter.parameters()]
        if key == "learned" and any(step.filter.name == key for step in steps):
            raise UsageError("cannot combine --no-learned and the filter learned; keep one")
        if not fitting and key != "learned":
            flag, fits = key.replace("_", "-"), "auto" if key == "hot_pixels" else "auto or bm3d"
            raise UsageError(f"--{flag} fits none of these filters; drop it, or use {fits}")
        for index in fitting:
            steps[index] = steps[index].with_settings({key: value})
    return replace(request, steps=tuple(steps))


def with_noise_map(request: Pipeline, noise_map: NoiseMap) -> Pipeline:
    for step in request.working_steps[:1]:
        if not step.filter.takes_noise_map or step.noise or "log" in (step.domain, request.domain):
            raise UsageError(
                f"{step.filter.name} cannot use a noise map; start with auto, learned or bm3d"
            )
    return replace(request, noise=noise_map.typical, noise_map=noise_map)


def with_planes_apart(request: Pipeline) -> Pipeline:
    if step := request.cube_step:
        raise UsageError(f"cannot combine --planes apart and {step.filter.name}; keep one")
    for step in request.steps:
        if step.reach and not isinstance(step.filter, Auto):
            raise UsageError(
                f"cannot combine --planes apart and {step.filter.name}'s depth; keep one"
            )
    flat = (step.with_settings({"depth": 1}) if step.reach else step for step in request.steps)
    return replace(request, steps=tuple(flat))
