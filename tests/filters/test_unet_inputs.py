"""What the U-Net is shown, against slow and obvious versions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scenes import white_noise
from scipy import ndimage

from denoise_cli import NoiseModel
from denoise_cli.filters.parts.curve import Curve
from denoise_cli.filters.parts.piecewise import Piecewise
from denoise_cli.filters.parts.pilot import Pilot
from denoise_cli.filters.parts.unet import INPUT_STEP, packed
from denoise_cli.filters.parts.unet_inputs import CLOSING_STEP, LARGEST_INPUT, Inputs, turned
from denoise_cli.kernels.cells import ZERO, unpack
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
    stabilised = curve.forward(planes)
    pilot = pilot and Pilot.of(stabilised, noise, field, pilot)
    return Inputs.of(stabilised, [curve] * len(planes), noise, field, pilot)


def test_a_piecewise_function_matches_numpy():
    xs, values = np.geomspace(1e-6, 9, 50), np.random.default_rng(0).uniform(-1, 10, 999) ** 3 / 99
    assert_allclose(Piecewise(xs, np.log(xs))(values), np.interp(values, xs, np.log(xs)), atol=1e-5)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-3])
def test_a_piecewise_function_keeps_within_its_tolerance(tolerance):
    xs, values = np.geomspace(1e-6, 9, 500), np.random.default_rng(0).random(9999, "f4") ** 3 * 9
    found = Piecewise(xs, np.sqrt(xs), tolerance)(values)
    assert_allclose(found, np.interp(values, xs, np.sqrt(xs)), atol=tolerance + 1e-6, rtol=0)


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
    planes = np.random.default_rng(0).uniform(0, 9, (channels, 40, 48))
    found = inputs_of(planes, field=sd and np.full((40, 48), sd, "f4"))
    planes = (np.tensordot(OPPONENT, planes, 1) if channels == 3 else planes) / (sd or 1)
    fine = ndimage.correlate(planes, np.outer([1, 2, 1], [1, 2, 1])[None] / 16)
    expected = np.vstack([planes - fine, fine - tent(planes)])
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
    assert context[7:10, 0, 10] == pytest.approx([1 / 3] * 3 if channels == 3 else [], abs=0.01)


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
    planes = np.random.default_rng(0).normal(size=(3, 32, 40))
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
    found = inputs_of(white_noise(3, 16, 32), NoiseModel(1, spectrum=rows)).spectrum
    assert_allclose(np.exp(found[:30]), np.ravel(rows).clip(0.02), rtol=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_transform_follows_speckle_over_many_decades(sign):
    levels = sign * np.geomspace(1e-3, 1e3, 400).reshape(20, 20)
    stabilised = Curve.of(levels, NoiseModel(quadratic=0.25)).forward(levels).ravel()
    assert_allclose(np.abs(np.diff(stabilised[200:])), 2 * np.log(1e6) / 399, rtol=0.05)


def slow_blur(planes, reach, share):
    for axis in (1, 2):
        padded = np.pad(
            planes, [(reach,) * 2 if at == axis else (0, 0) for at in range(3)], "symmetric"
        )
        moves = 0
        for start in (0, 2 * reach):
            step = padded.take(range(start, start + planes.shape[axis]), axis) - planes
            size = np.square(step).sum(axis=0) / CLOSING_STEP**2
            moves = moves + step * np.interp(size, [1 / 4, 1], [1, 0])
        planes = planes + share * moves
    return planes


@pytest.mark.parametrize("channels", [1, 3])
def test_the_bands_of_a_steep_picture_match_a_slow_version(channels):
    planes = np.random.default_rng(0).normal(0, 12, (channels, 10, 38))
    found = inputs_of(planes)
    planes = middle = np.tensordot(OPPONENT, planes, 1) if channels == 3 else planes
    for reach in (1, 3, 1, 3):
        middle = slow_blur(middle, reach, 1 / 3)
    fine = slow_blur(planes, 1, 1 / 4)
    assert_allclose(found.bands, saturated(np.vstack([planes - fine, fine - middle])), atol=0.01)


def test_the_height_of_a_cliff_does_not_show_and_its_place_does():
    noise, cliff = white_noise(1, 32, 64), np.arange(64) >= 31
    low, high = (inputs_of(noise + height * cliff) for height in (50, 3000))
    assert_allclose(low.bands, high.bands, atol=0.01)
    assert np.abs(high.bands).max() < 4
    assert np.flatnonzero(high.context[-1].max(axis=0) > 0.01).tolist() == [15]


@pytest.mark.parametrize(("channels", "kinds"), [(1, 2), (3, 3)])
def test_cells_are_packed_and_unpacked_as_a_slow_version_does(channels, kinds):
    rng = np.random.default_rng(0)
    bands = rng.normal(0, 6, (channels * kinds, 6, 10)).astype("f4")
    context = rng.normal(0, 6, (3, 3, 5)).astype("f4")
    cells = np.dstack([band[y::2, x::2] for band in bands for y, x in np.ndindex(2, 2)])
    expected = (np.dstack([cells, *context]) / INPUT_STEP + ZERO).clip(0, 255)
    found = packed(Inputs(bands, context, None))
    assert_allclose(found[..., : expected.shape[2]], expected, atol=0.501)

    terms = rng.normal(size=(3, 5, 4 * channels * (1 + kinds))).astype("f4")
    unpack(terms, bands, (0,) * kinds, error := np.empty((channels, 6, 10), "f4"))
    free, shares = np.split(terms, [4 * channels], axis=2)
    expected = free + sum(np.split(shares * cells, kinds, axis=2))
    found = np.dstack([plane[y::2, x::2] for plane in error for y, x in np.ndindex(2, 2)])
    assert_allclose(found, expected, atol=1e-4)
