"""Choose the steps that `auto` runs, from a plane and its noise model.

Pages and label masks get none. Otherwise the steps are, in order: deblocking, for a JPEG; repairs
of impulses, hot pixels and stripes, where there is evidence of them; a stack's cube filter, if it
has one; and a smoothing filter. That last is tried on a sample first, and weakened until it removes
no picture.
"""

from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters import Context
from denoise_cli.filters.auto import Auto
from denoise_cli.filters.bm3d import BM3D
from denoise_cli.filters.cubes import LowRank
from denoise_cli.filters.deblock import Deblock
from denoise_cli.filters.learned import Learned
from denoise_cli.images import Image
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.bands import FEWEST_BANDS
from denoise_cli.noise.estimating.caution import Estimate, mean_sd
from denoise_cli.noise.estimating.compression import over_coding
from denoise_cli.noise.estimating.counts import count_size
from denoise_cli.noise.estimating.noiseless import has_two_levels, is_label_mask
from denoise_cli.noise.model.simulate import clipping
from denoise_cli.noise.model.stabilise import sample_of
from denoise_cli.pipeline.cube_stage import CubeStage
from denoise_cli.pipeline.steps import Step
from denoise_cli.planning.check import Verdict
from denoise_cli.planning.findings import StackPlan, Survey, Trial
from denoise_cli.planning.outcome import UNCHANGED, Plan, Remark
from denoise_cli.planning.repairs import repairs
from denoise_cli.planning.subject import Subject
from denoise_cli.planning.trial import tried

_HEAVY_SPECKLE = 0.4
"""Variance over squared mean: about two looks. Heavier speckle gains from a second pass of BM3D."""
_MISSED_IMPULSES = 1.5
"""The rise in sd, for each share of random impulses, from those too small for `repair` to find."""
_DROWNED = 3.0
"""Under noise of so many times a JPEG's typical error, deblocking gains about 0.1 dB or less."""
_HIDDEN_BY_JPEG = 0.6
"""Of a JPEG's typical error. Quantisation wipes this much sd from flat ground, where noise is read,
and leaves it on detail."""
_FAINT = 0.4
"""Of a JPEG's typical error. Fainter noise may be that error, so it counts only in proportion."""
_LEFT_TO_SMOOTHING = 0.5
"""Of a JPEG's error. Smoothing removes that too, so after all of `deblock` it takes detail."""
_SCALES = 4
"""Of BM3D's pyramid. Its 8x8 patches alone would leave blotches of coarse noise."""
_COUNTS = NoiseModel(linear=1)
_PAGE = Remark(f"{UNCHANGED.text} (-f despeck removes lone specks)")
_APART = Remark("kept the planes apart, as nothing shows one scene (if they are, add --axes TYX)")
_WANDERING = Remark(
    "kept the planes apart, as particles wander (-f low-rank may remove more, but shortens steps)"
)
_SHARES = (0.7, 0.5, 0.25, 0.1, 0.03)
"""Of the estimated sd, tried in turn until what is removed looks like that noise."""
_WEAKENED = "took {mean:.0%} of that for noise, as more removed detail"
_NOT_SMOOTHED = Remark("smoothed nothing, as every trial removed detail")
_BACKED_OFF = (
    "the estimate took detail for noise and was lowered, so any noise may have been left in; "
    "if you know the noise, state it, as with --sigma 10"
)
_GRAIN_LEFT = Remark("kept grain that may be detail (--grain-is-noise removes it)")
_MUCH_MORE, _VISIBLE = 1.6, 0.015
"""Grain is mentioned if the noise may be so many times what was removed, and this share of the
picture's range."""
_CHECK_THE_NOISE = (
    "detail may have been removed with the noise; check the stated noise, or try --strength 0.5"
)


def plan(auto: Auto, subject: Subject, stack: StackPlan, image: Image) -> Plan:
    context, noise, survey, cube = subject.context, subject.noise, stack.survey, stack.cube
    if not subject.is_noise_stated and (found := noiseless(image, subject.pixels, survey)):
        return found
    if not (auto.strength or auto.chroma) or not context.span:
        return Plan(_summary(noise, subject), remarks=[UNCHANGED])
    # A cube filter's input was repaired already, with the same steps for every plane.
    repairs_defects = not cube or bool(cube.before.steps)
    chosen, noise = repairs(auto, subject, survey) if repairs_defects else (Plan(""), noise)
    if cube:
        chosen.steps = [*cube.before.steps, Step(cube.filter, noise=noise.without_defects())]
        chosen.remarks.append(_cube_remark(cube))
    if not (noise.is_silent or (cube and cube.filter.share == 1)):
        _add_smoothing(chosen, auto, subject, stack, noise)
    if not cube and _gains_from_deblocking(auto, subject, stack):
        smoothed = chosen.trial.share * _presence(noise, subject) if chosen.trial else 0
        strength = min(auto.strength, 1) * (1 - _LEFT_TO_SMOOTHING * smoothed)
        deblock = Deblock(effort=auto.effort, strength=strength, learned=auto.learned)
        chosen.steps.insert(0, Step(deblock, noise=NoiseModel(jpeg=noise.jpeg)))
        chosen.remarks.insert(0, Remark("ran deblock"))
    if not chosen.steps:
        chosen.remarks.append(UNCHANGED)
    if survey.estimate and _leaves_grain(survey.estimate, subject):
        chosen.remarks.append(_GRAIN_LEFT)
    return replace(chosen, found=_summary(noise, subject), reports_stripes=repairs_defects)


def _gains_from_deblocking(auto: Auto, subject: Subject, stack: StackPlan) -> bool:
    """Not if the blocks have been moved or changed, or if other noise drowns their error."""
    if not (coding := subject.noise.jpeg) or not subject.is_as_decoded:
        return False
    if subject.noise.is_silent:
        return True
    is_drowned = over_coding(subject.noise, coding, subject.sample) >= _DROWNED
    # Each neighbouring plane would need it too.
    return not is_drowned and not _merges(auto, subject, stack)


def _presence(noise: NoiseModel, subject: Subject) -> float:
    """From 0 for a JPEG with no other noise, to 1 where there plainly is some."""
    return min(over_coding(noise, noise.jpeg, subject.sample) / _FAINT, 1) if noise.jpeg else 1


def _merges(auto: Auto, subject: Subject, stack: StackPlan) -> bool:
    survey, has_neighbours = stack.survey, bool(subject.slab.around) and auto.depth > 1
    is_steady = survey.is_one_scene and not survey.particles_wander
    return has_neighbours and is_steady and stack.uses_neighbours


def _summary(noise: NoiseModel, subject: Subject) -> str:
    sample = subject.sample
    # Among sparse counts, the median is black and has no noise.
    typical = median if (median := np.median(sample)) > sample.min() else sample.mean()
    return noise.summary(float(typical))


def _leaves_grain(estimate: Estimate, subject: Subject) -> bool:
    levels = np.quantile(subject.sample, [0.005, 0.3, 0.7, 0.995])
    removed, most = (mean_sd(each, levels[1:3]) for each in (estimate.noise, estimate.most))
    return bool(most > max(_MUCH_MORE * removed, _VISIBLE * np.ptp(levels)))


def _cube_remark(cube: CubeStage) -> Remark:
    filter = cube.filter
    text = f"ran {filter.name} over all {'channels' if cube.axis == 'C' else 'planes'}"
    if filter.share < 1:
        text += f" for {filter.share:.0%} of the result"
    return Remark(f"{text}, removed the Rician floor" if filter.rician else text)


def noiseless(image: Image, pixels: Array, survey: Survey) -> Plan | None:
    """A plan of no steps, if these `pixels` of `image` are not a noisy picture."""
    if image.facts.holds_classes:
        return Plan("a palette of classes or of few colours", remarks=[UNCHANGED])
    pixels = np.atleast_3d(pixels)
    if pixels.shape[2] == 1 and has_two_levels(pixels[..., 0]):
        is_bilevel = image.pixels.dtype.kind == "b" or image.limits == (0, 1)
        # One dim frame may hold too few counts to tell, where its stack holds enough.
        if is_bilevel or (survey.noise != _COUNTS and count_size([pixels]) != 1):
            return Plan("two levels, as on a page or a mask", remarks=[_PAGE])
    elif is_label_mask(pixels):
        found = "flat regions with hard edges and no noise, as in a label mask"
        return Plan(found, remarks=[UNCHANGED])
    return None


def _add_smoothing(
    chosen: Plan, auto: Auto, subject: Subject, stack: StackPlan, noise: NoiseModel
) -> None:
    slab, context, survey = subject.slab, subject.context, stack.survey
    if slab.around and not survey.is_one_scene:
        chosen.remarks.append(_APART)
    if slab.around and survey.particles_wander:
        chosen.remarks.append(_WANDERING)
    auto = replace(auto, depth=auto.depth if _merges(auto, subject, stack) else 1)
    if noise.jpeg and not subject.is_noise_stated:
        seen = max(over_coding(noise, noise.jpeg, subject.sample), _FAINT)
        noise = noise.louder(1 + _HIDDEN_BY_JPEG / seen)
    share, verdict = stack.trial or _trial(chosen.steps, auto, subject, stack, noise)
    chosen.check = {key: round(value, 3) for key, value in vars(verdict).items()}
    chosen.check["backed_off"], chosen.trial = share < 1, Trial(share, verdict)
    if not share:
        chosen.remarks.append(_NOT_SMOOTHED)
        chosen.warning = _BACKED_OFF
        return
    step = _smoothing(auto, slab.layers[0], context, noise.louder(share), stack)
    if share < 1:
        chosen.remarks.append(Remark(_WEAKENED, share))
        chosen.warning = _BACKED_OFF
    elif verdict.doubt and auto.strength <= 1:
        chosen.warning = _CHECK_THE_NOISE
    if auto.depth > 1:
        chosen.remarks.append(Remark("used neighbouring planes"))
    how = "over its bands" if isinstance(step.filter, LowRank) else f"({auto.effort})"
    chosen.remarks.append(Remark(f"ran {step.filter.name} {how}"))
    chosen.steps.append(step)


def _trial(
    before: list[Step], auto: Auto, subject: Subject, stack: StackPlan, noise: NoiseModel
) -> Trial:
    def verdict_at(share: float) -> Verdict:
        step = _smoothing(auto, subject.slab.layers[0], subject.context, noise.louder(share), stack)
        return tried(before, step, subject)

    verdict = verdict_at(1)
    if subject.is_noise_stated or auto.strength > 1 or not verdict.doubt:
        return Trial(1, verdict)
    return Trial(next((share for share in _SHARES if not verdict_at(share).doubt), 0), verdict)


def _smoothing(
    auto: Auto, planes: Array, context: Context, noise: NoiseModel, stack: StackPlan
) -> Step:
    noise = noise.without_defects().louder(1 + _MISSED_IMPULSES * noise.impulses)
    shared = {key: getattr(auto, key) for key in ("effort", "strength", "chroma", "depth")}
    is_white = not any(band.spectrum for band in (noise, *noise.bands))
    if (
        len(planes) >= FEWEST_BANDS
        and noise.is_additive
        and is_white
        and context.period == 1 == auto.depth
        and not stack.cube  # A pipeline holds one cube filter at most.
    ):
        return Step(LowRank(strength=auto.strength), noise=noise)
    if auto.learned:
        return Step(Learned(**shared), noise=noise, guard=True)
    # The transform's inverse also undoes the bias of clipping.
    clipped = np.isfinite(clipping(sample_of(planes), context.low, context.high)).any()
    domain = "anscombe" if clipped or not noise.is_even else "linear"
    if noise.band(0).quadratic >= _HEAVY_SPECKLE and not noise.spectrum:
        domain = "iterated"
    return Step(BM3D(**shared, scales=_SCALES), domain=domain, noise=noise, guard=True)
