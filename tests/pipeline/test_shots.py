"""`--merge`: many shots, one picture."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from images.test_raw import lit, raw_file, samples_in
from numpy.testing import assert_allclose
from scenes import psnr, rms, sample, white_noise
from scipy import ndimage

from denoise_cli import degrade, denoise, read_image, write_image
from denoise_cli.common.workers import Workers
from denoise_cli.filters.parts.homography import Aligner, warped
from denoise_cli.images import Image
from denoise_cli.merging import merged_picture
from denoise_cli.pipeline import pipeline_from_text

INSIDE = np.s_[48:208, 48:208]
CLEAN = sample()[INSIDE].astype("f4")


def shaken(scene, degrees, shift):
    turned = ndimage.rotate(scene.astype("f4"), degrees, reshape=False, order=5, mode="reflect")
    return ndimage.shift(turned, shift, order=5, mode="reflect")[INSIDE]


def burst(count=8, sigma=20):
    rng = np.random.default_rng(0)
    moves = [(0, (0, 0)), *((rng.normal(0, 1.5), rng.normal(0, 4, 2)) for _ in range(count - 1))]
    noise = f"gaussian:sigma={sigma}"
    return [degrade(shaken(sample(), *move), noise, seed) for seed, move in enumerate(moves)]


def merged(shots, text="auto"):
    first, *others = map(Image.from_array, shots)
    named = [(f"shot {number}", each) for number, each in enumerate(others, 1)]
    with Workers(1) as alone:
        return merged_picture(first, named, len(named), pipeline_from_text(text), alone)


def test_the_warp_matches_a_slow_version():
    plane, matrix = white_noise(20, 24), np.array([[1, 0.1, 0.3], [-0.1, 1, 1.6], [1e-3, 0, 1]])
    found = warped(plane[None], matrix)[0]
    for y, x in [(8, 9), (11, 14), (5, 5)]:
        *place, scale = matrix @ [y, x, 1]
        gaps = (np.arange(size) - at / scale for size, at in zip(plane.shape, place, strict=True))
        down, across = (np.sinc(gap) * np.sinc(gap / 3) * (abs(gap) < 3) for gap in gaps)
        assert found[y, x] == pytest.approx(
            down @ plane @ across / down.sum() / across.sum(), abs=0.04
        )
    assert np.isnan(found[19, 23])


@pytest.mark.parametrize(("degrees", "shift"), [(0.4, (0.3, -0.5)), (-9, (20, 7)), (181, (3, 3))])
def test_a_shot_is_brought_back_to_a_fraction_of_a_pixel(degrees, shift):
    other = 0.7 * shaken(sample(), degrees, shift) + 5 * white_noise(160, 160)
    back = Aligner(CLEAN[None]).aligned(other[None].astype("f4"))[0] / 0.7
    assert np.isnan(back).mean() < 0.25 and np.nanstd(back - CLEAN) < 1.1 * 5 / 0.7


def test_eight_shaken_shots_gain_three_decibels_on_one():
    shots = burst()
    outcome, frames = merged(shots)
    assert frames == 8 and not outcome.warnings
    assert psnr(outcome.pixels, CLEAN) > psnr(denoise(shots[0]), CLEAN) + 3


def test_what_moved_comes_from_the_reference_and_a_trail_or_a_hit_leaves_no_trace():
    shots, clean = burst(5, 8), CLEAN.copy()
    plain = merged(shots, "none").outcome.pixels
    for number, shot in enumerate(shots):
        shot[20:36, 10 + 30 * number : 26 + 30 * number] -= 90
    shots[2][100] += 150
    shots[3][130, 70] += 2000
    clean[20:36, 10:26] -= 90
    result = merged(shots, "none").outcome.pixels
    assert np.abs(ndimage.uniform_filter(result - clean, 8)[12:44]).max() < 6
    assert np.abs(ndimage.uniform_filter1d(result - plain, 40)[85:115]).max() < 2
    assert np.abs(result - plain)[115:].max() < 15


def test_other_scenes_and_sizes_are_left_out_and_named():
    shots, other = burst(3), degrade(sample("coffee")[INSIDE].astype("f4"), "gaussian:sigma=20")
    outcome, frames = merged([*shots, other, shots[1][1:], shots[0]], "none")
    assert frames == 3
    assert outcome.warnings == [
        "left out shot 3, as it shows another scene",
        "left out shot 4, as its size or sample type differs",
        "left out shot 5, as it repeats the reference",
    ]
    assert_allclose(outcome.pixels, merged(shots, "none").outcome.pixels)


def test_a_mosaics_sites_stay_apart():
    gains = np.tile([[0.4, 1], [1, 0.6]], (80, 80))
    scene = ndimage.gaussian_filter(sample().astype("f4"), 1.5)
    shots = [
        gains * shaken(scene, 0, (n, -n)) + 9 * white_noise(160, 160, seed=n) for n in range(4)
    ]
    result = merged([each.astype("f4") for each in shots], "none").outcome.pixels
    assert rms(result - gains * scene[INSIDE]) < 0.6 * 9


def test_fits_frames_give_one_with_the_references_header_and_the_count(cli, tmp_path):
    (tmp_path / "night").mkdir()
    first, *others = burst(3)
    for name, shot in zip(("10", "2", "9"), (first, *others), strict=True):
        fits.writeto(tmp_path / f"night/{name}.fits", shot, fits.Header({"FRAME": name}))
    call = "run", "night", "--merge", "-f", "none"
    assert "merged 3 shots" in cli(*call, "--reference", "10.fits").stderr
    result, header = fits.getdata(tmp_path / "denoised/10.fits", header=True)
    assert (header["FRAME"], header["NCOMBINE"]) == ("10", 3) and rms(result - CLEAN) < 14
    assert cli(*call, "--dry-run").stdout.startswith("night/2.fits -> ")
    assert "would replace the input" in cli(*call, "-o", "night/9.fits", status=2).stderr


def test_a_stack_becomes_one_picture(cli, tmp_path):
    first, *others = (each.clip(0, 255).astype("u1") for each in burst(3))
    tifffile.imwrite(
        tmp_path / "a.tif", np.array([*others, first]), imagej=True, metadata={"axes": "TYX"}
    )
    cli("run", "a.tif", "--merge", "--reference", 2, "-f", "none", "-o", "one.tif")
    assert rms(read_image(tmp_path / "one.tif").pixels - CLEAN) < 14
    write_image(tmp_path / "b.png", first)
    assert "several shots" in cli("run", "b.png", "--merge", status=1).stderr


def test_raw_frames_give_a_dng(cli, tmp_path):
    (tmp_path / "burst").mkdir()
    for seed in range(4):
        counts = np.random.default_rng(seed).poisson((lit() - 512) / 8)
        raw_file(tmp_path / f"burst/{seed}.dng", (512 + 8 * counts).astype("u2"))
    cli("run", "burst", "--merge", "-f", "none")
    one, merged = (samples_in(tmp_path / f"{each}/0.dng") - lit() for each in ("burst", "denoised"))
    assert rms(merged) < 0.6 * rms(one)
