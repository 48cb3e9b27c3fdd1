"""Take one plane through a pipeline: estimate, then each step in its domain."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from denoise_cli.errors import ImageError, UsageError
from denoise_cli.filters import Family, Filter, Scene
from denoise_cli.filters.auto import Auto
from denoise_cli.filters.bm3d import BM3D
from denoise_cli.noise import NoiseModel, estimate_model
from denoise_cli.noise.estimating.mosaic import is_mosaic, mosaic_of, sites_of
from denoise_cli.noise.model.stabilise import sample_of
from denoise_cli.pipeline.auto import run_auto
from denoise_cli.pipeline.border import constant_border
from denoise_cli.pipeline.canvas import Canvas, channels_first
from denoise_cli.pipeline.domains import Domain, enter_domain
from denoise_cli.pipeline.guard import guarded
from denoise_cli.pipeline.steps import Pipeline, Step
from denoise_cli.pipeline.tiles import Finish, run_filter, run_stage
from denoise_cli.samples import Array, Limits, to_type
from denoise_cli.workers import Workers

_NOTHING = Step(BM3D(), noise=NoiseModel())
"""Stands in a saved config for an `auto` that found nothing to do; `none` would copy the file."""


@dataclass
class Outcome:
    pixels: Array
    noise: NoiseModel | None = None
    """The input's noise, told or estimated; None if nothing needed it."""
    steps: list[dict[str, Any]] = field(default_factory=list)
    """Each step with its resolved parameters, ready for JSON."""
    notes: list[str] = field(default_factory=list)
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
    estimate: NoiseModel | None = None,
    rounded: bool = True,
) -> Outcome:
    """Filter one plane, (height, width) or (height, width, channels), without alpha.

    `estimate` stands in for the plane's own estimate when the pipeline states no noise. The result
    has the input's type, clipped to `limits` if that is an integer, or floats if not `rounded`.
    """
    if pipeline.is_copy or pixels.size == 0:
        dtype = pixels.dtype if rounded else np.result_type(pixels.dtype, np.float32)
        steps = [_describe(step, step.filter, "linear") for step in pipeline.steps]
        return Outcome(pixels.astype(dtype), pipeline.noise, steps, explicit=pipeline)
    nodata = nodata if pipeline.nodata is None else pipeline.nodata
    if pipeline.needs_estimate:
        estimate = estimate or estimate_model([pixels], nodata, pipeline.mosaic)
    mosaic = _is_by_site(pixels, pipeline, nodata)
    source = sites_of(pixels) if mosaic else pixels
    wants_border = pipeline.starts_with_auto if pipeline.border is None else pipeline.border
    border = constant_border(source) if wants_border else None
    with nullcontext(workers) if workers else Workers() as pool:
        run = _Run(source, pipeline, pool, nodata, estimate, border)
        canvas, layers = run.canvas, run.canvas.planes()[None]
        if rounded and canvas.is_plain:
            result = np.empty(source.shape, source.dtype)
            finish = partial(to_type, dtype=source.dtype, limits=limits)
            run.through(layers, channels_first(result)[None], finish)
        else:
            result = canvas.restored(run.through(layers)[0], limits, rounded)
    warnings = canvas.warnings()
    if run.noise and not pipeline.needs_estimate and pipeline.working_steps[0].uses_noise:
        warnings += canvas.doubts_about(run.noise)
    notes = ["a Bayer mosaic: filtered by site"] * (mosaic and pipeline.mosaic is None) + run.notes
    explicit = replace(pipeline, steps=tuple(run.ran), mosaic=mosaic, border=wants_border)
    explicit = replace(explicit, noise=None if run.ran[0].noise else run.noise)
    result = mosaic_of(result, pixels.shape) if mosaic else result
    return Outcome(result, run.noise, run.described, notes, warnings + run.warnings, explicit)


def _is_by_site(pixels: Array, pipeline: Pipeline, nodata: float | None) -> bool:
    if pipeline.mosaic is None:
        return pipeline.starts_with_auto and is_mosaic(pixels, nodata)
    if pipeline.mosaic and (channels := np.atleast_3d(pixels).shape[2]) > 1:
        raise ImageError(f"a mosaic has one channel, not {channels}; leave out --mosaic")
    return pipeline.mosaic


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
        run = _Run(noisy, pipeline, pool, None, estimate, None)
        if run.canvas.missing is not None:
            raise ImageError("the error cannot be split where samples are missing; crop them away")
        scale = run.canvas.scale
        scaled = [channels_first(other * np.float64(scale)).astype(np.float32) for other in others]
        layers = run.through(np.stack([run.canvas.planes().astype(np.float32), *scaled]))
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
        estimate: NoiseModel | None,
        border: Array | None,
    ) -> None:
        self.pipeline, self.workers = pipeline, workers
        needs_true_zero = pipeline.domain == "log" or any(
            step.domain == "log" or step.filter.family is Family.VIEW for step in pipeline.steps
        )
        self.canvas = Canvas.of(pixels, nodata, not needs_true_zero, workers, border)
        stated = pipeline.working_steps[0].noise or pipeline.noise
        self.noise = estimate if pipeline.needs_estimate else stated
        self.described: list[dict[str, Any]] = []
        self.ran: list[Step] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def through(
        self, layers: Array, out: Array | None = None, finish: Finish | None = None
    ) -> Array:
        """Filter (layers, channels, height, width). With `out`, `finish` converts the result."""
        canvas, steps = self.canvas, self.pipeline.working_steps
        scene = Scene(
            canvas.working_noise(self.noise or NoiseModel()),
            *canvas.working_range,
            self.workers,
            run_filter,
            zero=-canvas.offset * canvas.scale,
            level=canvas.scale,
        )
        outer = enter_domain(self.pipeline.domain, layers, scene)
        layers, scene = outer.layers, outer.scene
        for number, step in enumerate(steps, 1):
            if number > 1:
                scene = self._scene_after(layers, scene, step, outer)
            direct = number == len(steps) and self.pipeline.domain == "linear"
            stated = bool(step.noise or (number == 1 and self.pipeline.noise))
            layers, described = self._step(step, layers, scene, stated, *((out, finish) * direct))
            if self.pipeline.domain != "linear":
                described["domain"] = self.pipeline.domain
            self.described.append(described)
        layers = outer.leave(layers)
        if out is not None and finish is not None and layers is not out:
            for channel in range(layers.shape[1]):
                out[:, channel] = finish(layers[:, channel])
        return layers

    def _step(
        self,
        step: Step,
        layers: Array,
        scene: Scene,
        stated: bool,
        out: Array | None = None,
        finish: Finish | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        if not isinstance(step.filter, Auto):
            self.ran.append(step)
            return _filtered(step, layers, scene, out, finish)
        domain = enter_domain(step.domain or "linear", layers, scene)
        described = _describe(step, step.filter, domain.name) | {"steps": []}
        planes = np.require(domain.layers[0], np.float32, "C")
        for _ in range(step.passes):
            planes, planned = self._auto(step.filter, planes, domain.scene, stated, described)
        plain = step.passes == 1 and domain.name == self.pipeline.domain == "linear"
        self.ran += (planned or [_NOTHING]) if plain and not step.guard else [step]
        return _left(step, domain, planes[None].copy(), layers, scene), described

    def _auto(
        self, auto: Auto, source: Array, scene: Scene, stated: bool, described: dict[str, Any]
    ) -> tuple[Array, list[Step]]:
        records: dict[Step, dict[str, Any]] = {}

        def run(step: Step, planes: Array) -> Array:
            noise = (step.noise or NoiseModel()).in_units(-scene.zero / scene.level, scene.level)
            own = scene if planes is source else _ranged(scene, planes)
            result, records[step] = _filtered(step, planes[None], replace(own, noise=noise))
            return np.asarray(result[0])

        missing = None if self.canvas.missing is None else channels_first(self.canvas.missing)
        result, plan = run_auto(auto, source, scene, run, stated, missing)
        level = (float(np.median(sample_of(source))) - scene.zero) / scene.level
        self.notes.append(f"{plan.noise.summary(level)}: {', '.join(plan.done) or 'left as it is'}")
        self.warnings += [plan.warning] if plan.warning else []
        described["steps"] += [records[step] for step in plan.steps]
        described["check"] = plan.verdict and {
            **{key: round(value, 3) for key, value in vars(plan.verdict).items()},
            "backed_off": bool(plan.warning) and not stated,
        }
        return result, plan.steps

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
        return replace(_ranged(scene, planes), noise=noise)


def _ranged(scene: Scene, planes: Array) -> Scene:
    return replace(scene, low=float(planes.min()), high=float(planes.max()))


def _filtered(
    step: Step, layers: Array, scene: Scene, out: Array | None = None, finish: Finish | None = None
) -> tuple[Array, dict[str, Any]]:
    """One step's result and its record. The result is `out` if nothing had to follow the filter."""
    name = step.domain or "linear"
    if step.domain is None and step.filter.needs_even_noise and not scene.noise.is_even:
        name = "anscombe"
    domain = enter_domain(name, layers, scene)
    resolved = _in_levels(step.filter, domain.scene.level).resolved(domain.scene)
    described = _describe(step, _in_levels(resolved, 1 / domain.scene.level), name)
    stages = list(resolved.stages()) * step.passes
    result = _run_stages(stages, domain, *(out, finish) * (name == "linear" and not step.guard))
    if again := domain.again(result):
        domain, result = again, _run_stages(stages, again)
    return _left(step, domain, result, layers, scene), described


def _left(step: Step, domain: Domain, result: Array, source: Array, scene: Scene) -> Array:
    result = domain.leave(result)
    if step.guard:
        guarded(source[0].astype(np.float32, copy=False), result[0], scene)
    return result


def _run_stages(
    stages: list[Filter], domain: Domain, out: Array | None = None, finish: Finish | None = None
) -> Array:
    layers = domain.layers
    # Stages take turns with two buffers. Pages that are never written cost nothing.
    buffers = [np.empty(layers.shape, np.float32) for _ in stages[:2]]
    for number, stage in enumerate(stages, 1):
        last = number == len(stages) and out is not None
        result = out if last and out is not None else buffers[(number - 1) % 2]
        run_stage(stage, layers, domain.scene, result, finish if last else None)
        layers = result
    return layers


def _in_levels(filter: Filter, level: float) -> Filter:
    """`filter` with every parameter that is a grey level multiplied by `level`."""
    scaled = {
        key: getattr(filter, key) * level
        for key, parameter in filter.parameters().items()
        if parameter.level and getattr(filter, key) is not None
    }
    return replace(filter, **scaled)


def _describe(step: Step, resolved: Filter, domain: str) -> dict[str, Any]:
    described = {"filter": resolved.name, **resolved.json_settings()}
    described |= {"passes": step.passes, "domain": domain} | ({"guard": True} if step.guard else {})
    return described | ({"noise": step.noise.text()} if step.noise else {})
