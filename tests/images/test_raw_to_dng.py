"""What a DNG that we write holds besides its samples."""

import io
import struct

import numpy as np
import PIL.Image
import pytest
import rawpy
import tifffile
from images.pictures import MEDIAN, convert, exiftool, noise, refusal
from images.test_raw import DNG, LEVELS, by_site, lit, raw_file, samples_in, shot
from numpy.testing import assert_array_equal

from denoise_cli import read_image, write_image
from denoise_cli.images import exif, ifd
from denoise_cli.images.formats.raw.camera import camera_of
from denoise_cli.images.image import Image, Metadata

PRIVATE = "private tags"
CFA = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]


def raw_tags(path):
    with tifffile.TiffFile(path) as file:
        return {tag.name: tag.value for tag in file.pages.first.pages[0].tags}


def with_maker_notes(path):
    """Canon's kind, whose values lie at offsets from the start of the file."""
    data, dialect = path.read_bytes(), ifd.Dialect()
    first = dialect.read(io.BytesIO(data), struct.unpack_from("<I", data, 4)[0], [])[0]
    start = len(data) + len(data) % 2
    first |= {271: ifd.text_tag(b"Canon"), 272: ifd.text_tag(b"Canon EOS")}

    def packed(offset):
        notes = dialect.pack({9: ifd.text_tag(b"The owner's name")}, offset)
        return dialect.pack(first | {34665: {37500: ifd.Tag(ifd.UNDEFINED, notes)}}, start), notes

    table, notes = packed(0)
    table = packed(start + table.index(notes))[0]
    path.write_bytes(dialect.header(start) + data[8:].ljust(start - 8, b"\0") + table)
    return path


@pytest.mark.parametrize("kind", ["nef", "dng", "dng with its samples first"])
def test_the_preview_is_of_the_filtered_picture(tmp_path, kind):
    samples, source, old = shot(lit()), tmp_path / f"a.{kind[:3]}", noise(8, 8, 3)
    samples[8::16, 8::16] = samples[8::16, 9::16] = 16383
    if kind == "dng with its samples first":
        tags = [*DNG, *LEVELS, *CFA]
        tifffile.imwrite(source, samples, photometric="cfa", extratags=tags, metadata=None)
    else:
        raw_file(source, samples, tags=[(274, "H", 1, 1), *(DNG + LEVELS if kind == "dng" else ())])
    output = convert(source, "b.dng", MEDIAN, warns=PRIVATE if kind == "nef" else None)
    with rawpy.imread(str(output)) as raw:
        preview = np.array(PIL.Image.open(io.BytesIO(raw.extract_thumb().data)))
    picture = read_image(convert(source, "b.tif", MEDIAN)).pixels / 257
    difference = np.abs(preview - picture.reshape(48, 2, -1, 2, 3).mean(axis=(1, 3)))
    assert difference.mean() < 4 and difference[4::8, 4::8].max() < 20
    assert old.tobytes() not in output.read_bytes()
    assert output.stat().st_size < 0.7 * samples.nbytes


@pytest.mark.parametrize("width", [32, 64, 250, 512])
def test_tiles_fit_any_width(tmp_path, width):
    samples = noise(34, width, dtype="u2", top=16383)
    output = convert(raw_file(tmp_path / "a.dng", samples), "b.dng", MEDIAN)
    assert_array_equal(samples_in(output), by_site(samples, 2))


@pytest.mark.parametrize(
    ("model", "clipped_at", "white"),
    [("Canon EOS 30D", None, 3398), ("Canon EOS 20D", None, 4095), ("Canon EOS 20D", 3600, 3600)],
)
def test_the_white_level_is_where_the_sensor_saturates(tmp_path, model, clipped_at, white):
    samples = shot(2 * lit())
    if clipped_at:
        samples[:20, :20] = clipped_at
    camera = [(271, "s", 0, "Canon"), (272, "s", 0, model)]
    source = raw_file(tmp_path / "a.cr2", samples, tags=camera, bitspersample=12)
    assert raw_tags(convert(source, "b.dng", MEDIAN, warns=PRIVATE))["WhiteLevel"] == white


def test_the_noise_tags_describe_the_output(tmp_path):
    clean, span = lit(), 16383 - 512
    own = [(51041, "d", 2, (8 / span, 4 / span**2)), (50935, "2I", 1, (0, 1))]
    output = convert(raw_file(tmp_path / "a.dng", shot(clean), own=own), "b.dng", "lee")
    left = np.var(samples_in(output) - clean) / np.var(shot(clean) - clean)
    tags = raw_tags(output)
    assert left < 0.5 and 0.5 * left < tags["NoiseProfile"][0] * span / 8 < 1.5 * left
    assert 0.3 < np.divide(*tags["NoiseReductionApplied"]) < 1


@pytest.mark.parametrize("suffix", ["cr2", "dng"])
def test_maker_notes_stay_readable(tmp_path, suffix):
    tags = DNG + LEVELS if suffix == "dng" else ()
    source = with_maker_notes(raw_file(tmp_path / f"a.{suffix}", shot(lit()), tags=tags))
    first = convert(source, "b.dng", MEDIAN, warns=PRIVATE if suffix == "cr2" else None)
    outputs = [first, convert(first, "c.dng", MEDIAN), convert(source, "d.tif", MEDIAN)]
    found = exiftool(tmp_path)
    assert {found[each.name]["Canon:OwnerName"] for each in outputs} == {"The owner's name"}


def test_the_records_of_a_crw_become_exif_and_maker_notes(tmp_path):
    def heap(records):
        body, table = b"", struct.pack("<H", len(records))
        for code, value in records.items():
            table += struct.pack("<HII", code, len(value), len(body))
            body += value
        return body + table + struct.pack("<I", len(body))

    inner = heap({0x080A: b"Canon\0Canon EOS D30\0", 0x0810: b"The owner's name".ljust(32, b"\0")})
    data = b"II\x0e\0\0\0HEAPCCDR" + heap({0x2005: b"samples", 0x300A: inner})
    with rawpy.imread(str(raw_file(tmp_path / "a.nef", shot(lit()), tags=()))) as raw:
        camera = camera_of(data, raw)
    packed = exif.build("<", camera.tags)
    assert not camera.lost and b"samples" not in packed
    write_image(tmp_path / "b.tif", Image.from_array(noise(8, 8), Metadata(exif=packed)))
    found = exiftool(tmp_path)["b.tif"]
    assert found["IFD0:Model"] == "Canon EOS D30"
    assert found["CanonRaw:OwnerName"] == "The owner's name"


def test_xmp_is_carried_and_says_that_a_developed_picture_is_upright(tmp_path):
    xmp = b'<rdf:Description tiff:Orientation="6" xmp:Rating="5"/>'
    source = raw_file(tmp_path / "a.nef", shot(lit()), tags=[(700, "B", len(xmp), xmp)])
    assert xmp in convert(source, "b.dng", MEDIAN, warns=PRIVATE).read_bytes()
    assert read_image(convert(source, "b.tif")).metadata.xmp == xmp.replace(b"6", b"1")


def with_another_picture(path, kind, pixels):
    with tifffile.TiffWriter(path) as file:
        tags = [*DNG, *LEVELS, *CFA]
        file.write(shot(lit()), photometric="cfa", extratags=tags, subifds=1, metadata=None)
        file.write(pixels, subfiletype=1, metadata=None)
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages.first.pages[0].tags[254].overwrite(kind)
    return path


@pytest.mark.parametrize(("kind", "name"), [(8, "depth map"), (0x10004, "semantic masks")])
def test_other_pictures_stay_in_a_dng_and_are_named_when_it_is_developed(tmp_path, kind, name):
    source = with_another_picture(tmp_path / "a.dng", kind, noise(24, 24))
    with tifffile.TiffFile(convert(source, "b.dng", MEDIAN)) as file:
        (kept,) = (page for page in file.pages.first.pages if page.subfiletype == kind)
        assert_array_equal(kept.asarray(), noise(24, 24))
    convert(source, "b.tif", MEDIAN, warns=name)


def test_an_enhanced_picture_is_not_left_to_hide_the_filtered_one(tmp_path):
    source = with_another_picture(tmp_path / "a.dng", 16, noise(24, 24, 3))
    assert "enhanced picture is not supported" in refusal(source, filter=MEDIAN)
