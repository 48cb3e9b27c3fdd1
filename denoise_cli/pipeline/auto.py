"""The planner behind `auto`: a noise model in, explicit steps out, and a check on their work."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from denoise_cli.filters import Scene
from denoise_cli.filters.auto import Auto
from denoise_cli.filters.bm3d import BM3D
from denoise_cli.filters.defects import Despeck, Destripe, has_two_levels
from denoise_cli.filters.learned import Learned
from denoise_cli.filters.repair import Repair, hot_pixels
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model.simulate import clipping
from denoise_cli.noise.model.stabilise import sample_of
from denoise_cli.pipeline.check import Verdict, cautious, judge
from denoise_cli.pipeline.step import Filtered, Slab
from denoise_cli.pipeline.steps import Step
from denoise_cli.samples import Array

_HEAVY_SPECKLE = 0.4
"""A relative variance: about two looks, below which the logarithm's dark tail is worth a pass."""
_MISSED_IMPULSES = 1.5
"""The rise in sd, for each share of random impulses, from those too small for `repair` to find."""
_SCALES = 4
_LEAST_DOUBT = 0.1
"""Less would change the result too little to be worth a second run."""

Runner = Callable[[Step, Slab], tuple[Slab, Filtered]]
"""Runs a step whose noise is in the image's own units."""


@dataclass
class Plan:
    """What `auto` ran, and why."""

    noise: NoiseModel
    """What was finally removed, in the image's own units."""
    steps: list[Step] = field(default_factory=list)
    done: list[str] = field(default_factory=list)
    verdict: Verdict | None = None
    warning: str | None = None


@dataclass(frozen=True)
class Given:
    """What is known of the plane besides its samples."""

    stated: bool
    """Whether the user gave the noise. If so it is checked too, but never overruled."""
    missing: Array | None
    by_site: bool
    """Whether its channels are a mosaic's sites, in each of which a star can be a lone pixel."""


def run_auto(auto: Auto, slab: Slab, scene: Scene, run: Runner, given: Given) -> tuple[Array, Plan]:
    levels = scene.levels
    plan = Plan(scene.noise.in_units(levels.zero, 1 / levels.step))
    if not (auto.strength or auto.chroma) or not scene.span:
        return slab.layers, plan
    mending = _mending(slab.layers[0], scene, plan.noise, given.by_site)
    if not given.stated and slab.layers.shape[1] == 1 and has_two_levels(slab.layers[0, 0]):
        plan.noise, mending = NoiseModel(), [(Step(Despeck()), "removed specks from two levels")]
    for step, done in mending:
        slab = run(step, slab)[0]
        plan.steps.append(step)
        plan.done.append(done)
    if plan.noise.is_silent:
        return slab.layers, plan
    auto = replace(auto, depth=auto.depth if slab.around else 1)
    plan.steps.append(_smoothing(auto, slab.layers[0], scene, plan.noise))
    plan.done += ["merged neighbouring planes"] * (auto.depth > 1)
    plan.done.append(f"ran {plan.steps[-1].filter.name} ({auto.effort})")
    first = run(plan.steps[-1], slab)[1]
    plan.verdict = judge(first.source, first.layers[0], first.scene, given.missing)
    if plan.verdict.doubt < _LEAST_DOUBT or auto.strength > 1:
        return first.layers, plan
    if given.stated:
        plan.warning = "what was removed looks partly like picture; check the stated noise"
        return first.layers, plan
    dark = (float(np.quantile(sample_of(first.layers[0]), 0.1)) - levels.zero) / levels.step
    del first
    careful = cautious(plan.noise.without_defects(), dark, plan.verdict.doubt)
    plan.noise = replace(careful, **plan.noise.defects)
    plan.steps[-1] = _smoothing(auto, slab.layers[0], scene, plan.noise)
    plan.warning = (
        "what was removed looked partly like picture, so some noise was left in; "
        "if you know the noise, state it with -n"
    )
    return run(plan.steps[-1], slab)[1].layers, plan


def _mending(
    planes: Array, scene: Scene, noise: NoiseModel, by_site: bool
) -> list[tuple[Step, str]]:
    steps = []
    if noise.salt_pepper or noise.impulses:
        steps.append((Step(Repair(), noise=noise), "repaired impulses"))
    elif not (noise.is_silent or by_site):
        bands = (replace(scene, noise=scene.noise.band(index)) for index in range(len(planes)))
        if count := sum(len(hot_pixels(*pair)[0]) for pair in zip(planes, bands, strict=True)):
            steps.append(
                (Step(Repair(), noise=noise), f"repaired {count} hot sample{'s' * (count > 1)}")
            )
    if noise.row_stripes or noise.column_stripes:
        steps.append((Step(Destripe(), noise=noise), "removed stripes"))
    return steps


def _smoothing(auto: Auto, planes: Array, scene: Scene, noise: NoiseModel) -> Step:
    noise = noise.without_defects().louder(1 + _MISSED_IMPULSES * noise.impulses)
    shared = {key: getattr(auto, key) for key in ("effort", "strength", "chroma", "depth")}
    if auto.learned and auto.effort != "fast":
        return Step(Learned(**shared), noise=noise, guard=True)
    # The transform's inverse also undoes the bias of clipping.
    clipped = np.isfinite(clipping(sample_of(planes), scene.low, scene.high)).any()
    domain = "anscombe" if clipped or not noise.is_even else "linear"
    if noise.band(0).quadratic >= _HEAVY_SPECKLE and not noise.spectrum:
        domain = "iterated"
    return Step(BM3D(**shared, scales=_SCALES), domain=domain, noise=noise, guard=True)
