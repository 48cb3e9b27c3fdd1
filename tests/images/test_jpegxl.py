"""JPEG XL: extra channels, layers and boxes are kept, or the file is refused."""

import io
from dataclasses import replace

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
from images.pictures import ICC, MEDIAN, convert, noise, refusal, smooth, tool
from numpy.testing import assert_array_equal
from scipy.ndimage import median_filter

from denoise_cli import read_image
from denoise_cli.images import boxes
from denoise_cli.images.formats.jpegxl import bits
from denoise_cli.images.formats.jpegxl.container import codestream_of
from denoise_cli.images.formats.jpegxl.header import BAND, Depth, Extra, Size, read_header


def made(path, pixels, encoding=None, **changes):
    """libjxl's frames, behind a header with these changes."""
    coded = codestream_of(bytes(imagecodecs.jpegxl_encode(pixels, effort=2, **encoding or {})))
    header = read_header(coded)
    path.write_bytes(replace(header, **changes).coded() + coded[header.end :])
    return path


def header_of(path):
    return read_header(codestream_of(path.read_bytes()))


@pytest.mark.parametrize("count", [2, 3, 5])
def test_bands_stay_bands(tmp_path, count):
    bands = noise(count, 48, 64)
    extras = tuple(Extra(BAND, name=b"band %d" % at) for at in range(1, count))
    source = made(tmp_path / "a.jxl", bands, {"planar": True, "photometric": "gray"}, extras=extras)
    expected = median_filter(bands, (1, 3, 3), mode="nearest")
    as_tiff = convert(source, "b.tif", MEDIAN, warns="channel names")
    assert_array_equal(tifffile.imread(as_tiff), np.moveaxis(expected, 0, -1))
    output = convert(source, filter=MEDIAN)
    assert_array_equal(imagecodecs.jpegxl_decode(output.read_bytes()), expected)
    assert b"band 1" in tool("jxlinfo", "-v", output)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"extras": (Extra(4),)}, "a black channel (CMYK)"),
        ({"extras": (Extra(), Extra(1))}, "a depth channel"),
        ({"extras": (Extra(BAND),)}, "bands beside RGB or alpha"),
        ({"extras": (Extra(15),)}, "kind 15"),
        ({"extras": (Extra(), Extra())}, "other extra channels"),
        ({"extras": (Extra(depth=Depth(16)),)}, "alpha deeper than its colours"),
        ({"depth": Depth(24)}, "24-bit integers"),
        ({"depth": Depth(16, 8)}, "16-bit floats (8 for the exponent)"),
    ],
)
def test_what_the_decoder_would_drop_is_refused(tmp_path, changes, words):
    source = made(tmp_path / "a.jxl", noise(20, 24, 4), **changes)
    assert f"{words} is not supported" in refusal(source, filter=MEDIAN)


def test_layers_are_not_flattened(tmp_path):
    coded = codestream_of(made(source := tmp_path / "a.jxl", noise(20, 24, 3)).read_bytes())
    end = read_header(coded).end
    # A lossless frame that fills the picture, and is not the last.
    frame = "0" + "00" + "1" + "00" + "0" + "00" + "10" + "00" + "0" + "00" + "0"
    source.write_bytes(coded[:end] + bits.bytes_of(frame) + coded[end:])
    assert "with layers is not supported" in refusal(source)


def test_frames_that_only_help_the_coder_are_no_layers(tmp_path):
    letters = np.tile(np.pad(noise(6, 6, 3, top=1) * 255, ((5, 5), (5, 5), (0, 0))), (17, 17, 1))
    (source := tmp_path / "a.jxl").write_bytes(
        imagecodecs.jpegxl_encode(letters, effort=7, distance=1.0, lossless=False)
    )
    reader = bits.Reader(coded := codestream_of(source.read_bytes()), read_header(coded).end)
    assert (reader.take(), reader.take(2)) == (0, 2), "its first frame should hold patches"
    assert np.abs(read_image(source).pixels - letters.astype(int)).mean() < 3


def test_premultiplied_alpha_and_the_display_size_are_kept(tmp_path):
    pixels = np.dstack([noise(20, 24, 3, top=100), np.full((20, 24), 120, "u1")])
    stated = {"extras": (Extra(is_premultiplied=True),), "shown_size": Size(40, 48)}
    output = convert(made(tmp_path / "a.jxl", pixels, **stated), filter=MEDIAN)
    expected = median_filter(pixels, (3, 3, 1), mode="nearest")
    assert_array_equal(imagecodecs.jpegxl_decode(output.read_bytes()), expected)
    assert {name: getattr(header_of(output), name) for name in stated} == stated


def test_a_lossy_files_deeper_alpha_keeps_its_bits(tmp_path):
    pixels = np.dstack([smooth().astype("u2") * 257, 1 + noise(32, 48, dtype="u2") // 2])
    lossy = {"distance": 0.1, "lossless": False}
    whole = imagecodecs.jpegxl_decode(made(tmp_path / "a.jxl", pixels, lossy).read_bytes())
    source = made(tmp_path / "b.jxl", pixels, lossy, depth=Depth(8))
    assert_array_equal(read_image(convert(source, filter=MEDIAN)).pixels[..., 3], whole[..., 3])


def test_other_boxes_are_kept(tmp_path):
    others = [(b"jhgm", b"a gain map"), (b"jumb", b"claims"), (b"brob", b"mine and packed")]
    coded = bytes(imagecodecs.jpegxl_encode(noise(20, 24, 3), usecontainer=True))
    (source := tmp_path / "a.jxl").write_bytes(coded + boxes.joined(others))
    assert set(others) < set(boxes.split(convert(source, filter=MEDIAN).read_bytes()))
    convert(source, "b.png", warns="gain map, JUMBF, JPEG XL box mine")


def test_a_recompressed_jpeg_keeps_its_profile_segments_and_trailer(tmp_path):
    curve = (np.linspace(0, 1, 1024) ** 2.1 * 65535).astype("u2")
    tabled = imagecodecs.cms_profile(
        "rgb",
        whitepoint=(0.31, 0.33),
        primaries=(0.66, 0.33, 0.25, 0.65, 0.15, 0.06),
        transferfunction=curve,
    )
    for icc in (ICC, tabled):
        PIL.Image.fromarray(smooth()).save(
            jpeg := io.BytesIO(), "JPEG", comment=b"A. B.", icc_profile=icc
        )
        coded = imagecodecs.jpegxl_encode_jpeg(jpeg.getvalue() + b"a video", usecontainer=True)
        (source := tmp_path / "a.jxl").write_bytes(coded)
        found = dict(boxes.split((output := convert(source, filter=MEDIAN)).read_bytes()))
        assert found[b"jseg"] == b"\xff\xd8\xff\xfe\0\7A. B.\xff\xd9a video"
        assert b"jbrd" not in found
        assert header_of(output).icc == icc
