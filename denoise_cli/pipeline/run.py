"""Take one plane through a pipeline: estimate, then each step in its domain."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from denoise_cli.errors import ImageError, UsageError
from denoise_cli.filters import Family, Levels, Scene
from denoise_cli.filters.auto import Auto
from denoise_cli.filters.bm3d import BM3D
from denoise_cli.filters.cubes import CubeFilter
from denoise_cli.filters.parts.tiles import Finish
from denoise_cli.holes import constant_regions
from denoise_cli.noise import NoiseModel, estimate_model
from denoise_cli.noise.estimating.mosaic import NAMES, mosaic_of, mosaic_period, sites_of
from denoise_cli.noise.model.rician import without_floor
from denoise_cli.noise.model.stabilise import sample_of
from denoise_cli.pipeline.account import Account, Remark
from denoise_cli.pipeline.auto import Given, run_auto
from denoise_cli.pipeline.canvas import Canvas, channels_first
from denoise_cli.pipeline.domains import Domain, enter_domain
from denoise_cli.pipeline.rounding import round_keeping_sums
from denoise_cli.pipeline.step import Filtered, Slab, describe, left, run_step
from denoise_cli.pipeline.steps import Pipeline, Step
from denoise_cli.pipeline.survey import Survey
from denoise_cli.samples import Array, Limits, to_type
from denoise_cli.workers import Workers

_NOTHING = Step(BM3D(), noise=NoiseModel())
"""Stands in a saved config for an `auto` that found nothing to do; `none` would copy the file."""
_MOST_MISPLACED = 0.03
"""The share of the light that plain rounding may misplace before integers deserve a warning."""
_TOO_FAINT = (
    "the result is too faint for whole numbers: its mean is kept, but rounding puts noise back; "
    "--dtype float32 is better"
)


@dataclass
class Outcome:
    pixels: Array
    noise: NoiseModel | None = None
    """The input's noise, told or estimated; None if nothing needed it."""
    steps: list[dict[str, Any]] = field(default_factory=list)
    """Each step with its resolved parameters, ready for JSON."""
    accounts: list[Account] = field(default_factory=list)
    """What each `auto` found and did."""
    warnings: list[str] = field(default_factory=list)
    explicit: Pipeline | None = None
    """A pipeline that gives the same result, with what was found and planned written out."""


def run_pipeline(
    pixels: Array,
    pipeline: Pipeline,
    *,
    workers: Workers | None = None,
    nodata: float | None = None,
    limits: Limits | None = None,
    survey: Survey | None = None,
    rounded: bool = True,
    around: Mapping[int, Array] | None = None,
    from_cube: Array | None = None,
) -> Outcome:
    """Filter one plane, (height, width) or (height, width, channels), without alpha.

    The `survey`'s noise stands in for the plane's own estimate when the pipeline states none. The
    result has the input's type, clipped to `limits` if that is an integer, or floats if not
    `rounded`. `around` holds its neighbours in a stack, by how many steps later they come.
    `from_cube` is what the survey's cube filter made of it, as (channels, height, width).
    """
    if pipeline.is_copy or pixels.size == 0:
        dtype = pixels.dtype if rounded else np.result_type(pixels.dtype, np.float32)
        steps = [describe(step, step.filter, "linear") for step in pipeline.steps]
        return Outcome(pixels.astype(dtype), pipeline.noise, steps, explicit=pipeline)
    nodata = nodata if pipeline.nodata is None else pipeline.nodata
    survey = survey or Survey()
    if from_cube is None:
        survey = replace(survey, cube=None)
    elif survey.cube and survey.cube.filter.share == 1:
        around = None
    if pipeline.needs_estimate and survey.noise is None:
        survey = replace(survey, noise=estimate_model([pixels], nodata, pipeline.period))
    period = _period_of(pixels, pipeline, nodata)

    def by_site(plane: Array) -> Array:
        return sites_of(plane, period) if period > 1 else plane

    source = by_site(pixels)
    wants_border = pipeline.starts_with_auto if pipeline.border is None else pipeline.border
    border = constant_regions(source) if wants_border else None
    with nullcontext(workers) if workers else Workers() as pool:
        run = _Run(source, replace(pipeline, period=period), pool, nodata, survey, border)
        run.from_cube = from_cube
        run.is_bilevel = pixels.dtype.kind == "b" or limits == (0, 1)
        near = {at: run.canvas.planes_of(by_site(each)) for at, each in (around or {}).items()}
        result = run.finished(Slab(run.canvas.planes()[None], near), limits, rounded)
    warnings = run.canvas.warnings()
    if run.noise and not pipeline.needs_estimate and pipeline.working_steps[0].uses_noise:
        warnings += run.canvas.doubts_about(run.noise)
    if period > 1 and pipeline.period is None and not (first := run.accounts[0]).is_unchanged:
        remark = Remark(f"filtered its {NAMES[period]} mosaic by site")
        run.accounts[0] = replace(first, remarks=[remark, *first.remarks])
    explicit = replace(pipeline, steps=tuple(run.ran), period=period, border=wants_border)
    explicit = replace(explicit, noise=None if run.ran[0].noise else run.noise)
    result = mosaic_of(result, pixels.shape) if period > 1 else result
    return Outcome(
        result, run.noise, run.described, run.accounts, warnings + run.warnings, explicit
    )


def _restores_light(step: Step) -> bool:
    """Whether the step keeps the local mean, so that rounding must keep it too."""
    return step.guard or isinstance(step.filter, Auto | CubeFilter)


def _period_of(pixels: Array, pipeline: Pipeline, nodata: float | None) -> int:
    if pipeline.period is None:
        return mosaic_period(pixels, nodata) if pipeline.starts_with_auto else 1
    if pipeline.period > 1 and (channels := np.atleast_3d(pixels).shape[2]) > 1:
        raise ImageError(f"a mosaic has one channel, not {channels}; leave out --mosaic")
    return pipeline.period


def apply_weights(
    noisy: Array, others: Sequence[Array], pipeline: Pipeline, workers: Workers | None = None
) -> list[Array]:
    """Apply to `others` the weights that the pipeline takes from `noisy` (Rey, Figure 2.5)."""
    if not pipeline.is_weighted:
        raise UsageError("the error splits only for a weighted mean; choose one of Rey's filters")
    if pipeline.is_copy:
        return [other.astype(np.float64) for other in others]
    estimate = estimate_model([noisy]) if pipeline.needs_estimate else None
    with nullcontext(workers) if workers else Workers() as pool:
        run = _Run(noisy, pipeline, pool, None, Survey(estimate), None)
        if run.canvas.missing is not None:
            raise ImageError("the error cannot be split where samples are missing; crop them away")
        scale = run.canvas.scale
        scaled = [channels_first(other * np.float64(scale)).astype(np.float32) for other in others]
        layers = run.through(Slab(np.stack([run.canvas.planes().astype(np.float32), *scaled])))
    return [
        np.moveaxis(each / np.float64(scale), 0, -1).reshape(noisy.shape) for each in layers[1:]
    ]


class _Run:
    """One plane's way through a pipeline, and the record of it."""

    def __init__(
        self,
        pixels: Array,
        pipeline: Pipeline,
        workers: Workers,
        nodata: float | None,
        survey: Survey,
        border: Array | None,
    ) -> None:
        self.pipeline, self.workers, self.survey = pipeline, workers, survey
        self.is_bilevel = False
        self.from_cube: Array | None = None
        self._blend: tuple[CubeFilter, Array] | None = None
        """A cube filter and its result, which wait for the later steps to give their share."""
        needs_true_zero = pipeline.domain == "log" or any(
            step.domain == "log" or step.filter.family is Family.VIEW for step in pipeline.steps
        )
        self.canvas = Canvas.of(pixels, nodata, not needs_true_zero, workers, border)
        self.noise = survey.noise if pipeline.needs_estimate else pipeline.stated_noise
        self.described: list[dict[str, Any]] = []
        self.ran: list[Step] = []
        self.accounts: list[Account] = []
        self.warnings: list[str] = []

    def finished(self, slab: Slab, limits: Limits | None, rounded: bool) -> Array:
        """The slab's own plane, filtered, in the image's units and layout."""
        canvas, keeps_light = self.canvas, _restores_light(self.pipeline.working_steps[-1])
        keeps_light &= rounded and canvas.pixels.dtype.kind in "iu"
        if rounded and canvas.is_plain and not keeps_light:
            result = np.empty(canvas.pixels.shape, canvas.pixels.dtype)
            finish = partial(to_type, dtype=result.dtype, limits=limits)
            self.through(slab, channels_first(result)[None], finish)
            return result
        planes = self.through(slab)[0]
        # What `auto` planned decides, so that its saved config gives the same bytes.
        if keeps_light and _restores_light(self.ran[-1]):
            self._round(planes, slab.layers[0])
        return canvas.restored(planes, limits, rounded)

    def _round(self, planes: Array, noisy: Array) -> None:
        missing, step = self.canvas.missing, np.float32(self.canvas.scale)

        def round_channel(at: int) -> float:
            absent = None if missing is None else channels_first(missing)[at]
            if step == 1:
                return round_keeping_sums(planes[at], noisy[at], absent)
            planes[at] /= step
            misplaced = round_keeping_sums(planes[at], noisy[at] / step, absent)
            planes[at] *= step
            return misplaced

        if max(self.workers.map(round_channel, range(len(planes)))) > _MOST_MISPLACED:
            self.warnings.append(_TOO_FAINT)

    def through(self, slab: Slab, out: Array | None = None, finish: Finish | None = None) -> Array:
        """The slab's own plane, filtered. With `out`, `finish` converts the result into it."""
        canvas, steps = self.canvas, self.pipeline.working_steps
        levels = Levels(*canvas.working_range, -canvas.offset * canvas.scale, canvas.scale)
        workers = self.workers.sharing(1 / len(steps))
        scene = Scene(canvas.working_noise(self.noise or NoiseModel()), levels, workers)
        scene = replace(scene, period=self.pipeline.period or 1)
        outer = enter_domain(self.pipeline.domain, slab.layers, scene)
        around = {at: outer.carried(plane) for at, plane in slab.around.items()}
        slab, scene = Slab(outer.layers, around), outer.scene
        for number, step in enumerate(steps, 1):
            if number > 1:
                scene = self._scene_after(slab.layers, scene, step, outer)
            stated = bool(step.noise or (number == 1 and self.pipeline.noise))
            needed = sum(later.reach for later in steps[number:])
            is_direct = (
                number == len(steps) and self.pipeline.domain == "linear" and not self._blend
            )
            direct = (out, finish) * is_direct
            slab, done = self._advanced(step, slab, scene, needed, stated, *direct)
            self.ran += done.explicit or [step]
            self.accounts += done.accounts
            self.warnings += done.warnings
            domain = {} if self.pipeline.domain == "linear" else {"domain": self.pipeline.domain}
            self.described.append(done.described | domain)
        layers = outer.leave(slab.layers)
        if self._blend:
            filter, cube = self._blend
            layers = self._without_floor(
                filter, layers + np.float32(filter.share) * (cube - layers)
            )
        if out is not None and finish is not None and layers is not out:
            for channel in range(layers.shape[1]):
                out[:, channel] = finish(layers[:, channel])
        return layers

    def _advanced(
        self, step: Step, slab: Slab, scene: Scene, needed: int, stated: bool, *direct: Any
    ) -> tuple[Slab, Filtered]:
        """`slab` after `step`, with the neighbours that later steps need, on each side."""
        if isinstance(step.filter, CubeFilter):
            return self._cube(step.filter, step, slab, scene)
        if step.passes > 1 and step.reach and slab.around:
            first = replace(step, passes=step.passes - 1)
            slab = self._advanced(first, slab, scene, needed + step.filter.reach(), stated)[0]
            slab, done = self._advanced(replace(step, passes=1), slab, scene, needed, stated)
            return slab, replace(
                done, described=done.described | {"passes": step.passes}, explicit=()
            )

        def one(own: Slab, scene: Scene, *direct: Any) -> Filtered:
            if isinstance(step.filter, Auto):
                return self._auto(step.filter, step, own, scene, stated)
            return run_step(step, own, scene, *direct)

        around = {
            at: one(slab.seen_from(at), scene.sharing(0).spanning(plane)).layers[0]
            for at, plane in slab.around.items()
            if abs(at) <= needed
        }
        done = one(slab, scene, *direct)
        return Slab(done.layers, around), done

    def _cube(
        self, filter: CubeFilter, step: Step, slab: Slab, scene: Scene
    ) -> tuple[Slab, Filtered]:
        if self.from_cube is None or self.survey.cube is None:
            done = run_step(step, slab, scene)
        else:
            filter, canvas = self.survey.cube.filter, self.canvas
            planes = self.from_cube.clip(0) if canvas.low >= 0 else self.from_cube
            layers = ((planes[None] - canvas.offset) * canvas.scale).astype(np.float32)
            resolved = [replace(step, filter=filter)]
            done = Filtered(
                layers, describe(step, filter, "linear"), slab.layers[0], scene, resolved
            )
        if filter.share < 1:
            self._blend = filter, done.layers
            return slab, done
        done = replace(done, layers=self._without_floor(filter, done.layers))
        return Slab(done.layers), done

    def _without_floor(self, filter: CubeFilter, layers: Array) -> Array:
        if not filter.rician:
            return layers
        zero = np.float32(-self.canvas.offset * self.canvas.scale)
        return np.asarray(without_floor(layers - zero, filter.rician * self.canvas.scale) + zero)

    def _auto(self, auto: Auto, step: Step, slab: Slab, scene: Scene, stated: bool) -> Filtered:
        domain = enter_domain(step.domain or "linear", slab.layers, scene)
        levels, records = domain.scene.levels, dict[Step, dict[str, Any]]()
        around = {at: domain.carried(plane) for at, plane in slab.around.items()}
        start = inside = Slab(np.require(domain.layers, np.float32, "C"), around)

        def run(planned: Step, own: Slab) -> tuple[Slab, Filtered]:
            """Just as `through` runs the step from a saved config."""
            noise = (planned.noise or NoiseModel()).in_units(
                -levels.zero / levels.step, levels.step
            )
            ranged = domain.scene if own is start else domain.scene.spanning(own.layers)
            mends = not _restores_light(planned)
            told = replace(ranged, noise=noise).sharing(0 if mends else 1)
            own, done = self._advanced(planned, own, told, auto.reach() * mends, stated=True)
            records[planned] = done.described
            return own, done

        missing = None if self.canvas.missing is None else channels_first(self.canvas.missing)
        pixels = np.moveaxis(slab.layers[0], 0, -1) if self.ran else self.canvas.pixels
        given = Given(stated, missing, pixels, self.is_bilevel, self.survey)
        sample = sample_of(start.layers)
        # Among sparse counts, the median is black and has no noise.
        typical = np.median(sample) if np.median(sample) > sample.min() else sample.mean()
        level = (float(typical) - levels.zero) / levels.step
        described: dict[str, Any] = describe(step, auto, domain.name) | {"steps": []}
        accounts, warnings = [], []
        for _ in range(step.passes):
            layers, plan = run_auto(auto, inside, domain.scene, run, given)
            inside = Slab(layers)
            accounts.append(Account(plan.found or plan.noise.summary(level), plan.remarks))
            warnings += [plan.warning] if plan.warning else []
            described["steps"] += [records[planned] for planned in plan.steps]
            described["check"] = plan.verdict and {
                **{key: round(value, 3) for key, value in vars(plan.verdict).items()},
                "backed_off": bool(plan.warning) and not stated,
            }
        # Planned steps can stand for it only where nothing is wrapped around them.
        bare = step == Step(auto, noise=step.noise) and self.pipeline.domain == "linear"
        explicit = (plan.steps or [_NOTHING]) if bare else []
        layers = left(step, domain, layers if plan.steps else layers.copy(), slab.layers, scene)
        return Filtered(layers, described, slab.layers[0], scene, explicit, accounts, warnings)

    def _scene_after(self, layers: Array, scene: Scene, step: Step, outer: Domain) -> Scene:
        """What a later step is told: its own `noise` key, or an estimate of what is left."""
        planes, noise = layers[0], NoiseModel()
        if step.noise:
            noise = outer.carry(self.canvas.working_noise(step.noise))
        elif step.uses_noise:
            pixels = np.moveaxis(planes, 0, -1)
            if self.canvas.missing is not None:
                pixels = np.where(np.atleast_3d(self.canvas.missing), np.nan, pixels)
            noise = estimate_model([pixels])
        return replace(scene.spanning(planes), noise=noise)
