"""JPEG 2000: the header says what the components mean, and its boxes survive."""

import struct

import imagecodecs
import numpy as np
import PIL.Image
import pytest
from images.pictures import MEDIAN, convert, noise, refusal, smooth
from numpy.testing import assert_array_equal
from scipy.ndimage import median_filter

from denoise_cli import read_image
from denoise_cli.images import boxes
from denoise_cli.images.formats.jpeg2000.codestream import with_comments
from denoise_cli.images.image import ALPHA, PREMULTIPLIED_ALPHA, Space

FIRST_COMPONENT = 42
"""Where its depth and its two steps lie in a codestream."""


def median(pixels):
    return median_filter(pixels, 3, mode="nearest", axes=(0, 1))


def coded(pixels, **layout):
    options = {"codecformat": "j2k", "planar": False, "reversible": True, "mct": False}
    return bytes(imagecodecs.jpeg2k_encode(pixels.copy(), 0, **options, **layout))


def jp2(path, code, space, header=(), others=()):
    width, height, count, depth = struct.unpack_from(">8xII24xHB", code)
    size = (b"ihdr", struct.pack(">IIHBBxx", height, width, count, depth, 7))
    header = boxes.joined([size, (b"colr", struct.pack(">B2xI", 1, space)), *header])
    front = [(b"jP  ", b"\r\n\x87\n"), (b"ftyp", b"jpx \0\0\0\0jp2 jpx "), (b"jp2h", header)]
    path.write_bytes(boxes.joined([*front, *others, (b"jp2c", code)]))
    return path


def roles(*listed):
    rows = (struct.pack(">3H", at, *role) for at, role in enumerate(listed))
    return (b"cdef", len(listed).to_bytes(2) + b"".join(rows))


def header_of(path):
    return dict(boxes.split(dict(boxes.split(path.read_bytes()))[b"jp2h"]))


@pytest.mark.parametrize(
    ("count", "number", "header", "space", "extras"),
    [
        (4, 12, [], Space.CMYK, ()),
        (3, 21, [], Space.RGB, ()),
        (3, 17, [], Space.BANDS, ()),
        (6, 17, [], Space.BANDS, ()),
        (4, 16, [roles((0, 1), (0, 2), (0, 3), (65535, 65535))], Space.BANDS, ()),
        (3, 17, [roles((0, 1), (65535, 65535), (1, 0))], Space.BANDS, (ALPHA,)),
        (2, 17, [roles((0, 1), (2, 0))], Space.GREY, (PREMULTIPLIED_ALPHA,)),
    ],
)
def test_the_meaning_of_each_channel_is_kept(tmp_path, count, number, header, space, extras):
    pixels = noise(20, 24, count, top=100)
    if extras:
        pixels[..., -1] = 120
    source = jp2(tmp_path / "a.jp2", coded(pixels), number, header)
    result = read_image(output := convert(source, filter=MEDIAN))
    assert (result.space, result.extras) == (space, extras)
    assert_array_equal(result.pixels, median(pixels))
    assert header_of(output) == header_of(source)


def test_channels_are_put_in_their_stated_order(tmp_path):
    pixels = noise(20, 24, 4) | 1
    header = [roles((1, 0), (0, 3), (0, 2), (0, 1))]
    output = convert(jp2(tmp_path / "a.jp2", coded(pixels[..., ::-1]), 16, header), filter=MEDIAN)
    expected = np.dstack([median(pixels[..., :3]), pixels[..., 3]])
    assert_array_equal(imagecodecs.jpeg2k_decode(output.read_bytes()), expected)


def test_a_palette_has_a_depth_of_its_own(tmp_path):
    indices, table = noise(20, 24, top=199), noise(200, 3, dtype="u2", top=4095)
    header = [
        (b"pclr", struct.pack(">H4B", 200, 3, 11, 11, 11) + table.astype(">u2").tobytes()),
        (b"cmap", b"".join(struct.pack(">HBB", 0, 1, column) for column in range(3))),
    ]
    image = read_image(jp2(tmp_path / "a.jp2", coded(indices), 16, header))
    assert_array_equal(image.pixels, table[indices])
    assert image.white == 4095


def test_sycc_becomes_rgb(tmp_path):
    ycc = np.array(PIL.Image.fromarray(smooth()).convert("YCbCr"))
    output = convert(jp2(tmp_path / "a.jp2", coded(ycc), 18), filter=MEDIAN)
    rgb = imagecodecs.jpeg2k_decode(output.read_bytes())
    assert np.abs(rgb - median(smooth()).astype(int)).max() <= 3


@pytest.mark.parametrize("name", ["a.jp2", "misnamed.j2k"])
def test_boxes_comments_and_a_signed_depth_are_kept(tmp_path, name):
    pixels = (noise(20, 24, dtype="u2", top=4095) - 2048).astype("i2")
    code = with_comments(coded(pixels, bitspersample=12), [b"\0\1Flight 7"])
    others = [(b"uuid", bytes(16) + b"GeoTIFF"), (b"asoc", b"GML"), (b"xml ", b"<a/>")]
    header = [(b"res ", boxes.joined([(b"resc", bytes(range(10)))]))]
    source = jp2(tmp_path / name, code, 17, header, others)
    old, new = (boxes.split(path.read_bytes()) for path in (source, convert(source, filter=MEDIAN)))
    assert new[:-1] == old[:-1]
    assert b"Flight 7" in new[-1][1]
    assert_array_equal(imagecodecs.jpeg2k_decode(new[-1][1]), median(pixels))


def test_what_is_not_understood_is_refused(tmp_path):
    def changed(at, value):
        return code[:at] + value + code[at + len(value) :]

    code, path = coded(noise(20, 24, 3)), tmp_path / "a.jp2"
    for words, *contents in (
        ("unequal depth", changed(FIRST_COMPONENT + 3, b"\3"), 16),
        ("subsampled components", changed(FIRST_COMPONENT + 4, b"\2\2\7\2\2"), 16),
        ("Part 2", changed(6, b"\x80\x20"), 16),
        ("colour space 14", code, 14),
        ("several alpha channels", code, 17, [roles((0, 1), (1, 0), (1, 0))]),
        ("layers or frames", code, 16, [], [(b"jp2c", code)]),
    ):
        assert f"{words} is not supported" in refusal(jp2(path, *contents))


def test_classes_keep_their_indices_in_a_format_with_a_palette(tmp_path):
    indices = noise(5, 6, top=3).repeat(4, 0).repeat(4, 1)
    header = [
        (b"pclr", struct.pack(">H4B", 4, 3, 7, 7, 7) + noise(4, 3).tobytes()),
        (b"cmap", b"".join(struct.pack(">HBB", 0, 1, column) for column in range(3))),
    ]
    with PIL.Image.open(
        convert(jp2(tmp_path / "a.jp2", coded(indices), 16, header), "b.png")
    ) as new:
        assert_array_equal(new, indices)
