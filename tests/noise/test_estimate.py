import numpy as np
import pytest
from scenes import rms, sample, white_noise
from scipy import ndimage
from skimage import data

from denoise_cli import degrade, denoise, estimate_noise
from denoise_cli.noise import parse_noise

CAMERA = (
    "model:constant=40,spectrum=17/17/16/14/12/10/8/4/2/1.3,"
    "red_blue=24/24/18/12/7/3/1.5/1/0.7/0.6,green_magenta=24/24/18/12/7/3/1.5/1/0.7/0.6"
)


@pytest.mark.parametrize("dtype", ["u1", "f4"])
@pytest.mark.parametrize("name", ["camera", "astronaut", "chelsea"])
@pytest.mark.parametrize(("sigma", "tolerance"), [(5, 0.15), (15, 0.04), (50, 0.04)])
def test_white_gaussian_noise_clipped_or_not(name, sigma, tolerance, dtype):
    model = estimate_noise(degrade(sample(name).astype(dtype), f"gaussian:sigma={sigma}"))
    assert model.band(0).sd(120.0) == pytest.approx(sigma, rel=tolerance)
    assert not (model.spectrum or model.salt_pepper or model.impulses)


@pytest.mark.parametrize("dtype", ["u1", "f4"])
@pytest.mark.parametrize(
    "text",
    [
        "poisson:gain=4",
        "poisson:gain=40",
        "poisson:gain=2+gaussian:sigma=8",
        "speckle:looks=4",
        "multiplicative:sigma=0.1",
        "speckle:looks=1",
    ],
)
def test_variance_against_brightness(text, dtype):
    model, levels = estimate_noise(degrade(sample().astype(dtype), text)), np.array([40.0, 150])
    assert model.sd(levels) == pytest.approx(parse_noise(text).model().sd(levels), rel=0.12)
    assert not (model.salt_pepper or model.impulses)


@pytest.mark.parametrize("name", ["coffee", "chelsea"])
@pytest.mark.parametrize("grain_channels", [1, 3])
@pytest.mark.parametrize(("width", "blotches", "grain"), [(1, 10, 6), (2, 10, 3), (2.5, 5, 10)])
def test_fine_grain_and_coloured_blotches_both_go(name, grain_channels, width, blotches, grain):
    clean = getattr(data, name)()[:256, :256].astype("f4")
    coarse = ndimage.gaussian_filter(white_noise(*clean.shape), width, axes=(0, 1))
    fine = white_noise(*clean.shape[:2], grain_channels, seed=1)
    noise = blotches * coarse / coarse.std() + grain * fine
    assert rms(denoise((clean + noise).astype("f4")) - clean) < 0.65 * rms(noise)


@pytest.mark.parametrize("name", ["camera", "astronaut", "coffee"])
@pytest.mark.parametrize("gain", [10, 20, 40])
@pytest.mark.parametrize("unlit_below", [0, 100])
def test_few_photons_on_a_detectors_offset(name, gain, unlit_below):
    random = np.random.default_rng(0)
    light = 120 * (sample(name) / 255) ** 4 * (sample(name) >= unlit_below)
    counts = gain * random.poisson(light / gain) + random.normal(3, 0.5, light.shape)
    model, levels = estimate_noise(counts.round().clip(0, 255).astype("u1")), np.array([15.0, 60])
    assert model.sd(levels) == pytest.approx(np.sqrt(gain * (levels - 3)), rel=0.15)


@pytest.mark.parametrize("mean", [1, 3, 15])
def test_counted_photons_are_not_taken_for_clipped_gaussian_noise(mean):
    light = mean * (0.9 + 0.2 * sample() / 255)
    model = estimate_noise(np.random.default_rng(0).poisson(light).astype("u2"))
    assert (model.constant, model.linear) == pytest.approx((0, 1), abs=0.1)


@pytest.mark.parametrize("amount", [0.01, 0.1, 0.5])
def test_salt_and_pepper_alone(amount):
    model = estimate_noise(degrade(sample(), f"salt-pepper:amount={amount}"))
    assert model.salt_pepper == pytest.approx(amount, rel=0.15)
    assert model.is_silent


@pytest.mark.parametrize("dtype", ["u1", "f4"])
@pytest.mark.parametrize(
    ("kind", "field"), [("salt-pepper", "salt_pepper"), ("impulse", "impulses")]
)
def test_impulses_on_gaussian_noise(kind, field, dtype):
    model = estimate_noise(
        degrade(sample().astype(dtype), [f"{kind}:amount=0.1", "gaussian:sigma=15"][::-1])
    )
    assert getattr(model, field) == pytest.approx(0.1, rel=0.25)
    assert model.sd(120.0) == pytest.approx(15, rel=0.12)


def test_the_spectrum_of_each_opponent_channel():
    clean = np.kron(sample("chelsea")[::4, ::4], np.ones((8, 8, 1))).astype("f4")
    smooth = np.asarray(data.astronaut()[:, :, :1].mean() + 0.1 * (clean - clean.mean()), "f4")
    truth, model = parse_noise(CAMERA).model(), estimate_noise(degrade(smooth, CAMERA))
    for ours, true in zip(model.spectrum, truth.spectrum, strict=True):
        found = np.array(ours[3:7]) * model.sd(smooth.mean())
        assert found == pytest.approx(np.array(true[3:7]) * truth.sd(0.0), rel=0.4)


def test_bands_with_different_noise_get_a_model_each():
    bands = [degrade(sample().astype("f4"), f"gaussian:sigma={s}", s) for s in (6, 30)]
    model = estimate_noise(np.stack([*bands, bands[0] * 0], axis=-1))
    assert [band.sd(100.0) for band in model.bands] == pytest.approx([6, 30, 0], rel=0.1)


def test_masked_saturated_and_drawn_regions_are_ignored():
    noisy = degrade(sample().astype("f4"), "gaussian:sigma=12")
    noisy[:90], noisy[90:, :70], noisy[200:, 70:] = 255, -9999, 31
    noisy[100:120, 100:200] = np.nan
    assert estimate_noise(noisy, nodata=-9999).sd(120.0) == pytest.approx(12, rel=0.06)


def test_texture_drawings_and_stars_are_not_noise():
    stars = np.zeros((200, 200))
    stars[tuple(np.random.default_rng(0).integers(0, 200, (2, 60)))] = 255 * np.geomspace(
        0.02, 1, 60
    )
    for picture in (
        data.gravel(),
        data.brick(),
        sample("chart"),
        data.horse() * np.uint8(255),
        stars,
    ):
        model = estimate_noise(picture)
        assert model.sd(120.0) < 4
        assert not (model.salt_pepper or model.impulses)


@pytest.mark.parametrize(("count", "width"), [(1500, 1), (1500, 1.5), (4000, 1), (4000, 1.5)])
def test_crowded_spots_are_not_correlated_noise(count, width):
    random, spots = np.random.default_rng(0), np.zeros((256, 256))
    spots[tuple(random.integers(256, size=(2, count)))] = random.uniform(0.3, 1, count)
    light = 10 + 2000 * ndimage.gaussian_filter(spots, width)
    noisy = (random.poisson(light) + 100).astype("u2")
    assert not estimate_noise(noisy).spectrum
    assert np.std(denoise(noisy, "auto:effort=fast") - light) < 1.2 * np.std(noisy - light)


def test_correlated_speckle_is_not_a_crowd_of_spots():
    waves = np.random.default_rng(0).normal(size=(2, 256, 256))
    speckle = (ndimage.gaussian_filter(waves, (0, 0.8, 0.8)) ** 2).sum(axis=0)
    model = estimate_noise((sample() + 2.0) * speckle / speckle.mean())
    assert model.spectrum
    assert model.sd(120.0) == pytest.approx(120, rel=0.2)


def test_a_large_image_is_sampled_wherever_its_content_is():
    mosaic = np.zeros((3000, 3000), "f4")
    mosaic[2200:2712, 1000:1512] = degrade(
        np.tile(sample().astype("f4"), (2, 2)), "gaussian:sigma=20"
    )
    assert estimate_noise(mosaic).sd(120.0) == pytest.approx(20, rel=0.05)


def test_a_stack_is_pooled():
    stack = degrade(np.stack([sample()[:40, :40]] * 30).astype("f4"), "gaussian:sigma=20")
    assert estimate_noise(stack).sd(200.0) == pytest.approx(20, rel=0.02)


@pytest.mark.parametrize("scale", [1 / 255, 257, 1e-20])
def test_the_estimate_follows_the_datas_scale(scale):
    noisy = degrade(sample(), "poisson:gain=3").astype(float)
    expected = estimate_noise(noisy).sd(100.0) * scale
    assert estimate_noise(noisy * scale).sd(100 * scale) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("name", ["camera", "astronaut"])
def test_grain_is_read_in_proportion(name):
    for sigma in (8, 9, 25):
        model = estimate_noise(
            degrade(sample(name).astype("f4"), f"blurred:sigma={sigma},across=1.2")
        )
        assert model.sd(120.0) == pytest.approx(sigma, rel=0.2)


def test_direction_field_and_stripes_are_found_and_printed():
    def found(text):
        return parse_noise(estimate_noise(degrade(sample().astype("f4"), text)).text()).model()

    assert found("blurred:sigma=15,across=0.8,down=0").direction[2] < 0.6
    assert found("blurred:sigma=15,across=0,down=0.8").direction[2] > 1 / 0.6
    uneven = found("model:constant=1,field=10/40/10/40")
    sds = np.reshape(uneven.field, (4, 4)).mean(axis=0) * uneven.sd(120.0)
    assert sds == pytest.approx([10, 20, 30, 40], rel=0.2)
    striped = found("gaussian:sigma=8+stripes:columns=10")
    assert (striped.sd(120.0), striped.column_stripes) == pytest.approx((8, 10), rel=0.25)
    assert not striped.row_stripes


@pytest.mark.parametrize("noise", ["poisson:gain=3", "blurred:sigma=10,across=0.9"])
def test_a_moved_crop_or_one_wild_pixel_hardly_moves_the_estimate(noise):
    noisy = degrade(sample().astype("f4"), noise)
    wild = noisy.copy()
    wild[100, 100] = 1e6
    sds = [estimate_noise(each).sd(120.0) for each in (noisy, noisy[3:, 3:], noisy[:-5, 1:], wild)]
    assert max(sds) < 1.06 * min(sds)


@pytest.mark.parametrize("other", ["none", "gaussian:sigma=20"])
@pytest.mark.parametrize("salt", [0, 0.5, 1])
def test_salt_and_pepper_is_counted(other, salt):
    noisy = degrade(sample(), f"{other}+salt-pepper:amount=0.05,salt={salt}")
    assert estimate_noise(noisy).salt_pepper == pytest.approx(0.05, rel=0.1)


def test_lone_points_on_black_are_no_speckle():
    points = np.zeros((200, 200))
    places = tuple(np.random.default_rng(4).integers(0, 200, (2, 600)))
    points[places] = 255 * np.geomspace(0.02, 1, 600)
    assert estimate_noise(points).sd(120.0) < 4
