"""A colour space survives as a profile or as code points, or a warning says that it did not."""

import sys
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
from images.pictures import ICC, MEDIAN, convert, smooth, tool
from numpy.testing import assert_array_equal

from denoise_cli import Image, Metadata, read_image, write_image
from denoise_cli.images.formats.jpegxl import colours
from denoise_cli.images.formats.jpegxl.container import codestream_of
from denoise_cli.images.formats.jpegxl.header import Depth, read_header
from denoise_cli.images.image import CodePoints

P3, PQ = CodePoints(12, 13), CodePoints(9, 16)
DEEP = smooth().astype("u2") * 257


def tagged(path, pixels, **stated):
    write_image(path, Image.from_picture(pixels, Metadata(**stated)))
    return path


@pytest.mark.parametrize(
    ("points", "words"),
    [
        (None, b"sRGB primaries, sRGB transfer"),
        (P3, b"P3 primaries, sRGB"),
        (PQ, b"2100 primaries, PQ"),
    ],
)
def test_code_points_go_round_the_formats(tmp_path, points, words):
    first = convert(tagged(tmp_path / "a.png", DEEP, code_points=points), "b.jxl")
    second = convert(first, "c.jxl", MEDIAN)
    last = convert(convert(second, "d.avif", dtype="uint8"), "e.png")
    assert read_image(last).metadata.code_points == points
    assert words in tool("jxlinfo", second)


def test_a_format_without_code_points_says_so(tmp_path):
    convert(tagged(tmp_path / "a.jxl", DEEP, code_points=PQ), "b.tif", warns="colour space")


@pytest.mark.parametrize("maker", [b"APPL", b"MSFT", b"SUNW", b"SGI ", bytes(4)])
def test_a_deep_jpeg_xl_keeps_a_profile(tmp_path, maker):
    icc = ICC[:40] + maker + ICC[44:] + bytes(range(256)) * 20
    result = read_image(tagged(tmp_path / "a.jxl", DEEP, icc=icc))
    assert result.metadata.icc == icc
    assert_array_equal(result.pixels, DEEP)


def test_without_pylibjxl_a_profile_is_kept_and_only_lossy_coding_is_given_up(
    tmp_path, monkeypatch
):
    monkeypatch.setitem(sys.modules, "pylibjxl", None)
    source = tagged(tmp_path / "a.jxl", smooth(), icc=ICC)
    assert read_image(convert(source, quality=90, warns="without loss")).metadata.icc == ICC
    assert b"ICC profile" in tool("jxlinfo", source)


@pytest.mark.parametrize("pixels", [DEEP, DEEP[..., 0], np.dstack([DEEP, DEEP[..., 0]])])
def test_lossy_deep_srgb_is_still_srgb(tmp_path, pixels):
    result = read_image(convert(tagged(tmp_path / "a.png", pixels), "b.jxl", quality=98))
    assert result.metadata.code_points is None
    assert 0 < np.abs(result.pixels - pixels.astype(int)).mean() < 400


def test_the_lossy_coder_is_not_used_where_it_would_change_the_space(tmp_path):
    source = tagged(tmp_path / "a.png", DEEP, code_points=PQ)
    result = read_image(convert(source, "b.jxl", quality=90, warns="without loss"))
    assert result.metadata.code_points == PQ
    assert_array_equal(result.pixels, DEEP)


def lossy_with_profile(path, pixels, icc):
    """As cjxl writes it: coded from sRGB, with the profile only as the space to show it in."""
    coded = codestream_of(bytes(imagecodecs.jpegxl_encode(pixels, distance=0.1, lossless=False)))
    header = read_header(coded)
    stated = replace(header, depth=Depth(8), colours=colours.of_profile(pixels.ndim == 2), icc=icc)
    path.write_bytes(stated.coded() + coded[header.end :])
    return path


def test_a_lossy_file_keeps_its_profile_and_its_colours_beyond_srgb(tmp_path):
    pixels, icc = smooth() // 8 + np.array([40, 200, 40], "u1"), imagecodecs.cms_profile("adobergb")
    to_srgb = np.array([[1.3984, -0.3984, 0], [0, 1, 0], [0, -0.0429, 1.0429]])
    linear = ((pixels / 255) ** 2.2 @ to_srgb.T).astype("f4")
    assert linear[..., 0].max() < 0
    source = lossy_with_profile(tmp_path / "a.jxl", linear, icc)
    result = read_image(convert(source, filter=MEDIAN))
    assert result.metadata.icc == icc
    assert np.abs(result.pixels - pixels.astype(int)).mean() < 2


def test_a_lossy_grey_file_with_a_profile_is_not_taken_for_linear(tmp_path):
    grey, icc = smooth()[..., 0].copy(), imagecodecs.cms_profile("gray", gamma=1.8)
    linear = ((grey / 255) ** 1.8).astype("f4")
    result = read_image(lossy_with_profile(tmp_path / "a.jxl", linear, icc))
    assert result.metadata.icc == icc
    assert np.abs(result.pixels - grey.astype(int)).mean() < 2


def test_the_lossy_coder_keeps_a_profile_at_8_bits(tmp_path):
    pytest.importorskip("pylibjxl")
    result = read_image(convert(tagged(tmp_path / "a.png", smooth(), icc=ICC), "b.jxl", quality=95))
    assert result.metadata.icc == ICC
    assert 0 < np.abs(result.pixels - smooth().astype(int)).mean() < 2
