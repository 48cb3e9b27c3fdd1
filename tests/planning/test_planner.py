"""Which steps `auto` chooses for a known noise, and what it says of them."""

import re
from dataclasses import replace

import numpy as np
import pytest
from defects import diffraction_pattern
from numpy.testing import assert_array_equal
from one_plane import run_as_found, run_pipeline
from scenes import sample
from scipy import ndimage

from denoise_cli import ImageError, NoiseModel, degrade
from denoise_cli.common.workers import Workers
from denoise_cli.filters.cubes import LowRank
from denoise_cli.noise import parse_noise
from denoise_cli.noise.estimating.caution import Estimate
from denoise_cli.pipeline import pipeline_from_text
from denoise_cli.pipeline.canvas import Canvas
from denoise_cli.pipeline.cube_stage import CubeStage
from denoise_cli.pipeline.steps import Pipeline
from denoise_cli.planning import planner
from denoise_cli.planning.check import Verdict
from denoise_cli.planning.findings import StackPlan, Survey
from denoise_cli.planning.outcome import Plan
from denoise_cli.planning.stripes_left import stripe_remarks

CLEAN = ndimage.gaussian_filter(sample()[:64, 64:128].astype("f4"), 1)
STRIPED = "gaussian:sigma=3+stripes:columns=9"


def planned(noise, settings="", pixels=None, is_stated=False, stack=None, **options):
    """The outcome for a picture whose noise is known."""
    model = parse_noise(noise).model()
    pipeline = pipeline_from_text(f"auto:effort=fast{settings}")
    pixels = degrade(CLEAN, noise) if pixels is None else pixels
    if is_stated:
        return run_pipeline(pixels, replace(pipeline, noise=model))
    return run_as_found(pixels, pipeline, model, stack, **options)


def names(outcome):
    return [step.filter.name for step in outcome.plans[0].steps]


@pytest.mark.parametrize(
    ("noise", "settings", "expected"),
    [
        ("none", "", []),
        ("gaussian:sigma=9", "", ["learned"]),
        ("gaussian:sigma=9", ",learned=false", ["bm3d"]),
        ("gaussian:sigma=9", ",strength=0", []),
        ("gaussian:sigma=9", ",strength=0,chroma=1", ["learned"]),
        ("salt-pepper:amount=0.1", "", ["repair"]),
        ("gaussian:sigma=9+impulse:amount=0.1", "", ["repair", "learned"]),
        ("gaussian:sigma=9+stripes:rows=4", "", ["destripe", "learned"]),
        ("gaussian:sigma=9+stripes:columns=0.2", "", ["destripe", "learned"]),
    ],
)
def test_each_defect_gets_its_step(noise, settings, expected):
    outcome = planned(noise, settings)
    assert names(outcome) == expected
    assert outcome.plans[0].is_unchanged == (not expected)


def test_impulses_too_small_to_find_count_as_noise():
    step = planned("gaussian:sigma=10+impulse:amount=0.2").plans[0].steps[-1]
    assert 10 < step.noise.sd(0.0) < 15 and not step.noise.impulses and step.guard


@pytest.mark.parametrize(
    ("noise", "dtype", "domain"),
    [
        ("gaussian:sigma=60", "f4", "linear"),
        ("gaussian:sigma=60", "u1", "anscombe"),
        ("speckle:looks=4", "f4", "anscombe"),
        ("speckle:looks=1", "f4", "iterated"),
    ],
)
def test_bm3d_runs_in_the_domain_that_the_noise_needs(noise, dtype, domain):
    outcome = planned(noise, ",learned=false", degrade(CLEAN.astype(dtype), noise))
    assert outcome.plans[0].steps[-1].domain == domain


@pytest.mark.parametrize("ends", [(60, None), (None, 150)])
def test_clipping_at_one_end_is_enough_for_bm3d_to_undo_its_bias(ends):
    noisy = degrade(CLEAN, "gaussian:sigma=60").clip(*ends)
    outcome = planned("gaussian:sigma=60", ",learned=false", noisy)
    assert outcome.plans[0].steps[-1].domain == "anscombe"


@pytest.mark.parametrize("is_stated", [False, True])
def test_only_stated_noise_is_blamed_for_its_scale(is_stated):
    warnings = planned("gaussian:sigma=15", pixels=CLEAN / 255, is_stated=is_stated).warnings
    assert any("the stated noise exceeds" in each for each in warnings) == is_stated


@pytest.mark.parametrize(
    ("bands", "noise", "expected"),
    [
        (12, "gaussian:sigma=9", "low-rank"),
        (4, "gaussian:sigma=9", "learned"),
        (12, "poisson", "learned"),
        (12, "blurred:sigma=9", "learned"),
    ],
)
def test_many_bands_with_white_noise_get_low_rank(bands, noise, expected):
    pixels = degrade(np.dstack([CLEAN[:24, :24]] * bands), noise, channel_axis=-1)
    outcome = planned(noise, pixels=pixels)
    assert names(outcome) == [expected]
    assert ("over its bands" in str(outcome.plans[0])) == (expected == "low-rank")


def test_pages_and_masks_are_left_alone_unless_the_noise_is_stated():
    for pixels, said in (
        ((np.median(CLEAN) < CLEAN) * np.uint8(255), "two levels"),
        (np.hypot(*np.indices((64, 64))) // 20 * 9, "label"),
    ):
        outcome = planned("gaussian:sigma=9", pixels=pixels)
        assert not names(outcome) and said in str(outcome.plans[0])
        assert said not in str(planned("gaussian:sigma=9", pixels=pixels, is_stated=True).plans[0])


def test_zeros_and_ones_are_counts_unless_the_file_has_one_bit():
    hits = (np.random.default_rng(0).random((64, 64)) < 0.1).astype("u1")
    assert names(planned("gaussian:sigma=0.3", pixels=hits)) == ["learned"]
    assert names(planned("poisson:gain=1", pixels=hits[:20, :20])) == ["learned"]
    assert not names(planned("poisson:gain=1", pixels=hits, white=1))
    assert not names(planned("poisson:gain=1", pixels=hits > 0))


def test_points_of_light_are_impulses_only_on_the_users_word():
    noise, peaks = (
        "poisson+salt-pepper:amount=0.01",
        diffraction_pattern(1, 0.35, 3000, 4)[:99, :99],
    )
    assert "repair" not in names(planned(noise, pixels=peaks))
    assert "repair" in names(planned(noise, pixels=peaks, is_stated=True))


def test_a_lone_bright_sample_is_repaired_on_evidence_or_on_request():
    pixels = degrade(np.full((64, 64), 100, "f4"), "gaussian:sigma=3")
    pixels[30, 40] = 900
    cases = {
        "left 1 lone bright sample that": ("", None),
        "repaired 1 hot sample,": (",hot_pixels=all", None),
        "repaired 1 hot sample, ran": ("", StackPlan(Survey(hot_pixels=((0, 30, 40),)))),
        "(sd 3): ran": (",hot_pixels=none", None),
    }
    for said, (settings, stack) in cases.items():
        outcome = planned("gaussian:sigma=3", settings, pixels, stack=stack)
        assert said in str(outcome.plans[0])
        assert (outcome.pixels.max() < 120) == ("repaired" in said)


def with_trials_that_pass_below(monkeypatch, sd):
    monkeypatch.setattr(
        planner, "tried", lambda _, step, __: Verdict(doubt=0.2 if step.noise.sd(0.0) > sd else 0)
    )


@pytest.mark.parametrize(
    ("passes_below", "settings", "is_stated", "is_weakened", "warning"),
    [
        (9, "", False, False, ""),
        (6, "", False, True, "left in"),
        (3, "", False, True, "left in"),
        (3, "", True, False, "check the stated noise"),
        (3, ",strength=2", False, False, ""),
    ],
)
def test_only_an_estimate_is_weakened_and_until_it_passes(
    monkeypatch, passes_below, settings, is_stated, is_weakened, warning
):
    with_trials_that_pass_below(monkeypatch, passes_below)
    (plan,) = planned("gaussian:sigma=8", settings, is_stated=is_stated).plans
    sd = plan.steps[-1].noise.sd(0.0)
    assert passes_below / 2 < sd <= passes_below if is_weakened else sd == pytest.approx(8)
    assert "sd 8" in plan.found
    assert plan.check["backed_off"] == is_weakened == (f"took {sd / 8:.0%} of that" in str(plan))
    assert warning in plan.warning if warning else plan.warning is None


def test_a_picture_that_fails_every_trial_is_left(monkeypatch):
    with_trials_that_pass_below(monkeypatch, 0)
    noisy = degrade(CLEAN, "gaussian:sigma=8")
    outcome = planned("gaussian:sigma=8", pixels=noisy)
    assert_array_equal(outcome.pixels, noisy)
    assert str(outcome.plans[0]).endswith("every trial removed detail, left as it is")


@pytest.mark.parametrize(
    ("stack", "depth", "said"),
    [
        (StackPlan(Survey()), 9, "used neighbouring planes"),
        (StackPlan(Survey(is_one_scene=False)), 1, "kept the planes apart"),
        (StackPlan(Survey(), uses_neighbours=False), 1, "(sd 9): ran"),
    ],
)
def test_neighbours_are_used_if_the_survey_allows(stack, depth, said):
    around = {1: degrade(CLEAN, "gaussian:sigma=9", 1)}
    (plan,) = planned("gaussian:sigma=9", stack=stack, around=around).plans
    assert plan.steps[-1].filter.depth == depth and said in str(plan)


@pytest.mark.parametrize(
    ("filter", "axis", "expected", "said"),
    [
        (LowRank(), "C", ["low-rank"], ": ran low-rank over all channels"),
        (LowRank(rician=9), "T", ["low-rank"], "all planes, removed the Rician floor"),
        (LowRank(share=0.4), "T", ["low-rank", "learned"], "40% of the result, ran learned (fast)"),
    ],
)
def test_a_cube_filter_runs_alone_or_for_its_share(filter, axis, expected, said):
    stack = StackPlan(Survey(), CubeStage(Pipeline(()), filter, axis, NoiseModel(81)))
    outcome = planned("gaussian:sigma=9+stripes:rows=5", stack=stack, cube=CLEAN[None])
    assert names(outcome) == expected and str(outcome.plans[0]).endswith(said)


def test_the_noise_is_given_at_the_pictures_typical_level():
    counts = np.random.default_rng(0).poisson(0.2, (64, 64)) * 2.0**20
    assert (
        f"at level {counts.mean():.3g}"
        in planned(f"poisson:gain={2**20}", "", counts).plans[0].found
    )
    far = degrade(CLEAN.astype(float) ** 2 + 1e9, "gaussian:sigma=3")
    assert f"at level {np.median(far):.3g}" in planned("poisson:gain=1e-8", "", far).plans[0].found
    tiny = degrade(CLEAN.astype(float) * 2.0**-70, "speckle:looks=9")
    assert f"at level {np.median(tiny):.3g}" in planned("speckle:looks=9", "", tiny).plans[0].found


def test_a_mosaic_and_repeated_pixels_are_named_and_written_down():
    noisy = degrade(CLEAN * np.tile([[0.5, 1], [1, 0.7]], (32, 32)), "gaussian:sigma=3")
    outcome = planned("gaussian:sigma=3", pixels=noisy.repeat(2, axis=0))
    assert "original size, filtered its Bayer mosaic by site, ran" in str(outcome.plans[0])
    assert (outcome.explicit.period, outcome.explicit.enlarged) == (2, True)
    assert_array_equal(
        run_pipeline(noisy.repeat(2, axis=0), outcome.explicit).pixels, outcome.pixels
    )
    assert "filtered" not in str(planned("none", pixels=noisy.repeat(2, axis=0)).plans[0])


def test_a_constant_border_is_kept_by_auto_alone():
    noisy = np.pad(degrade(CLEAN, "gaussian:sigma=9"), ((0, 0), (12, 0)))
    assert not planned("gaussian:sigma=9", pixels=noisy).pixels[:, :12].any()
    assert run_pipeline(noisy, pipeline_from_text("mean")).pixels[:, :12].any()


@pytest.mark.parametrize(("scale", "offset"), [(2.0**-70, 0), (1, 2.0**40)])
def test_the_plan_is_in_the_images_own_units(scale, offset):
    clean = (CLEAN.astype(float) + 20) * scale + offset
    sd = 0.1 * (np.median(CLEAN) + 20) * scale
    for size, expected in ((0, ["learned"]), (0.02, ["destripe", "learned"])):
        noise = f"gaussian:sigma={sd}" if offset else "speckle:looks=100"
        outcome = planned(f"{noise}+stripes:rows={size * sd}", pixels=clean)
        assert names(outcome) == expected
        assert outcome.plans[0].steps[-1].noise.sd(np.median(clean)) / sd == pytest.approx(1)


def test_stripes_are_measured_before_and_after():
    flat = np.full((128, 128), 100, "f4")
    said = str(planned(STRIPED, pixels=degrade(flat, STRIPED)).plans[0])
    assert re.search(r"removed 9\d% of the column stripes$", said) and "row" not in said


@pytest.mark.parametrize("scale", [1, 2.0**80])
@pytest.mark.parametrize(
    ("estimated", "kept", "sd", "said"),
    [
        (9, 0.1, 3, "removed 90% of the column stripes"),
        (9, 0.5, 3, "removed 50% of the column stripes (the rest remain)"),
        (9, 2, 3, "removed 0% of the column stripes (the rest remain)"),
        (0, 0.9, 3, "column stripes remain"),
        (0, 0.1, 1, ""),
        (0, 0.9, 40, ""),
    ],
)
def test_what_is_said_of_stripes(scale, estimated, kept, sd, said):
    pixels = scale * degrade(np.zeros((128, 400)), STRIPED)
    noise = NoiseModel((sd * scale) ** 2, column_stripes=estimated * scale)
    with Workers(1) as workers:
        remarks = stripe_remarks(Canvas.of(pixels, None, True, workers), kept * pixels, noise)
    text = str(Plan("", remarks=remarks))
    assert text.partition(": ")[2].split(",")[0] == said
    if "as they may be picture" in text:
        assert float(re.search(r"columns=(\S+)", text)[1]) / scale == pytest.approx(18, rel=0.1)


def test_a_cube_filter_that_runs_alone_takes_most_of_the_time():
    alone, blended = (
        CubeStage(Pipeline(()), LowRank(share=at), "T", NoiseModel()) for at in (1, 0.5)
    )
    assert blended.time_share < 0.5 < alone.time_share


def test_a_colour_picture_is_no_mosaic():
    pipeline = replace(pipeline_from_text("median"), period=2)
    assert run_pipeline(CLEAN, pipeline).pixels.shape == CLEAN.shape
    with pytest.raises(ImageError, match="one channel, not 3"):
        run_pipeline(np.dstack([CLEAN] * 3), pipeline)


def test_the_configs_nodata_outranks_the_files():
    pixels = np.full((9, 9), 5, "u1")
    pixels[2, 2], pixels[6, 6] = 1, 2
    for stated, kept in ((None, 1), (2, 2)):
        pipeline = replace(pipeline_from_text("median"), nodata=stated)
        assert run_pipeline(pixels, pipeline, nodata=1).pixels.min() == kept


@pytest.mark.parametrize(
    ("removed", "most", "is_said"), [(9, 11, False), (3, 12, True), (0, 12, True), (0, 0.5, False)]
)
def test_the_line_says_when_visible_grain_was_kept_in_doubt(removed, most, is_said):
    estimate = Estimate(NoiseModel(removed**2), NoiseModel(removed**2), NoiseModel(most**2))
    (plan,) = planned(f"gaussian:sigma={most}", stack=StackPlan(Survey(estimate))).plans
    assert ("--grain-is-noise" in str(plan)) == is_said
