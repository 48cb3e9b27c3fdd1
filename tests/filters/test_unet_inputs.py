"""What the U-Net is shown, against slow and obvious versions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scenes import white_noise
from scipy import ndimage

from denoise_cli import NoiseModel
from denoise_cli.filters.parts.piecewise import Piecewise
from denoise_cli.filters.parts.unet import visibility
from denoise_cli.filters.parts.unet_inputs import LARGEST_INPUT, Curve, Inputs, turned
from denoise_cli.noise import parse_noise
from denoise_cli.noise.model.spectrum import OPPONENT

UNIT = NoiseModel(1)


def saturated(values):
    return values / np.sqrt(1 + (values / LARGEST_INPUT) ** 2)


def halved(planes):
    return planes.reshape(len(planes), planes.shape[1] // 2, 2, -1, 2).mean(axis=(2, 4))


def tent(planes):
    return ndimage.correlate(planes, np.outer(*[np.bartlett(19) / 9] * 2)[None])


def inputs_of(planes, noise=UNIT, field=None, pilot=None):
    curve = Curve.of(planes, noise)
    return Inputs.of(curve.forward(planes), [curve] * len(planes), noise, field, pilot)


def test_a_piecewise_function_matches_numpy():
    xs, values = np.geomspace(1e-6, 9, 50), np.random.default_rng(0).uniform(-1, 10, 999) ** 3 / 99
    assert_allclose(Piecewise(xs, np.log(xs))(values), np.interp(values, xs, np.log(xs)), atol=1e-5)


@given(st.lists(st.integers(-(10**6), 10**6), min_size=1, max_size=40, unique=True))
def test_a_piecewise_function_finds_the_piece_at_and_beside_each_knot(knots):
    xs = np.sort(knots).astype(float)
    ys, values = np.arange(len(xs)) % 2, np.concatenate([xs - 0.25, xs, xs + 0.25])
    assert_allclose(Piecewise(xs, ys)(values), np.interp(values, xs, ys), atol=1e-6)


@pytest.mark.parametrize(
    ("noise", "transform", "slope"),
    [
        (NoiseModel(4), lambda x: x / 2, lambda x: 0 * x),
        (
            NoiseModel(linear=1),
            lambda x: 2 * np.sqrt(x + 3 / 8),
            lambda x: 0.5 / np.sqrt(x + 3 / 8),
        ),
        (NoiseModel(quadratic=0.25), lambda x: 2 * np.log(x), lambda x: 0 * x + 0.5),
    ],
)
def test_the_transform_is_anscombes_for_photons_and_a_logarithm_for_speckle(
    noise, transform, slope
):
    levels = np.geomspace(10, 200, 400).reshape(20, 20)
    curve = Curve.of(levels, noise)
    stabilised = curve.forward(levels)
    assert_allclose(stabilised, transform(levels) - transform(10), atol=0.01)
    assert_allclose(curve.inverse(stabilised), levels, rtol=1e-5)
    assert_allclose(curve.slope(stabilised), slope(levels), atol=0.005)
    sd = noise.sd(levels)
    assert_allclose(curve.darkness(stabilised), 2 * sd / (levels + sd), rtol=0.03)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("sd", [None, 3])
def test_the_bands_match_scipy(channels, sd):
    planes = np.random.default_rng(0).normal(0, 20, (channels, 40, 48))
    found = inputs_of(planes, field=sd and np.full((40, 48), sd, "f4"))
    planes = (np.tensordot(OPPONENT, planes, 1) if channels == 3 else planes) / (sd or 1)
    fine = ndimage.correlate(planes, np.outer([1, 2, 1], [1, 2, 1])[None] / 16)
    expected = np.vstack([planes - fine, fine - tent(planes), 0 * planes])
    assert_allclose(found.bands, saturated(expected), atol=1e-3)
    coarse = halved(tent(planes)) - tent(halved(tent(planes)))
    assert_allclose(found.context[:channels], saturated(4 * coarse), atol=1e-3)
    assert_allclose(found.context[channels : 2 * channels + 1], 0, atol=1e-6)


@pytest.mark.parametrize("channels", [1, 3])
def test_the_context_shows_nearness_to_clipping_and_the_sds_slope(channels):
    planes = np.float32([0, 4, 50, 96, 100]).repeat(8) * np.ones((channels, 8, 1), "f4")
    near = inputs_of(planes, NoiseModel(4), np.full((8, 40), 2, "f4")).context[channels, 0, 2::4]
    assert near == pytest.approx([-2, -1, 0, 1, 2], abs=0.01)
    context = inputs_of(planes + 1, NoiseModel(quadratic=0.04), np.full((8, 40), 2, "f4")).context
    assert context[2 * channels, 0, 10] == pytest.approx(2 * 2 * 0.2, abs=0.01)
    assert context[7:, 0, 10] == pytest.approx([1 / 3] * 3 if channels == 3 else [], abs=0.01)


@pytest.mark.parametrize("pilot", ["fast", "best"])
def test_the_pilot_shows_roughly_the_noise(pilot):
    noise = np.random.default_rng(0).normal(size=(1, 48, 48))
    found = inputs_of(noise + 5 * np.sin(np.arange(48)), pilot=pilot)
    assert np.std(found.bands[-1] - noise) < 0.3
    assert found.spectrum[-2:].tolist() == [1, pilot == "best"]


def test_the_pilot_shows_the_coarse_part_of_the_chromas_noise():
    grain = parse_noise("blurred:sigma=1,across=1.5")
    noise = grain.apply(np.zeros((64, 96, 3)), np.random.default_rng(0), (0, 255)).transpose(
        2, 0, 1
    )
    picture = np.float32([9, 0, -5])[:, None, None] * (np.arange(96) // 24 % 2)
    found = inputs_of(picture + 2 * noise, grain.model(), np.full((64, 96), 2, "f4"), "fast")
    assert np.std(found.bands[7:] - np.tensordot(OPPONENT[1:], noise, 1)) < 0.5


@pytest.mark.parametrize("turn", range(8))
def test_turned_inputs_are_those_of_the_turned_picture(turn):
    across, down = (parse_noise(f"blurred:sigma=1,across={a},down={1 - a}").model() for a in (1, 0))
    planes = np.random.default_rng(0).normal(size=(3, 16, 24))
    expected = inputs_of(turned(planes, turn).copy(), down if turn & 4 else across)
    for ours, theirs in zip(
        *(vars(each).values() for each in (inputs_of(planes, across).turned(turn), expected)),
        strict=True,
    ):
        assert_allclose(ours, theirs, atol=1e-4)
    assert_array_equal(turned(turned(planes, turn), turn, back=True), planes)
    assert len({turned(planes, each).tobytes() for each in range(8)}) == 8


def test_the_spectrum_is_given_as_logs_for_each_opponent_colour():
    rows = tuple(tuple(np.geomspace(3, last, 10)) for last in (1, 0.1, 1e-4))
    found = inputs_of(white_noise(3, 16, 16), NoiseModel(1, spectrum=rows)).spectrum
    assert_allclose(np.exp(found[:30]), np.ravel(rows).clip(0.02), rtol=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_transform_follows_speckle_over_many_decades(sign):
    levels = sign * np.geomspace(1e-3, 1e3, 400).reshape(20, 20)
    stabilised = Curve.of(levels, NoiseModel(quadratic=0.25)).forward(levels).ravel()
    assert_allclose(np.abs(np.diff(stabilised[200:])), 2 * np.log(1e6) / 399, rtol=0.05)


def test_the_prediction_fades_only_beside_a_saturated_sample_of_any_colour():
    bands = np.zeros((9, 7, 7), "f4")
    bands[1, 3, 3], bands[4, 0, 0] = -LARGEST_INPUT, LARGEST_INPUT
    expected = 1 - np.pad(np.ones((3, 3)), 2)
    assert_array_equal(visibility(Inputs(bands, bands, bands)), expected)
