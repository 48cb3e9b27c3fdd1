"""The planner behind `auto`: a noise model in, explicit steps out, and a check on their work."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from denoise_cli.filters import Scene
from denoise_cli.filters.auto import Auto
from denoise_cli.filters.bm3d import BM3D
from denoise_cli.filters.cubes import LowRank
from denoise_cli.filters.destripe import Destripe
from denoise_cli.filters.learned import Learned
from denoise_cli.filters.parts.peaks import are_points_of_light
from denoise_cli.filters.repair import HotPixels, Repair
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.bands import FEWEST_BANDS
from denoise_cli.noise.estimating.counts import count_size
from denoise_cli.noise.estimating.noiseless import has_two_levels, is_label_mask
from denoise_cli.noise.model.simulate import clipping
from denoise_cli.noise.model.stabilise import sample_of
from denoise_cli.pipeline.account import UNCHANGED, Remark
from denoise_cli.pipeline.check import Verdict, cautious, judge
from denoise_cli.pipeline.step import Filtered, Slab
from denoise_cli.pipeline.steps import Step
from denoise_cli.pipeline.stripes_left import stripe_remarks
from denoise_cli.pipeline.survey import CubePlan, Survey
from denoise_cli.samples import Array

_HEAVY_SPECKLE = 0.4
"""A relative variance: about two looks, below which the logarithm's dark tail is worth a pass."""
_MISSED_IMPULSES = 1.5
"""The rise in sd, for each share of random impulses, from those too small for `repair` to find."""
_SCALES = 4
_LEAST_DOUBT = 0.1
"""Less would change the result too little to be worth a second run."""
_COUNTS = NoiseModel(linear=1)
_PAGE = Remark(f"{UNCHANGED.text} (-f despeck removes lone specks)")
_APART = Remark("kept the planes apart, as nothing shows one scene (if they are, add --axes TYX)")
_SUSPECTS = "left {count} lone bright sample{s} that may be real (--hot-pixels all repairs them)"

Runner = Callable[[Step, Slab], tuple[Slab, Filtered]]
"""Runs a step whose noise is in the image's own units."""


@dataclass
class Plan:
    """What `auto` ran, and why."""

    noise: NoiseModel
    """What was finally removed, in the image's own units."""
    steps: list[Step] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    verdict: Verdict | None = None
    warning: str | None = None
    found: str | None = None
    """What the plane is, if that is not a noisy picture."""


@dataclass(frozen=True)
class Given:
    """What is known of the plane besides its working samples."""

    stated: bool
    """Whether the user gave the noise. If so it is checked too, but never overruled."""
    missing: Array | None
    pixels: Array
    """As they were stored, with channels last."""
    is_bilevel: bool
    """Whether the file has one bit a sample."""
    survey: Survey


def run_auto(auto: Auto, slab: Slab, scene: Scene, run: Runner, given: Given) -> tuple[Array, Plan]:
    levels, before = scene.levels, slab.layers[0]
    plan = Plan(scene.noise.in_units(levels.zero, 1 / levels.step))
    if not given.stated and (found := noiseless(given)):
        plan.found, plan.remarks = found[0], [found[1]]
        return slab.layers, plan
    if not (auto.strength or auto.chroma) or not scene.span:
        plan.remarks.append(UNCHANGED)
        return slab.layers, plan
    cube = given.survey.cube
    if not cube or cube.before.steps:
        plan = mending_of(auto, before, scene, given)
    if cube:
        # Every plane went into the cube filter mended alike.
        plan.steps = [*cube.before.steps, Step(cube.filter, noise=plan.noise.without_defects())]
    for step in plan.steps:
        slab = run(step, slab)[0]
    if cube:
        plan.remarks.append(_cube_remark(cube))
    layers = slab.layers
    if not (plan.noise.is_silent or (cube and cube.filter.share == 1)):
        layers = _smoothed(auto, slab, scene, run, given, plan)
    plan.remarks += [UNCHANGED] * (not plan.steps)
    if not cube or cube.before.steps:
        plan.remarks += stripe_remarks(before, layers[0], scene)
    return layers, plan


def _cube_remark(cube: CubePlan) -> Remark:
    filter = cube.filter
    text = f"ran {filter.name} over all {'channels' if cube.axis == 'C' else 'planes'}"
    text += f" for {filter.share:.0%} of the result" * (filter.share < 1)
    return Remark(text + ", removed the Rician floor" * bool(filter.rician))


def noiseless(given: Given) -> tuple[str, Remark] | None:
    """What the plane is, and what is said of it, if it is not a noisy picture."""
    pixels = np.atleast_3d(given.pixels)
    if pixels.shape[2] == 1 and has_two_levels(pixels[..., 0]):
        # One dim frame may hold too few counts to tell, where its stack holds enough.
        if given.is_bilevel or (given.survey.noise != _COUNTS and count_size([pixels]) != 1):
            return "two levels, as on a page or a mask", _PAGE
    elif is_label_mask(pixels):
        return "flat regions with hard edges and no noise, as in a label mask", UNCHANGED
    return None


def _smoothed(auto: Auto, slab: Slab, scene: Scene, run: Runner, given: Given, plan: Plan) -> Array:
    levels = scene.levels
    if slab.around and not given.survey.is_one_scene:
        plan.remarks.append(_APART)
    merges = slab.around and given.survey.is_one_scene and given.survey.uses_neighbours
    auto = replace(auto, depth=auto.depth if merges else 1)
    plan.steps.append(_smoothing(auto, slab.layers[0], scene, plan.noise, given))
    plan.remarks += [Remark("used neighbouring planes")] * (auto.depth > 1)
    smoother = plan.steps[-1].filter
    how = "over its bands" if isinstance(smoother, LowRank) else f"({auto.effort})"
    plan.remarks.append(Remark(f"ran {smoother.name} {how}"))
    first = run(plan.steps[-1], slab)[1]
    plan.verdict = judge(first.source, first.layers[0], first.scene, given.missing)
    if plan.verdict.doubt < _LEAST_DOUBT or auto.strength > 1:
        return first.layers
    if given.stated:
        plan.warning = "what was removed looks partly like picture; check the stated noise"
        return first.layers
    dark = (float(np.quantile(sample_of(first.layers[0]), 0.1)) - levels.zero) / levels.step
    del first
    careful = cautious(plan.noise.without_defects(), dark, plan.verdict.doubt)
    plan.noise = replace(careful, **plan.noise.defects)
    plan.steps[-1] = _smoothing(auto, slab.layers[0], scene, plan.noise, given)
    plan.warning = (
        "what was removed looked partly like picture, so some noise was left in; "
        "if you know the noise, state it with -n"
    )
    return run(plan.steps[-1], slab)[1].layers


def mending_of(auto: Auto, planes: Array, scene: Scene, given: Given) -> Plan:
    """The steps that come before smoothing, for (channels, height, width) in the scene's units."""
    noise, survey = scene.noise.in_units(scene.levels.zero, 1 / scene.levels.step), given.survey
    rate = noise.salt_pepper + noise.impulses
    if rate and not given.stated and are_points_of_light(planes, scene, rate):
        noise = replace(noise, salt_pepper=0, impulses=0)
    plan = Plan(noise)
    if noise.salt_pepper or noise.impulses:
        plan.steps.append(Step(Repair(), noise=noise))
        plan.remarks.append(Remark("repaired impulses"))
    elif auto.hot_pixels != "none":
        known = tuple(float(number) for place in survey.hot_pixels for number in place)
        repair = HotPixels(evidence=auto.hot_pixels == "proven", at=known or None)
        hot, left = repair.found(np.asarray(planes, np.float32), scene)
        if len(hot):
            plan.steps.append(Step(repair, noise=noise))
            plan.remarks.append(Remark("repaired {count} hot sample{s}", len(hot)))
        if left:
            plan.remarks.append(Remark(_SUSPECTS, left))
    if noise.row_stripes or noise.column_stripes:
        plan.steps.append(Step(Destripe(), noise=noise))
    return plan


def _smoothing(auto: Auto, planes: Array, scene: Scene, noise: NoiseModel, given: Given) -> Step:
    noise = noise.without_defects().louder(1 + _MISSED_IMPULSES * noise.impulses)
    shared = {key: getattr(auto, key) for key in ("effort", "strength", "chroma", "depth")}
    is_white = not any(band.spectrum for band in (noise, *noise.bands))
    if (
        len(planes) >= FEWEST_BANDS
        and noise.is_additive
        and is_white
        and scene.period == 1 == auto.depth
        and not given.survey.cube  # A pipeline holds one cube filter at most.
    ):
        return Step(LowRank(strength=auto.strength), noise=noise)
    if auto.learned and auto.effort != "fast":
        return Step(Learned(**shared), noise=noise, guard=True)
    # The transform's inverse also undoes the bias of clipping.
    clipped = np.isfinite(clipping(sample_of(planes), scene.low, scene.high)).any()
    domain = "anscombe" if clipped or not noise.is_even else "linear"
    if noise.band(0).quadratic >= _HEAVY_SPECKLE and not noise.spectrum:
        domain = "iterated"
    return Step(BM3D(**shared, scales=_SCALES), domain=domain, noise=noise, guard=True)
