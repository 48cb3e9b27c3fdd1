"""AVIF and HEIC: the items beside the picture survive, or the file is refused."""

import struct

import imagecodecs
import numpy as np
import pi_heif
import PIL.Image
import png
import pytest
import tifffile
from images.hevc import SIDE, hevc
from images.pictures import MEDIAN, convert, noise, refusal
from numpy.testing import assert_array_equal
from PIL import ImageOps
from scipy.ndimage import median_filter

from denoise_cli import Image, Metadata, read_image, write_image
from denoise_cli.images import exif
from denoise_cli.images.heif.items import File, Group, Item, Link, Property
from denoise_cli.images.heif.packing import packed
from denoise_cli.images.heif.parsing import parse
from denoise_cli.images.ifd import SHORT, Dialect
from denoise_cli.images.image import CodePoints

PIXELS = noise(64, 66, 3)
DEPTH = Property(b"auxC", bytes(4) + b"urn:mpeg:mpegB:cicp:systems:auxiliary:depth\0")
APPLES_GAIN = Property(b"auxC", bytes(4) + b"urn:com:apple:photo:2020:aux:hdrgainmap\0")
GAIN_NUMBERS = bytes(5) + b"\x40" + struct.pack(">14I", 0, 1, 2, 1, 0, 1, 2, 1, 1, 1, 0, 1, 0, 1)


def median(pixels):
    return median_filter(pixels, 3, mode="nearest", axes=(0, 1))


def size(height, width):
    return Property(b"ispe", struct.pack(">4xII", width, height))


def av1(pixels, *properties, **colours):
    file = parse(bytes(imagecodecs.avif_encode(pixels.copy(), speed=10, **colours)), "AVIF")
    file.items[1].properties += properties
    return file.items[1]


def saved(path, items, links=(), **others):
    brands = b"avif\0\0\0\0avifmif1miaf" if path.suffix == ".avif" else b"heic\0\0\0\0heicmif1"
    if any(item.kind == b"tmap" for item in items):
        brands += b"tmap"
    links = [Link(kind, source, targets) for kind, source, *targets in links]
    path.write_bytes(packed(File(brands, 1, dict(enumerate(items, 1)), links, **others)))
    return path


def test_an_avif_keeps_its_gain_map_depth_properties_and_video(tmp_path):
    light, gains = Property(b"clli", b"\3\xe8\0\xc8"), av1(noise(16, 16))
    gains.is_hidden = True
    source = saved(
        tmp_path / "a.avif",
        [
            av1(PIXELS, light),
            Item(b"tmap", GAIN_NUMBERS, [size(64, 66)]),
            gains,
            av1(noise(16, 16, seed=1), DEPTH),
        ],
        [(b"dimg", 2, 1, 3), (b"auxl", 4, 1)],
        groups=[Group(b"altr", (5).to_bytes(8), (2, 1), b"", [])],
        outer_boxes=[(b"mpvd", b"a video")],
    )
    output = convert(source, filter=MEDIAN)
    assert_array_equal(imagecodecs.avif_decode(output.read_bytes()), median(PIXELS))
    old, new = (parse(path.read_bytes(), "AVIF") for path in (source, output))
    assert light in new.items[1].properties
    new.items[1] = old.items[1]
    assert new == old
    convert(source, "b.png", warns="HDR light levels, gain map, depth map, video")


def test_a_grid_is_one_picture_and_further_pictures_are_filtered_too(tmp_path):
    whole = noise(64, 128, 3)
    tiles = [av1(half) for half in np.hsplit(whole, 2)]
    grid = Item(b"grid", struct.pack(">3xBHH", 1, 128, 64), [size(64, 128)])
    source = saved(tmp_path / "a.avif", [grid, *tiles, av1(PIXELS)], [(b"dimg", 1, 2, 3)])
    output = convert(source, filter=MEDIAN)
    assert list(parse(output.read_bytes(), "AVIF").items) == [1, 4]
    assert_array_equal(imagecodecs.avif_decode(output.read_bytes()), median(whole))
    assert_array_equal(read_image(output, 1).pixels, median(PIXELS))


def test_a_crop_is_applied_and_what_it_hides_is_kept(tmp_path):
    crop = Property(b"clap", struct.pack(">8i", 20, 1, 30, 1, -13, 1, 3, 1), True)
    source = saved(tmp_path / "a.avif", [av1(PIXELS, crop)])
    assert_array_equal(read_image(convert(source, "b.png")).pixels, PIXELS[20:50, 10:30])
    output, expected = convert(source, filter=MEDIAN), PIXELS.copy()
    expected[20:50, 10:30] = median(PIXELS[20:50, 10:30])
    assert_array_equal(imagecodecs.avif_decode(output.read_bytes()), expected)
    assert crop in parse(output.read_bytes(), "AVIF").items[1].properties


@pytest.mark.parametrize("axis", [None, 0, 1])
@pytest.mark.parametrize("turns", range(4))
def test_turns_and_mirrors_reach_other_formats_and_come_back(tmp_path, turns, axis):
    pixels = noise(8, 10, 3)
    properties, expected = [Property(b"irot", bytes([turns]), True)], np.rot90(pixels, turns)
    if axis is not None:
        properties.append(Property(b"imir", bytes([axis]), True))
        expected = np.flip(expected, axis)
    as_png = convert(saved(tmp_path / "a.avif", [av1(pixels, *properties)]), "b.png")
    for path in (as_png, convert(as_png, "c.avif")):
        with PIL.Image.open(path) as picture:
            assert_array_equal(ImageOps.exif_transpose(picture), expected)


def test_the_containers_orientation_outranks_exifs(tmp_path):
    tags = exif.build("<", {exif.ORIENTATION: Dialect().tag(SHORT, 6)})
    source = saved(
        tmp_path / "a.avif", [av1(PIXELS), Item(b"Exif", bytes(4) + tags)], [(b"cdsc", 2, 1)]
    )
    assert exif.orientation(read_image(source).metadata.exif) == 1


@pytest.mark.parametrize("frames", [1, 2])
def test_a_colour_space_that_only_the_coding_states_is_believed(tmp_path, frames):
    """A sequence has the longer form of AV1's header."""
    pixels = np.stack([PIXELS] * frames).squeeze()
    coded = bytes(imagecodecs.avif_encode(pixels, speed=10, primaries=9, transfer=16))
    item = parse(coded.replace(b"moov", b"free"), "AVIF").items[1]
    item.properties = [each for each in item.properties if each.kind != b"colr"]
    output = convert(saved(tmp_path / "a.avif", [item]), filter=MEDIAN)
    assert read_image(output).metadata.code_points == CodePoints(9, 16)


def test_alpha_is_written_once_and_turns_with_its_picture(tmp_path):
    tags = exif.build("<", {exif.ORIENTATION: Dialect().tag(SHORT, 6)})
    pixels = np.dstack([PIXELS, noise(64, 66) | 1])
    write_image(source := tmp_path / "a.avif", Image.from_picture(pixels, Metadata(exif=tags)))
    output = convert(source, filter=MEDIAN)
    assert_array_equal(imagecodecs.avif_decode(output.read_bytes())[..., 3], pixels[..., 3])
    coded = [
        each for each in parse(output.read_bytes(), "AVIF").items.values() if each.kind == b"av01"
    ]
    assert [each.find(b"irot") for each in coded] == [b"\3"] * 2


@pytest.mark.parametrize(("suffix", "coded"), [(".avif", av1), (".heic", hevc)])
def test_what_is_not_understood_is_refused(tmp_path, suffix, coded):
    grey, path = noise(SIDE, SIDE), tmp_path / f"a{suffix}"
    derived = Item(b"sato", b"\0", [size(SIDE, SIDE)])
    grid = Item(b"grid", struct.pack(">3xBHH", 1, 2 * SIDE, SIDE), [size(SIDE, 2 * SIDE)])
    for words, items, others in (
        ("essential property abcd", [coded(grey, Property(b"abcd", b"", True))], {}),
        ("type sato", [coded(grey), derived], {"links": [(b"dimg", 2, 1)]}),
        ("used twice", [grid, coded(grey)], {"links": [(b"dimg", 1, 2, 2)]}),
        ("predicted", [coded(grey), coded(grey)], {"links": [(b"pred", 2, 1)]}),
        ("animated", [coded(grey)], {"outer_boxes": [(b"moov", b"")]}),
    ):
        error = refusal(saved(path, items, **others), "b.png")
        assert words in error and "is not supported" in error


def test_a_heics_gain_and_depth_maps_travel_in_the_png(tmp_path):
    grey, maps = noise(SIDE, SIDE), [noise(SIDE, SIDE, seed=seed) for seed in (1, 2, 3)]
    source = saved(
        tmp_path / "a.heic",
        [
            hevc(grey),
            hevc(maps[0], APPLES_GAIN),
            hevc(maps[1], DEPTH),
            hevc(maps[2]),
            Item(b"tmap", GAIN_NUMBERS, [size(SIDE, SIDE)]),
            hevc(grey),
        ],
        [(b"auxl", 2, 1), (b"auxl", 3, 1), (b"dimg", 5, 1, 4), (b"thmb", 6, 1)],
        outer_boxes=[(b"mpvd", b"a video")],
    )
    output = convert(source, "b.png", MEDIAN)
    assert_array_equal(np.atleast_3d(read_image(output).pixels)[..., 0], median(grey))
    for path in (output, convert(output, "c.png", MEDIAN)):
        rest = dict(png.Reader(bytes=path.read_bytes()).chunks())[b"heIf"]
        shown = [np.atleast_3d(np.array(each))[..., 0] for each in pi_heif.open_heif(rest)]
        assert_array_equal(shown, maps)
        assert GAIN_NUMBERS in rest and b"a video" in rest and grey.tobytes() not in rest
    convert(source, "d.tif", warns="gain map, depth map, video")


def test_a_heics_code_points_and_pixel_shape_reach_the_png(tmp_path):
    codes = Property(b"colr", b"nclx" + struct.pack(">HHHB", 9, 16, 9, 0x80))
    wide = Property(b"pasp", struct.pack(">II", 4, 3))
    output = convert(saved(tmp_path / "a.heic", [hevc(noise(SIDE, SIDE), codes, wide)]), "b.png")
    found = dict(png.Reader(bytes=output.read_bytes()).chunks())
    assert (found[b"cICP"], found[b"pHYs"]) == (b"\x09\x10\0\1", struct.pack(">IIB", 3, 4, 0))


def test_a_heic_of_several_pictures_needs_a_format_with_pages(tmp_path):
    pictures = [noise(SIDE, SIDE, seed=seed) for seed in (0, 1)]
    source = saved(tmp_path / "a.heic", [hevc(each) for each in pictures])
    assert "use --to tiff" in refusal(source, "b.png")
    with tifffile.TiffFile(convert(source, "b.tif", MEDIAN)) as file:
        for page, pixels in zip(file.pages, pictures, strict=True):
            assert_array_equal(np.atleast_3d(page.asarray())[..., 0], median(pixels))


@pytest.mark.parametrize("start", [b"\0\0\0\x08ftyp\0\0\0\x08moov", b"a maker's records"])
def test_what_a_phone_appends_is_kept(tmp_path, start):
    trailer = start + bytes(range(256)) * 16_000
    source = saved(tmp_path / "a.avif", [av1(PIXELS)], trailer=trailer)
    assert convert(source, filter=MEDIAN).read_bytes().endswith(trailer)
    source = saved(tmp_path / "a.heic", [hevc(noise(SIDE, SIDE))], trailer=trailer)
    found = png.Reader(bytes=convert(source, "b.png").read_bytes()).chunks()
    first, second = (data for kind, data in found if kind == b"heIf")
    assert (first + second).endswith(trailer)
