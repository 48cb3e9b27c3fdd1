"""Pages keep their text under `auto` and `despeck`, and lone specks go."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from denoise_cli import denoise, read_image, write_image


def page(size=14, top=None):
    """True for ink. The top may hold a `headline` or a black `block`, which dwarf the text."""
    sheet = Image.new("1", (40 * size, 30 * size))
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(size)
    for row in range(12 * size, 20 * size, 2 * size):
        draw.text((8, row), "Pay 1.50; it is due (i, j): naive . . . . 2", 1, font)
    if top == "headline":
        draw.text((8, 0), "Bill Passes", 1, ImageFont.load_default(7 * size))
    elif top == "block":
        draw.rectangle((0, 0, sheet.width, 10 * size), 1)
    return np.array(sheet)


@pytest.mark.parametrize("top", [None, "headline", "block"])
@pytest.mark.parametrize("size", [9, 14, 40])
@pytest.mark.parametrize("text", ["auto", "despeck"])
def test_a_clean_page_is_unchanged(text, size, top):
    scan = np.where(page(size, top), 0, 255).astype("u1")
    assert_array_equal(denoise(scan, text), scan)


def test_auto_leaves_specks_and_names_the_filter(cli, tmp_path):
    ink = page()
    ink[-20, 100] = True
    write_image(tmp_path / "a.png", ~ink)
    assert "left as it is (-f despeck" in cli("run", "a.png").stderr
    assert_array_equal(read_image(tmp_path / "denoised/a.png").pixels, ~ink)


@pytest.mark.parametrize("is_negative", [False, True])
def test_specks_go_and_full_stops_and_halftones_stay(is_negative):
    clean = page(30)
    clean[650:690:4, 10:200:4] = True
    free = ~ndimage.binary_dilation(clean, iterations=10)
    specks = free & (np.random.default_rng(0).random(clean.shape) < 0.003)
    result = denoise((clean | specks) ^ is_negative, "despeck") ^ is_negative
    assert result[specks].mean() < 0.1
    assert_array_equal(result[~specks], clean[~specks])


def test_a_pinhole_in_solid_black_goes_and_area_sets_the_largest_speck():
    clean = page(top="block")
    dirty = clean.copy()
    dirty[60:62, 60:62], dirty[360:365, 300:305] = False, True
    assert np.count_nonzero(denoise(dirty, "despeck") != clean) == 25
    assert_array_equal(denoise(dirty, "despeck:area=25")[300:], clean[300:])
    assert_array_equal(denoise(dirty, "despeck:area=0"), dirty)
