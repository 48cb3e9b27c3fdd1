"""The Python calls and attributes that the releases' Recipes show still work."""

import inspect

import pytest
from numpy.testing import assert_array_equal
from scenes import sample

import denoise_cli
from denoise_cli import degrade, denoise, estimate_noise, read_image, score, write_image

SIGNATURES = {
    "denoise": (
        "array, filter='auto', noise=None, channel_axis=None",
        "axes=None, nodata=None, jobs=None",
    ),
    "degrade": ("array, noise, seed=0, channel_axis=None", "axes=None, nodata=None"),
    "estimate_noise": ("array, channel_axis=None", "axes=None, nodata=None"),
    "score": ("result, reference", "peak=None, channel_axis=None, nodata=None"),
    "read_image": ("path, plane=None", ""),
    "write_image": ("path, image", "quality=None, compression=None"),
}
"""Each function's positional parameters, and its keyword-only ones."""


@pytest.mark.parametrize("name", SIGNATURES)
def test_each_function_takes_its_arguments_and_needs_no_more(name):
    positional, by_name = (each.split(", ") if each else [] for each in SIGNATURES[name])
    parameters = inspect.signature(getattr(denoise_cli, name)).parameters.values()
    today = {str(each.replace(annotation=each.empty)): each for each in parameters}
    in_order = [text for text, each in today.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
    assert in_order[: len(positional)] == positional
    assert set(by_name) <= today.keys()
    assert all("=" in added for added in today.keys() - set(positional))


def test_an_image_is_read_filtered_and_written(tmp_path):
    write_image(tmp_path / "a.png", pixels := sample("chelsea")[:32, :32])
    image = read_image(tmp_path / "a.png")
    assert_array_equal(image.pixels, pixels)
    assert image.nodata is None
    write_image(tmp_path / "b.png", image.with_colour(result := denoise(image.colour, "median")))
    assert_array_equal(read_image(tmp_path / "b.png").colour, result)


def test_noise_is_added_estimated_and_scored():
    clean = sample()[:96, :96]
    noise = estimate_noise(noisy := degrade(clean, "poisson:gain=4", seed=1))
    assert noise.sd(100) == noise.band(0).sd(100) == pytest.approx(20, rel=0.15)
    assert noise.variance(100) == pytest.approx(noise.sd(100) ** 2)
    before = score(noisy, clean)
    for stated in (noise, noise.text(), 20):
        after = score(denoise(noisy, "lee:window=5", stated), clean)
        assert after.psnr > before.psnr and after.ssim > before.ssim
        assert after.rms**2 == pytest.approx(after.mse)


def test_the_errors_and_the_warning():
    assert issubclass(denoise_cli.UsageError, denoise_cli.DenoiseError)
    assert issubclass(denoise_cli.ImageError, denoise_cli.DenoiseError)
    assert issubclass(denoise_cli.DenoiseWarning, Warning)
