"""Neighbouring planes: what they gain, what they must not touch, and which count as neighbours."""

import json

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scenes import psnr, sample
from scipy import ndimage

from denoise_cli import UsageError, degrade, denoise, estimate_noise, read_image, write_image
from denoise_cli.images import open_image
from denoise_cli.images.axes import lines_of
from denoise_cli.kernels.motion import BLOCK, block_costs

TOGETHER, APART = "auto:effort=fast", "auto:effort=fast,depth=1"


def movie(count=5, step=(0, 0), side=96):
    corners = 40 + np.arange(count)[:, None] * step
    return np.stack([sample()[y : y + side, x : x + side] for y, x in corners]).astype("f4")


def gain(clean, noisy):
    return psnr(denoise(noisy, TOGETHER), clean) - psnr(denoise(noisy, APART), clean)


@pytest.mark.parametrize("step", [(0, 0), (2, 3), (7, -6)])
@pytest.mark.parametrize("noise", ["gaussian:sigma=25", "poisson:gain=8"])
def test_a_drifting_scene_gains(step, noise):
    clean = movie(step=step)
    assert gain(clean, degrade(clean, noise)) > 2


def test_bleaching_keeps_its_course_and_still_gains():
    clean = movie() * np.float32([1, 0.93, 0.86, 0.8, 0.74])[:, None, None]
    noisy = degrade(clean, "poisson:gain=4")
    assert denoise(noisy, TOGETHER).mean(axis=(1, 2)) == pytest.approx(
        clean.mean(axis=(1, 2)), rel=0.01
    )
    assert gain(clean, noisy) > 2


def test_parts_that_move_apart_are_followed():
    clean = np.concatenate([movie(step=(1, 0))[..., :64], movie(step=(-1, 0))[..., 32:]], axis=2)
    assert gain(clean, degrade(clean, "gaussian:sigma=15")) > 2


@pytest.mark.parametrize("text", [TOGETHER, "auto"])
def test_a_flash_keeps_its_height_and_stays_in_its_frame(text):
    clean, spot = movie(9), np.s_[:, 10:16, 70:76]
    flashed = clean.copy()
    flashed[4, *spot[1:]] += 80
    heights = (denoise(degrade(flashed, "gaussian:sigma=10"), text) - clean)[spot].mean(axis=(1, 2))
    assert heights[4] > 0.85 * 80
    assert np.abs(np.delete(heights, 4)).max() < 0.1 * 80


def test_a_moving_spot_leaves_no_trail():
    y, x = np.mgrid[:96, :96]
    spots = np.stack([60 * np.exp(-((y - 12) ** 2 + (x - 10 - 9 * t) ** 2) / 8) for t in range(9)])
    clean = movie(9) + spots.astype("f4")
    error = (denoise(degrade(clean, "gaussian:sigma=10"), TOGETHER) - clean)[4]
    elsewhere = np.delete(spots, 4, axis=0).max(axis=0) > 30
    assert abs(error[elsewhere].mean()) < 2
    assert error[spots[4] > 30].mean() > -8


def test_unrelated_and_repeated_planes_lose_nothing():
    names = ("camera", "astronaut", "coffee", "chart")
    clean = np.stack([sample(name)[64:160, 64:160] for name in names]).astype("f4")
    noisy = degrade(clean, "gaussian:sigma=25")
    for truth, stack in ((clean, noisy), (clean[[0] * 4], noisy[[0] * 4])):
        together, apart = (list(map(psnr, denoise(stack, t), truth)) for t in (TOGETHER, APART))
        assert np.subtract(together, apart).min() > -0.1


ON_A_STILL_SCENE = pytest.mark.xfail(
    strict=True, reason="1.0 dB worse than apart: what repeats is kept, as it may be fine detail"
)


@pytest.mark.parametrize("step", [pytest.param((0, 0), marks=ON_A_STILL_SCENE), (2, 3)])
def test_a_fixed_pattern_is_still_removed(step):
    clean = movie(step=step)
    pattern = degrade(clean[0] * 0, "gaussian:sigma=15", seed=1)
    assert gain(clean, degrade(clean + pattern, "gaussian:sigma=10")) > 0


@pytest.mark.parametrize("sigma", [4, 8])
def test_differences_find_grain_that_texture_hides(sigma):
    from skimage.data import gravel

    clean = np.stack([gravel()[:128, :128].astype("f4")] * 4)
    noisy = degrade(clean, f"blurred:sigma={sigma},across=1")
    together, alone = (estimate_noise(each).sd(128.0) for each in (noisy, noisy[0]))
    assert together == pytest.approx(sigma, rel=0.03)
    assert abs(together - sigma) < abs(alone - sigma) / 4


@pytest.mark.parametrize(
    ("text", "peer"),
    [
        ("median:depth=3", lambda a: ndimage.median_filter(a, 3, mode="nearest")),
        ("median:depth=5,window=5", lambda a: ndimage.median_filter(a, 5, mode="nearest")),
        ("mean:depth=3,window=5", lambda a: ndimage.uniform_filter(a, (3, 5, 5), mode="nearest")),
        ("gaussian:sigma=1,depth=9", lambda a: ndimage.gaussian_filter(a, 1, mode="nearest")),
        (
            "median+mean:depth=3,passes=2",
            lambda a: twice(ndimage.median_filter(a, (1, 3, 3), mode="nearest")),
        ),
    ],
)
def test_depth_matches_scipy(text, peer):
    noisy = degrade(movie(7, side=21), "gaussian:sigma=20")
    assert_allclose(denoise(noisy, text), peer(noisy), atol=1e-3)


def twice(volume):
    return ndimage.uniform_filter(
        ndimage.uniform_filter(volume, 3, mode="nearest"), 3, mode="nearest"
    )


def test_block_costs_against_a_slow_version():
    rng = np.random.default_rng(0)
    plane, padded = (
        rng.random((BLOCK, 2 * BLOCK), "f4"),
        rng.random((BLOCK + 2, 2 * BLOCK + 2), "f4"),
    )
    block_costs(plane, padded, costs := np.empty((1, 2, 3, 3), "f4"))
    for column, down, across in np.ndindex(2, 3, 3):
        steps = padded[down:, across:][:BLOCK, : 2 * BLOCK] - plane
        expected = np.square(steps[::2, column * BLOCK :][:, :BLOCK]).sum()
        assert costs[0, column, down, across] == pytest.approx(expected, rel=1e-5)


def lines(path, axes=None):
    with open_image(path, axes=axes) as file:
        return lines_of(file.headers, file.stack)


def test_which_planes_are_neighbours(tmp_path):
    path, planes = tmp_path / "a.tif", np.zeros((3, 2, 8, 8), "u1")
    for kind in ("imagej", "ome"):
        tifffile.imwrite(path, planes, metadata={"axes": "TCYX"}, **{kind: True})
        assert lines(path) == [[0, 2, 4], [1, 3, 5]]
    assert lines(path, "CZYX") == [[0, 1], [2, 3], [4, 5]]
    with tifffile.TiffWriter(path, ome=True) as file:
        for _ in range(2):
            file.write(planes[0], metadata={"axes": "ZYX"}, subifds=1)
            file.write(planes[0, :, ::2, ::2], subfiletype=1, photometric="minisblack")
    assert [len(line) for line in lines(path)] == [2, 2]
    tifffile.imwrite(path, planes.reshape(6, 8, 8), metadata=None)
    assert lines(path) == []  # the pages of a document
    assert lines(path, "TYX") == [list(range(6))]
    np.save(tmp_path / "a.npy", np.zeros((3, 20, 30)))
    assert lines(tmp_path / "a.npy") == []


def test_axes_in_python_and_for_an_array_file(cli, tmp_path):
    noisy = degrade(
        movie(4, side=32)[:, None] * np.float32([1, 0.2])[:, None, None], "poisson:gain=4"
    )
    both = denoise(noisy, TOGETHER, axes="TCYX")
    assert_array_equal(both[:, 1], denoise(noisy[:, 1], TOGETHER, axes="TYX"))
    np.save(tmp_path / "a.npy", cube := np.moveaxis(noisy.reshape(8, 32, 32).repeat(3, 0), 0, -1))
    cli("run", "a.npy", "--axes", "yxc", "-f", "mean")
    assert_array_equal(np.load(tmp_path / "denoised/a.npy"), denoise(cube, "mean", channel_axis=-1))
    assert "do not fit" in cli("run", "a.npy", "--axes", "TZCYX", status=1).stderr
    assert "axes cannot be" in cli("run", "a.npy", "--axes", "XYZ", status=2).stderr
    with pytest.raises(UsageError, match="do not fit"):
        denoise(noisy, axes="TYX")


@pytest.mark.parametrize("text", ["lee", TOGETHER])
def test_a_batch_and_python_agree_for_any_jobs(cli, tmp_path, text):
    np.save(tmp_path / "a.npy", noisy := degrade(movie(20, (1, 0), 48), "poisson:gain=3"))
    cli("run", "a.npy", "-f", text, "-j", 3)
    assert_array_equal(np.load(tmp_path / "denoised/a.npy"), denoise(noisy, text, jobs=1))


def test_neighbours_far_apart_in_the_file():
    noisy = degrade(movie(3, side=16)[:, None].repeat(40, axis=1), "gaussian:sigma=9")
    expected = ndimage.uniform_filter1d(noisy, 3, axis=0, mode="nearest")
    assert_allclose(denoise(noisy, "mean:window=1,depth=3", axes="TZYX"), expected, atol=1e-3)


def test_planes_apart_and_a_saved_config(cli, tmp_path):
    np.save(tmp_path / "a.npy", noisy := degrade(movie(side=48), "gaussian:sigma=20"))
    cli("run", "a.npy", "--effort", "fast", "--planes", "apart", "-o", "apart.npy")
    assert_array_equal(np.load(tmp_path / "apart.npy"), denoise(noisy, APART))
    done = cli("run", "a.npy", "-o", "b.npy", "--save-config", "b.toml", "--json")
    assert json.loads(done.stdout)["steps"][0]["steps"][-1]["depth"] == 9
    cli("run", "a.npy", "-o", "c.npy", "-c", "b.toml")
    assert (tmp_path / "b.npy").read_bytes() == (tmp_path / "c.npy").read_bytes()
    cli("run", "a.npy", "--planes", "apart", "-f", "median:depth=3", status=2)


def test_a_sequence_of_files_is_one_stack_in_natural_order(cli, tmp_path):
    noisy = degrade(movie(12, (1, 1), 48).astype("u1"), "gaussian:sigma=15")
    for number, plane in enumerate(noisy):
        write_image(tmp_path / f"in/t{number}_c1.png", plane)
        write_image(tmp_path / f"in/t{number}_c2.png", plane * 0 + 7)
    cli("run", "in", "--sequence", "--effort", "fast")
    results = [read_image(tmp_path / f"denoised/t{number}_c1.png").pixels for number in range(12)]
    assert_array_equal(results, denoise(noisy, TOGETHER))
    write_image(tmp_path / "in/t12_c1.png", noisy[0].astype("u2"))
    assert (
        "t12_c1.png: is 48x48 uint16"
        in cli("run", "in", "--sequence", "-o", "new", status=2).stderr
    )
    assert not (tmp_path / "new").exists()
    cli("run", "in", "--sequence", "--in-place", status=2)


def test_compare_uses_a_stacks_neighbours(cli, tmp_path):
    np.save(tmp_path / "a.npy", movie(side=48).astype("u1"))
    call = ("a.npy", "-f", APART, "-f", TOGETHER, "--format", "json")
    apart, together = json.loads(cli("compare", *call).stdout)
    assert together["psnr"] > apart["psnr"] + 2


def test_repeats_show_blotches_that_one_picture_takes_for_its_scene():
    noise = "model:constant=100,spectrum=6/5/3.6/2.7/2/1.5/1.4/0.6/0.25/0.25"
    clean = np.stack([sample("astronaut")[:192, :192].astype("f4")] * 4)
    noisy = degrade(clean, noise)
    together, alone = (estimate_noise(each).sd(128.0) for each in (noisy, noisy[0]))
    assert together == pytest.approx((noisy - clean).std(), rel=0.05)
    assert alone < 0.9 * together
