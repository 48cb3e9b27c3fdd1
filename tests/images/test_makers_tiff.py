"""TIFFs whose metadata points into the file keep it, and kinds that are unknown are refused."""

import re
import struct

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
from images.pictures import MEDIAN, convert, noise, refusal, smooth
from numpy.testing import assert_array_equal
from scipy.ndimage import median_filter

from denoise_cli import read_image


def median(pixels):
    return median_filter(pixels, 3, mode="nearest", axes=(-2, -1))


class Builder:
    """A little-endian TIFF, laid out in the order of the calls."""

    def __init__(self):
        self.data, self.link = bytearray(b"II*\0" + bytes(4)), 4

    def add(self, data):
        start = len(self.data)
        self.data += data + bytes(len(data) % 2)
        return start

    def directory(self, tags):
        """Each tag is a list of LONGs, or its type, count and last field."""
        entries = []
        for code, value in sorted(tags.items()):
            if isinstance(value, list):
                packed = struct.pack(f"<{len(value)}I", *value)
                value = 4, len(value), self.add(packed) if value[1:] else value[0]
            entries.append(struct.pack("<HHII", code, *value))
        start = self.add(struct.pack("<H", len(entries)) + b"".join(entries) + bytes(4))
        struct.pack_into("<I", self.data, self.link, start)
        self.link = len(self.data) - 4

    def save(self, path):
        path.write_bytes(self.data)
        return path


def plain_tags(file, pixels):
    height, width = pixels.shape[-2:]
    size = height * width * pixels.itemsize
    tags = {256: width, 257: height, 258: 8 * pixels.itemsize, 259: 1, 262: 1, 278: height}
    tags |= {273: file.add(pixels.tobytes()), 279: size}
    return {code: [value] for code, value in tags.items()}


def lsm(path, pixels, compressed):
    """(Z, C, Y, X), with Zeiss's departures from TIFF, and time stamps right after a strip."""
    file, (depth, channels, height, width) = Builder(), pixels.shape
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    sizes = {"X": width, "Y": height, "Z": depth, "Channels": channels, "Time": 1}
    for axis, size in sizes.items():
        info[f"Dimension{axis}"] = size
    info["MagicNumber"], info["StructureSize"], info["VoxelSizeX"] = 67127628, info.nbytes, 2e-7
    for number, plane in enumerate(pixels):
        code = imagecodecs.lzw_encode if compressed else bytes
        strips = [file.add(bytes(code(each.tobytes()))) for each in plane]
        stamps = file.add(struct.pack("<iidd", 24, 2, 1.5, 2.5))
        tags = {254: [0], 256: [width], 257: [height], 259: [5 if compressed else 1], 262: [2]}
        tags |= {258: (3, channels, file.add(b"\x08\0" * channels)), 273: strips, 277: [channels]}
        tags |= {279: [height * width] * channels, 284: [2]}
        if number == 0:
            info["OffsetTimeStamps"] = stamps
            tags[34412] = 1, info.nbytes, file.add(info.tobytes())
        file.directory(tags)
        file.directory(plain_tags(file, noise(4, 4)) | {254: [1]})
    return file.save(path)


@pytest.mark.parametrize("channels", [2, 4])
@pytest.mark.parametrize("compressed", [False, True])
def test_an_lsm_stays_one(tmp_path, channels, compressed):
    source = lsm(tmp_path / "a.tif", pixels := noise(3, channels, 18, 20), compressed)
    with tifffile.TiffFile(convert(source, filter=MEDIAN)) as file:
        assert_array_equal(file.asarray(), median(pixels))
        assert file.series[0].axes == "ZCYX" and file.lsm_metadata["VoxelSizeX"] == 2e-7
        assert list(file.lsm_metadata["TimeStamps"]) == [1.5, 2.5]
    convert(source, compression=9, warns="Zeiss LSM data")


def test_strips_that_grow_move_to_the_end_and_leave_no_old_samples(tmp_path):
    pixels = np.zeros((2, 2, 18, 20), np.uint8)
    pixels[..., ::7, ::7] = 255
    source = lsm(tmp_path / "a.tif", pixels, compressed=True)
    output = convert(source, filter="dilate:window=3")
    with tifffile.TiffFile(output) as file:
        assert file.asarray().astype(bool).sum() == 4 * 8 * 8
        assert list(file.lsm_metadata["TimeStamps"]) == [1.5, 2.5]
    assert output.stat().st_size > source.stat().st_size
    assert bytes(imagecodecs.lzw_encode(pixels[0, 0].tobytes())) not in output.read_bytes()


def stk(path, pixels, compression=1):
    file = Builder()
    tags = plain_tags(file, pixels) | {259: [compression]}
    name = file.add(struct.pack("<I", 6) + b"cells\0")
    tags[33628] = 4, 1, file.add(struct.pack("<II", 7, name))
    planes = struct.pack("<6I", 1, 2, 2450000, 0, 2450000, 0) * len(pixels)
    tags[33629] = 5, len(pixels), file.add(planes)
    file.directory(tags)
    return file.save(path)


def test_an_stk_stays_one(tmp_path):
    source = stk(tmp_path / "a.tif", pixels := noise(3, 18, 20, dtype="uint16"))
    with tifffile.TiffFile(convert(source, filter=MEDIAN)) as file:
        assert_array_equal(file.asarray(), median(pixels))
        assert file.stk_metadata["Name"] == "cells" and file.series[0].axes == "ZYX"
    assert_array_equal(tifffile.imread(convert(source, dtype="float32", warns="STK")), pixels)
    assert "not supported" in refusal(stk(source, pixels, compression=5))


def with_pointer(path, pixels, **changes):
    file = Builder()
    tags = plain_tags(file, pixels) | {int(code[1:]): value for code, value in changes.items()}
    file.directory(tags | {33560: [file.add(b"SIS0" + bytes(60))]})
    return file.save(path)


def test_what_cannot_be_patched_is_refused_until_the_user_lets_it_go(tmp_path):
    source = with_pointer(tmp_path / "a.tif", noise(18, 20))
    assert tifffile.TiffFile(convert(source, filter=MEDIAN)).sis_metadata["name"] == ""
    source = with_pointer(source, noise(18, 20), t266=[2])
    assert re.search("SIS data .* not supported.*--compression", refusal(source, filter=MEDIAN))
    convert(source, filter=MEDIAN, compression=1, warns="Olympus SIS data")


def test_an_ome_description_follows_its_name_in_a_patched_file(tmp_path):
    text = b'<OME UUID="u"><UUID FileName="a.tif">u</UUID></OME>\0'
    file = Builder()
    file.add(struct.pack("<II", 54773648, 0))  # As Micro-Manager starts its files.
    file.directory(
        plain_tags(file, pixels := noise(18, 20)) | {270: (2, len(text), file.add(text))}
    )
    output = convert(file.save(tmp_path / "a.tif"), "longer.tif", MEDIAN)
    assert output.read_bytes()[8:16] == file.data[8:16]
    with PIL.Image.open(output) as result:
        assert 'FileName="longer.tif"' in result.tag_v2[270]
        assert_array_equal(result, median(pixels))


def test_a_maker_note_stays_where_its_offsets_expect(tmp_path):
    note, exif = b"\1\0a note with offsets", PIL.Image.Exif()
    exif[271], exif.get_ifd(34665)[37500] = "Canon", note
    PIL.Image.fromarray(smooth()).save(tmp_path / "a.jpg", exif=exif)
    converted = convert(tmp_path / "a.jpg", "b.tif")
    for path in (converted, convert(converted, filter=MEDIAN)):
        assert path.read_bytes().index(note) == exif.tobytes()[6:].index(note)
        assert path.read_bytes().count(note) <= 2
        with PIL.Image.open(path) as result:
            assert result.getexif().get_ifd(34665)[37500] == note
    convert(converted, "c.png", warns="maker note")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({262: [32845]}, "LOGLUV"),
        ({262: [32803]}, "camera raw"),
        ({262: [10]}, "ITULAB"),
        ({262: [6], 277: [3]}, "subsampled YCbCr"),
        ({258: [8, 16], 277: [2]}, "mixture"),
        ({339: [1, 2], 277: [2]}, "mixture"),
        ({258: [12], 339: [2]}, "12-bit signed"),
        ({259: [34661]}, "JBIG"),
        ({259: [12345]}, "12345"),
        ({259: [6]}, "old-style JPEG"),
        ({317: [9]}, "predictor"),
    ],
)
def test_kinds_that_are_not_supported(tmp_path, changes, cause):
    file = Builder()
    file.directory(plain_tags(file, noise(8, 8)) | changes)
    assert re.search(f"{cause}.* not supported; ", refusal(file.save(tmp_path / "a.tif")))


@pytest.mark.parametrize("inks", [2, 6])
def test_inks_that_are_not_cmyk_are_all_filtered_and_stay_inks(tmp_path, inks):
    file, pixels = Builder(), noise(inks, 18, 20)
    tags = plain_tags(file, pixels) | {262: [5], 277: [inks], 284: [2], 332: [2]}
    tags |= {273: [tags[273][0] + 360 * ink for ink in range(inks)], 279: [360] * inks}
    file.directory(tags)
    with tifffile.TiffFile(convert(file.save(tmp_path / "a.tif"), filter=MEDIAN)) as result:
        assert_array_equal(result.asarray(), median(pixels))
        assert result.pages[0].photometric == 5 and not result.pages[0].extrasamples


def coded(path, data, shape, changes):
    file = Builder()
    tags = plain_tags(file, noise(*shape)) | changes | {273: [file.add(data)], 279: [len(data)]}
    file.directory(tags)
    return file.save(path)


def test_a_fax_with_an_empty_run_reads_as_libtiff_reads_it(tmp_path):
    row = "001 0111 0000110111 001 0111 11 1"  # Two white, no black, two white, two black.
    bits = (row + "1" * 10 + "000000000001" * 2).replace(" ", "").ljust(64, "0")
    source = coded(tmp_path / "a.tif", int(bits, 2).to_bytes(8), (3, 8), {258: [1], 259: [4]})
    assert_array_equal(read_image(source).pixels, PIL.Image.open(source))


def test_a_last_strip_that_was_filled_up(tmp_path):
    file, pixels = Builder(), noise(16, 8)
    strips = [bytes(imagecodecs.zlib_encode(half.tobytes())) for half in np.split(pixels, 2)]
    places = {273: [file.add(each) for each in strips], 279: list(map(len, strips))}
    file.directory(plain_tags(file, pixels[:11]) | places | {259: [8], 278: [8]})
    assert_array_equal(read_image(file.save(tmp_path / "a.tif")).pixels, pixels[:11])


def test_lossless_colour_jpeg_in_a_tiff(tmp_path):
    pixels = noise(200, 300, 3)
    data = bytes(imagecodecs.jpeg8_encode(pixels, lossless=True))
    source = coded(tmp_path / "a.tif", data, (200, 300), {259: [7], 262: [2], 277: [3]})
    assert_array_equal(read_image(source).pixels, pixels)


def test_gdal_s_statistics_describe_the_output(tmp_path):
    names = ("MINIMUM", "MAXIMUM", "MEAN", "STDDEV")
    items = "".join(f'<Item name="STATISTICS_{name}" sample="0">1</Item>' for name in names)
    tags = [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>"), (42113, "s", 0, "0")]
    tifffile.imwrite(tmp_path / "a.tif", noise(18, 20, top=20), extratags=tags)
    with tifffile.TiffFile(convert(tmp_path / "a.tif", filter=MEDIAN)) as file:
        valid = file.asarray()[file.asarray() != 0]
        stated = map(float, re.findall(r">([\d.]+)<", file.pages[0].tags[42112].value))
    assert list(stated) == pytest.approx([valid.min(), valid.max(), valid.mean(), valid.std()])
