"""Stripes are read where the picture is quiet, and bars, weaves and text are none."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageDraw, ImageFont
from scenes import sample

from denoise_cli import denoise
from denoise_cli.common.workers import Workers
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.stripes import shared_lines, stripe_sizes
from denoise_cli.pipeline.canvas import Canvas
from denoise_cli.planning.stripes_left import stripe_remarks

FAST = "auto:effort=fast"
FAINT = pytest.mark.xfail(strict=True, reason="93% stay: the cells hide them from the estimate")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def cells(rng):
    y, x = np.mgrid[:96, :128]
    places = rng.uniform(0, (96, 128), (12, 2))
    return 110 + sum(70 * np.exp(-((y - r) ** 2 + (x - c) ** 2) / 40) for r, c in places)


@pytest.mark.parametrize(
    ("sd", "most"), [(2.2, 0.35), (1, 0.5), pytest.param(0.5, 0.5, marks=FAINT)]
)
def test_columns_that_stay_in_every_frame_go(cli, tmp_path, rng, sd, most):
    clean, offsets = cells(rng), rng.normal(0, sd, 128)
    noisy = rng.normal(clean + offsets, 3.5, (16, 96, 128)).astype("f4")
    tifffile.imwrite(tmp_path / "a.ome.tif", noisy, metadata={"axes": "TYX"})
    cli("run", "a.ome.tif", "--effort", "fast", "--save-config", "c.toml")
    result = tifffile.imread(tmp_path / "denoised/a.ome.tif")
    assert (result - clean).mean(axis=(0, 1)).std() < most * offsets.std()
    assert "column_offsets" in (tmp_path / "c.toml").read_text()
    cli("run", "a.ome.tif", "-c", "c.toml", "-j", 2, "-o", "b.ome.tif")
    assert_array_equal(tifffile.imread(tmp_path / "b.ome.tif"), result)


def test_stripes_that_change_are_measured_in_each_frame(rng):
    clean, offsets = cells(rng), rng.normal(0, 6, (6, 96, 1))
    result = denoise(rng.normal(clean + offsets, 2, (6, 96, 128)), FAST, axes="TYX")
    assert (result - clean).mean(axis=2).std() < 0.35 * offsets.std()


@pytest.mark.parametrize("scale", [1, 2.0**-40])
def test_known_offsets_are_in_the_images_own_levels(scale):
    pixels = scale * np.array([[1.0, 5, 2]] * 4)
    known = "/".join(repr(scale * each) for each in (-1, 3, 0))
    result = denoise(pixels, f"destripe:column_offsets={known}")
    assert result / scale == pytest.approx(np.full((4, 3), 2))


def test_the_colours_of_a_mosaics_row_share_its_offset(rng):
    light = (sample("astronaut") * 1.0 + 20) * np.tile([[0.5, 1], [1, 0.7]], (128, 128))
    offsets = rng.normal(0, 6, (256, 1))
    noisy = rng.normal(light + offsets, np.sqrt(20 + light))
    assert (denoise(noisy, FAST) - light).mean(axis=1).std() < 0.4 * offsets.std()


def test_a_saturated_sky_does_not_hide_the_stripes_below_it(rng):
    offsets = rng.normal(0, 3, 200)
    noisy = rng.normal(100 + offsets, 6, (300, 200))
    noisy[:130] = 255
    removed = (noisy - denoise(noisy, "destripe:columns=3,rows=0"))[-1]
    assert (offsets - removed).std() < 0.4 * offsets.std()


def drawn(kind, rng):
    if kind == "barcode":
        return np.tile(np.repeat(np.arange(120) % 2 * 255.0, rng.integers(1, 4, 120)), (99, 1))
    if kind == "weave":
        return np.tile(rng.normal(128, 20, 11), (99, 20))
    # A code of one pixel a module, under a mask that favours some columns.
    return 255.0 * (rng.random((177, 177)) < rng.uniform(0.3, 0.7, 177))


@pytest.mark.parametrize("sd", [0, 15])
@pytest.mark.parametrize("kind", ["barcode", "weave", "code"])
def test_bars_weaves_and_codes_are_no_stripes(rng, kind, sd):
    plane = rng.normal(drawn(kind, rng), sd)[..., None]
    assert shared_lines(plane) > 5
    assert stripe_sizes([plane], None) == (0, 0)


@pytest.mark.parametrize("size", [8, 11, 16])
@pytest.mark.parametrize("is_table", [False, True])
def test_a_page_is_not_told_that_stripes_remain(rng, size, is_table):
    page, font = Image.new("L", (500, 500), 255), ImageFont.load_default(size)
    pen = ImageDraw.Draw(page)
    for top in range(0, 500, size + 3):
        words = ("".join(rng.choice(list("etaoinshrdlupgyT"), 5)) for _ in range(30))
        pen.text((0, top), " ".join(words), 0, font)
        if is_table:
            pen.line([0, top, 500, top], 0)
    pixels = rng.normal(np.array(page), 2)
    assert shared_lines(pixels.T[..., None]) > 0
    with Workers(1) as workers:
        assert not stripe_remarks(Canvas.of(pixels, None, True, workers), pixels, NoiseModel(4))
