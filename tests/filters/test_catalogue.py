"""What holds for every filter. A new one is covered without being named."""

import numpy as np
import pytest
from common import gaussian_smoothers
from numpy.testing import assert_allclose, assert_array_equal
from one_plane import run_pipeline
from scenes import patchwork, psnr, sample
from skimage import data

from denoise_cli import degrade, denoise
from denoise_cli.common.workers import Workers
from denoise_cli.filters import FILTERS, Family, Filter, Takes, catalogue
from denoise_cli.pipeline import pipeline_from_text
from denoise_cli.pipeline.weights import apply_weights


def variants():
    """Each filter's defaults, and each of its choices and switches in turn."""
    for entry in catalogue():
        yield entry.name
        for key, parameter in entry.parameters().items():
            values = parameter.choices or ((True, False) if parameter.kind is bool else ())
            for value in values[:2] if key == "shape" else values:
                wider = ",window=9" if key == "subregions" else ""
                if value != entry.defaults()[key]:
                    yield f"{entry.name}:{key}={value}{wider}"


def declared(text):
    return FILTERS[text.split(":")[0]]


@pytest.fixture(params=list(variants()))
def text(request):
    return request.param


@pytest.mark.parametrize("dtype", ["u1", "i2", "u4", "f2", "f4", "f8", ">u2", "?"])
def test_shape_and_type_are_kept_and_the_input_untouched(dtype):
    for name in FILTERS:
        for channels in (None, 3):
            image = patchwork(channels=channels).astype(dtype)
            before = image.copy()
            result = denoise(image, name, 5)
            assert (result.shape, result.dtype) == (image.shape, image.dtype), name
            assert not np.shares_memory(result, image), name
            assert_array_equal(image, before, name)


def test_any_size_and_number_of_bands(text):
    for shape in [(1, 1, 1), (1, 9, 1), (9, 1, 2), (2, 3, 3), (7, 17, 5), (33, 15, 1)]:
        result = denoise(patchwork(*shape), text, channel_axis=-1)
        assert result.shape == shape
        assert np.isfinite(result).all()


def test_a_window_larger_than_the_image():
    image = patchwork(5, 6)
    for name, entry in FILTERS.items():
        if "window" in entry.parameters():
            assert np.isfinite(denoise(image, f"{name}:window=15", 12)).all(), name


@pytest.mark.parametrize(
    "noise", [None, "gaussian:sigma=3", "speckle", "poisson+impulse:amount=0.1"]
)
def test_a_constant_image_stays_constant(text, noise):
    for level in (0, 77, -5):
        expected = 0 if declared(text).family is Family.VIEW else level
        assert_allclose(denoise(np.full((20, 21), level, "f4"), text, noise), expected, atol=1e-4)


def test_negative_images(text):
    image = patchwork()
    lowered = denoise(image - 300, text, 12)
    assert np.isfinite(lowered).all()
    if "model=2" not in text:  # a cube root knows where zero is
        shift = 0 if declared(text).family is Family.VIEW else 300
        assert np.median(abs(lowered + shift - denoise(image, text, 12))) < 0.05


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_one_missing_sample_stays_one(text, bad):
    image = patchwork(24, 24)
    image[7, 9] = bad
    result = denoise(image, text)
    assert_array_equal(np.argwhere(~np.isfinite(result)), [[7, 9]])
    assert_array_equal(result[7, 9], bad)


@pytest.mark.parametrize("factor", [256, 2.0**-40, 2.0**40])
def test_scaling_the_data_scales_the_result(text, factor):
    image = patchwork(40, 40)
    result = denoise(image * np.float32(factor), text) / factor ** (
        2 if text == "variance-map" else 1
    )
    assert_allclose(result, denoise(image, text), rtol=1e-5, atol=1e-3)


def test_threads_change_nothing(text):
    image = patchwork(140, 40, 2) if declared(text).is_global else patchwork(270, 20)
    assert_array_equal(denoise(image, text, 12, jobs=1), denoise(image, text, 12, jobs=3))


def test_tiles_leave_no_seam(text, monkeypatch):
    if declared(text).is_global:
        pytest.skip("declared global")
    image, results = patchwork(170, 181), []
    for shape in ((500, 500), (37, 21)):
        for entry in (Filter, *FILTERS.values()):
            monkeypatch.setattr(entry, "tile_shape", shape)
        results.append(denoise(image, text, "gaussian:sigma=8+poisson:gain=0.5"))
    assert_allclose(*results, atol=1e-3)


@pytest.mark.parametrize("name", gaussian_smoothers())
def test_defaults_gain_half_a_decibel_with_no_hint(name):
    for clean in (sample(), data.grass()[:192, :192], data.gravel()[:192, :192]):
        noisy = degrade(clean, "gaussian:sigma=25")
        assert psnr(denoise(noisy, name), clean) > psnr(noisy, clean) + 0.5


@pytest.mark.parametrize("name", [n for n, entry in FILTERS.items() if entry.takes is Takes.LAYERS])
def test_weights_taken_from_the_noisy_image_split_the_result(name):
    noisy, clean = patchwork(), patchwork(noise="none")
    text = f"{name}:passes=2,noise=gaussian:sigma=12"
    ran = run_pipeline(noisy, pipeline_from_text(text)).explicit
    parts = apply_weights(noisy, [clean, noisy - clean, clean * 0 + 1], ran, Workers(1))
    assert_allclose(parts[0] + parts[1], denoise(noisy, text), atol=2e-3)
    assert_allclose(parts[2], 1, atol=1e-5)
