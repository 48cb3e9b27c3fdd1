"""Choose the steps that delete: impulses, hot pixels and stripes, each only on evidence."""

from collections.abc import Sequence
from dataclasses import replace

from denoise_cli.filters.auto import Auto
from denoise_cli.filters.destripe import Destripe
from denoise_cli.filters.parts.peaks import are_points_of_light
from denoise_cli.filters.parts.strokes import is_only_ink
from denoise_cli.filters.repair import HotPixels, Repair
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.bands import FEWEST_BANDS
from denoise_cli.pipeline.steps import Step
from denoise_cli.planning.findings import LonePeaks, Place, Survey
from denoise_cli.planning.outcome import Plan, Remark
from denoise_cli.planning.subject import Subject

_REPAIRED = "repaired {count} hot sample{s}"
_SUSPECTS = "left {count} lone bright sample{s} that may be real (--hot-pixels all repairs them)"


def repairs(auto: Auto, subject: Subject, survey: Survey) -> tuple[Plan, NoiseModel]:
    """The steps that come before smoothing, and the noise less any defects that are picture."""
    planes, context = subject.slab.layers[0], subject.context
    noise = subject.noise
    if survey.noise_of_bands:  # Only the other bands have a say.
        return Plan("", remarks=[Remark(_REPAIRED, len(survey.hot_pixels))]), noise
    rate = noise.salt_pepper + noise.impulses
    if rate and not subject.is_noise_stated and are_points_of_light(planes, context, rate):
        noise = replace(noise, salt_pepper=0, impulses=0)
    is_doubted = noise.salt_pepper and not subject.is_noise_stated
    if is_doubted and is_only_ink(planes, context, noise.salt_pepper):
        noise = replace(noise, salt_pepper=0)
    plan = Plan("")
    if noise.salt_pepper or noise.impulses:
        plan.steps.append(Step(Repair(), noise=noise))
        plan.remarks.append(Remark("repaired impulses"))
    elif auto.hot_pixels != "none":
        has_bands = len(planes) >= FEWEST_BANDS and context.period == 1
        needs_evidence = auto.hot_pixels == "proven"
        repair = HotPixels(
            evidence=needs_evidence,
            hits=has_bands or survey.lone_peaks is LonePeaks.HITS,
            search=not (needs_evidence and survey.lone_peaks is LonePeaks.PARTICLES),
            at=as_numbers(survey.hot_pixels),
        )
        hot, left = repair.found(planes, context)
        # A stack's other planes may have hits where this one has none.
        if len(hot) or survey.lone_peaks is LonePeaks.HITS:
            plan.steps.append(Step(repair, noise=noise))
        if len(hot):
            plan.remarks.append(Remark(_REPAIRED, len(hot)))
        if left:
            plan.remarks.append(Remark(_SUSPECTS, left))
    if noise.row_stripes or noise.column_stripes:
        destripe = Destripe(row_offsets=survey.row_offsets, column_offsets=survey.column_offsets)
        plan.steps.append(Step(destripe, noise=noise))
    return plan, noise


def as_numbers(places: Sequence[Place]) -> tuple[float, ...] | None:
    """As `HotPixels.at` takes them."""
    return tuple(float(number) for place in places for number in place) or None
