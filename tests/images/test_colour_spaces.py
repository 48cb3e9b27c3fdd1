"""A colour space survives as a profile or as code points, or a warning says that it did not."""

import sys
from dataclasses import replace
from types import SimpleNamespace

import imagecodecs
import numpy as np
import pi_heif
import pytest
from images.pictures import ICC, MEDIAN, convert, smooth, tool
from numpy.testing import assert_array_equal

from denoise_cli import DenoiseWarning, Image, Metadata, read_image, write_image
from denoise_cli.images.formats.jpegxl import colours
from denoise_cli.images.formats.jpegxl.header import codestream_of, read_header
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
    pytest.importorskip("pylibjxl")
    icc = ICC[:40] + maker + ICC[44:] + bytes(range(256)) * 20
    result = read_image(tagged(tmp_path / "a.jxl", DEEP, icc=icc))
    assert result.metadata.icc == icc
    assert_array_equal(result.pixels, DEEP)


def test_without_pylibjxl_a_profile_is_written_but_not_read(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylibjxl", None)
    convert(source := tagged(tmp_path / "a.jxl", DEEP, icc=ICC), "b.png", warns="needs pylibjxl")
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


def test_a_lossy_file_with_a_profile_is_not_taken_for_linear(tmp_path):
    coded = codestream_of(bytes(imagecodecs.jpegxl_encode(smooth(), distance=0.5, lossless=False)))
    header = read_header(coded)
    front = replace(header, colours=colours.of_profile(False)).coded(colours.coded_profile(ICC))
    (source := tmp_path / "a.jxl").write_bytes(front + coded[header.end :])
    with pytest.warns(DenoiseWarning, match="converted"):
        result = read_image(source)
    assert result.metadata.icc is None
    assert np.abs(result.pixels - smooth().astype(int)).mean() < 2


def test_a_heics_code_points_reach_the_png(tmp_path, monkeypatch):
    """No HEIC can be coded without the GPL, so the decoder's answer is made up."""

    class Decoded(SimpleNamespace):
        def __len__(self):
            return 1

        def __array__(self, **_):
            return DEEP.copy()

    codes = {"color_primaries": 9, "transfer_characteristics": 16}
    info = {"nclx_profile": codes, "bit_depth": 10}
    decoded = Decoded(info=info, size=(48, 32), premultiplied_alpha=False)
    monkeypatch.setattr(pi_heif, "open_heif", lambda *_, **__: decoded)
    (source := tmp_path / "a.heic").write_bytes(b"\0\0\0\x18ftypheic" + bytes(12))
    assert b"cICP\x09\x10\0\1" in convert(source, "b.png").read_bytes()
