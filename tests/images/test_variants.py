"""Whatever an everyday format can hold is carried to the output, or refused as not supported."""

import io
import re
import struct
import zlib

import imagecodecs
import numpy as np
import PIL.Image
import png
import pytest
from images.pictures import MEDIAN, convert, frames, noise, refusal, smooth
from numpy.testing import assert_array_equal

from denoise_cli import read_image

PIXELS = noise(12, 16, 3)


def encoded(format, pixels=PIXELS, **options):
    stream = io.BytesIO()
    PIL.Image.fromarray(pixels).save(stream, format, **options)
    return stream.getvalue()


def saved(path, data):
    path.write_bytes(data)
    return path


def patched(data, at, new):
    return data[:at] + new + data[at + len(new) :]


def chunk(kind, data):
    return len(data).to_bytes(4) + kind + data + zlib.crc32(kind + data).to_bytes(4)


def bmp(bits, rows, coding=0, after_header=b"", size=40, width=4, height=2):
    fields = struct.pack("<IiiHHII16x", size, width, height, 1, bits, coding, len(rows))
    header = (fields + after_header).ljust(size, b"\0")
    return struct.pack("<2sI4xI", b"BM", 0, 14 + len(header)) + header + rows


def jpeg_with_frame(at, new):
    data = encoded("JPEG", subsampling=0)
    return patched(data, data.index(b"\xff\xc0") + at, new)


PNG, GIF = encoded("PNG"), encoded("GIF")
UNSUPPORTED = {
    "critical PNG chunk ABCD": ("png", PNG[:33] + chunk(b"ABCD", b"") + PNG[33:]),
    "CgBI": ("png", PNG[:8] + chunk(b"CgBI", bytes(4)) + PNG[8:]),
    "lossless JPEG": ("jpg", bytes(imagecodecs.jpeg8_encode(PIXELS, lossless=True))),
    "JPEG-LS": ("jpg", bytes(imagecodecs.jpegls_encode(PIXELS))),
    "hierarchical": ("jpg", jpeg_with_frame(1, b"\xc5")),
    "12-bit": ("jpg", jpeg_with_frame(4, b"\x0c")),
    "2 channels": ("jpg", jpeg_with_frame(9, b"\2")),
    "fraction": ("jpg", jpeg_with_frame(11, b"\x31\0\2\x21")),
    "plain text": ("gif", GIF[:-1] + b"!\1\x0c" + bytes(12) + b"\2hi\0;"),
    "wraps a JPEG or a PNG": ("bmp", bmp(0, PNG, coding=5)),
    "over 8 bits": ("bmp", bmp(32, bytes(32), 3, struct.pack("<3I", 1023 << 20, 1023 << 10, 1023))),
    "64 bits": ("bmp", bmp(64, bytes(64))),
    "OS/2": ("bmp", bmp(1, bytes(16), coding=3, size=64)),
    "16-bit SGI": ("sgi", encoded("SGI", bpc=2)),
    "colour-mapped SGI": ("sgi", patched(encoded("SGI"), 107, b"\1")),
    "4 x 8 bits": ("pcx", patched(encoded("PCX"), 65, b"\4")),
    "padding": ("pcx", patched(encoded("PCX"), 66, b"\x14")),
    "15 bits": ("tga", patched(encoded("TGA"), 16, b"\x0f")),
}


@pytest.mark.parametrize("cause", UNSUPPORTED)
def test_variants_that_are_not_supported(tmp_path, cause):
    suffix, data = UNSUPPORTED[cause]
    error = refusal(saved(tmp_path / f"a.{suffix}", data)).split(": ", 1)[1]
    assert re.search(f"{cause}.* not supported; ", error) and "damaged" not in error


@pytest.mark.parametrize("suffix", ["png", "gif", "webp", "bmp", "ppm"])
def test_data_after_the_picture(tmp_path, suffix):
    data = encoded(suffix.upper(), PIXELS // 128 * 255) + b"an archive"
    source = saved(tmp_path / f"a.{suffix}", data)
    assert convert(source, filter=MEDIAN).read_bytes().endswith(b"an archive")
    convert(source, "b.tif", warns="data after the picture")


def test_png_chunks_stay_on_their_side_of_the_pixels(tmp_path):
    early = [(b"cICP", b"\x09\x10\0\1"), (b"mDCV", bytes(24)), (b"cLLI", bytes(8))]
    early += [(b"oFFs", bytes(9)), (b"orNT", b"\1")]
    front = b"".join(chunk(*each) for each in early)
    data = PNG[:33] + front + PNG[33:-12] + chunk(b"prVW", b"late") + PNG[-12:]
    output = convert(saved(tmp_path / "a.png", data), filter=MEDIAN)
    chunks = list(png.Reader(bytes=output.read_bytes()).chunks())
    assert chunks[1:6] == early and chunks[6][0] == b"IDAT" and chunks[7] == (b"prVW", b"late")


def test_an_rgb_coded_jpeg_stays_so(tmp_path):
    source = saved(tmp_path / "a.jpg", encoded("JPEG", smooth(), keep_rgb=True, quality=95))
    with PIL.Image.open(convert(source, filter=MEDIAN)) as result:
        assert result.info["adobe_transform"] == 0
        assert np.abs(np.array(result) - smooth().astype(int)).mean() < 1


def test_cmyk_without_adobe_s_marker_does_not_gain_one(tmp_path):
    PIL.Image.fromarray(smooth()).convert("CMYK").save(source := tmp_path / "a.jpg")
    source.write_bytes(re.sub(rb"\xff\xee\0\x0eAdobe.{7}", b"", source.read_bytes(), flags=re.S))
    output = convert(source, filter=MEDIAN)
    assert b"Adobe" not in output.read_bytes()
    assert (
        np.abs(frames(output, "CMYK")[0][0] - frames(source, "CMYK")[0][0].astype(int)).mean() < 2
    )


def test_a_gif_keeps_its_screen_and_extensions_and_grows_to_its_frames(tmp_path):
    data = encoded("GIF", PIXELS // 128 * 255, loop=2)
    extension = b"!\xff\x0bOTHER APP10\2hi\0"
    data = patched(patched(data, 6, b"\4\0"), 11, b"\3\x71")[:-1] + extension + b";"
    output = convert(saved(tmp_path / "a.gif", data), filter=MEDIAN)
    assert output.read_bytes()[11:37] == data[11:37] and extension in output.read_bytes()
    with PIL.Image.open(output) as result:
        assert (result.size, result.info["loop"]) == ((16, 12), 2)


def test_a_webp_frame_keeps_its_own_chunks(tmp_path):
    second = PIL.Image.fromarray(PIXELS[::-1])
    data = encoded("WEBP", save_all=True, append_images=[second], lossless=True)
    at, extra = data.rindex(b"ANMF") + 4, b"NOTE\2\0\0\0hi"
    for place in (4, at):
        (size,) = struct.unpack_from("<I", data, place)
        data = patched(data, place, struct.pack("<I", size + len(extra)))
    output = convert(saved(tmp_path / "a.webp", data + extra), filter=MEDIAN)
    assert output.read_bytes().endswith(extra) and output.read_bytes().count(extra) == 1
    assert len(frames(output)) == 2


def test_bmp_bit_fields_depths_and_early_ends(tmp_path):
    levels = noise(2, 4, 4, top=15).astype(np.uint16)
    rows = (levels @ np.array([16, 1, 4096, 256])).astype("<u2")[::-1].tobytes()
    source = saved(tmp_path / "a.bmp", bmp(16, rows, 6, struct.pack("<4I", 240, 15, 61440, 3840)))
    assert_array_equal(frames(convert(source))[0][0], levels * 17)
    table = b"".join(bytes([0, 0, level, 0]) for level in (9, 8, 7, 6))
    saved(source, bmp(2, b"\x1b\0\0\0" * 2, after_header=table))
    assert read_image(source).pixels[0, :, 0].tolist() == [9, 8, 7, 6]
    saved(source, bmp(8, b"\2\1\0\1", coding=1, after_header=table))
    assert read_image(source).pixels[..., 0].tolist() == [[9, 9, 9, 9], [8, 8, 9, 9]]


def test_a_bmp_keeps_its_colour_space_and_fourth_byte(tmp_path):
    stored, space = noise(2, 4, 4), bytes(4) + bytes(range(1, 49))
    source = saved(tmp_path / "a.bmp", bmp(32, stored.tobytes(), 0, bytes(16) + space, size=108))
    output = convert(source, filter=MEDIAN).read_bytes()
    assert output[70:122] == space and output[-32:][3::4] == stored[..., 3].tobytes()
    convert(source, "b.png", warns="BMP colour space, an unlabelled fourth channel")


@pytest.mark.parametrize(
    ("suffix", "at", "field"),
    [("sgi", 24, b"a name"), ("qoi", 13, b"\0"), ("qoi", 13, b"\1"), ("pcx", 12, b",\1,\1")],
)
def test_small_formats_keep_their_header_s_fields(tmp_path, suffix, at, field):
    source = saved(tmp_path / f"a.{suffix}", patched(encoded(suffix.upper()), at, field))
    assert convert(source, filter=MEDIAN).read_bytes()[at:].startswith(field)


def test_a_tga_keeps_its_id_its_areas_and_its_kind_of_alpha(tmp_path):
    pixels = np.full((12, 16, 4), 100, np.uint8)
    pixels[5, 5, 0] = 0
    body = encoded("TGA", pixels, id_section=b"take 3", rle=True)[:-26]
    at = len(body)
    body += b"mine" + struct.pack("<HHII", 1, 9, at, 4) + b"\1\1" + bytes(4)
    body += struct.pack("<H484sIIB", 495, b"An author", at + 16, 0, 4)
    body += struct.pack("<II", at + 22, at + 4) + b"TRUEVISION-XFILE.\0"
    output = convert(saved(tmp_path / "a.tga", body), filter=MEDIAN)
    data = output.read_bytes()
    extension, developer = struct.unpack_from("<II", data, len(data) - 26)
    assert data[extension + 2 :].startswith(b"An author") and data[extension + 494] == 4
    assert data[struct.unpack_from("<I", data, developer + 4)[0] :].startswith(b"mine")
    assert data[struct.unpack_from("<I", data, extension + 486)[0] :].startswith(b"\1\1dddd")
    with PIL.Image.open(output) as result:
        assert result.info["id_section"] == b"take 3" and (np.array(result) == 100).all()
