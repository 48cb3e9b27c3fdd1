"""A developed raw file is as bright as its camera shows it, and as its tags say."""

import struct

import numpy as np
import pytest
import tifffile
from images.pictures import MEDIAN, convert, noise, refusal
from images.test_raw import BAYER, DNG, LEVELS, X_TRANS, lit, raw_file, samples_in, shot
from numpy.testing import assert_array_equal

from denoise_cli import read_image
from denoise_cli.errors import ImageError
from denoise_cli.images import open_image

UPRIGHT = [(274, "H", 1, 1)]
NEUTRAL = np.array([1 / 2, 1, 2 / 3])
QUAD = np.kron(BAYER, np.ones((2, 2), int))
SPAN = 16383 - 512


def grey(light, pattern=BAYER, black=512, white=16383):
    """The samples of a scene with no colour, whose `light` is 1 at the sensor's white."""
    colours = np.tile(pattern, np.array(light.shape) // len(pattern))
    return np.rint(np.minimum(black + (white - black) * light * NEUTRAL[colours], white)).astype(
        "u2"
    )


def scene(side=96):
    y, x = np.mgrid[:side, :side] / side
    return 0.06 * 2 ** (1.5 * np.sin(5 * x) * np.cos(4 * y))


def as_the_camera_shows(light, gain):
    """Through a curve that is not ours."""
    shown = 255 * (1 - np.exp(-gain * light[::2, ::2])) ** 0.6
    return np.dstack([np.rint(shown).astype("u1")] * 3)


def developed(folder, samples, tags=(), **settings):
    path = raw_file(folder / "a.dng", samples, tags=[*DNG, *LEVELS, *UPRIGHT, *tags], **settings)
    image = read_image(path)
    return image.developed(image.pixels).pixels / 257


def opcode_list(code, *opcodes):
    parts = [
        struct.pack(">4I", n, 0x01030000, flags, len(body)) + body for n, flags, body in opcodes
    ]
    data = struct.pack(">I", len(parts)) + b"".join(parts)
    return (code, 7, len(data), data)


def fractions(code, values):
    return (code, "2i", len(values), [part for each in values for part in (int(each), 1)])


@pytest.mark.parametrize(
    "preview", [None, as_the_camera_shows(scene(), 6)], ids=["none", "preview"]
)
def test_a_glint_changes_nothing_around_it(tmp_path, preview):
    samples = grey(scene())
    plain = developed(tmp_path, samples, preview=preview)
    samples[2:10, 2:10] = 12700
    glint = developed(tmp_path, samples, preview=preview)
    assert glint[20:].mean() == pytest.approx(plain[20:].mean(), rel=0.002)


@pytest.mark.parametrize("gain", [2, 6, 16])
def test_a_bracket_is_as_bright_as_each_of_its_previews(tmp_path, gain):
    for stops in (-2, 0, 2):
        light = scene() * 2.0**stops
        preview = as_the_camera_shows(light, gain)
        picture = developed(tmp_path, grey(light), preview=preview)
        assert picture.mean() == pytest.approx(preview.mean(), rel=0.06)


def test_a_preview_of_something_else_is_not_followed(tmp_path):
    plain = developed(tmp_path, grey(scene()))
    other = np.kron(noise(4, 4, 1), np.ones((12, 12, 3), "u1"))
    for preview in (other, 0 * other):
        assert developed(tmp_path, grey(scene()), preview=preview) == pytest.approx(plain, abs=0.5)


def test_a_stated_exposure_outranks_the_preview_and_clips_nothing(tmp_path):
    stop_up, dim = [fractions(50730, [1])], as_the_camera_shows(scene(), 2)
    lifted = developed(tmp_path, grey(scene() / 8), stop_up, preview=dim)
    assert lifted.mean() == pytest.approx(developed(tmp_path, grey(scene() / 4)).mean(), rel=0.02)
    steps = np.tile(np.repeat([0.3, 0.6, 0.9, 2.0], 24), (96, 1))
    levels = developed(tmp_path, grey(steps), stop_up)[48, 12::24, 1]
    assert (np.diff(levels) > 0).all() and levels[-1] == 255


def test_highlights_that_clip_early_have_no_tint_and_change_no_exposure(tmp_path):
    light, pictures = scene(), []
    camera = [(271, "s", 0, "Canon"), (272, "s", 0, "Canon EOS 20D"), *UPRIGHT]
    for highlight in (0.1, 4):
        light[:24, :24] = highlight
        samples = np.minimum(grey(light, black=0, white=4095), 3400)
        image = read_image(raw_file(tmp_path / "a.cr2", samples, tags=camera, bitspersample=12))
        pictures.append(image.developed(image.pixels).pixels / 257)
    assert pictures[1][4:20, 4:20].min() > 250 and np.ptp(pictures[1][4:20, 4:20]) < 1
    assert pictures[1][32:].mean() == pytest.approx(pictures[0][32:].mean(), rel=0.002)


@pytest.mark.parametrize(
    "pattern",
    [QUAD, np.kron(BAYER, np.ones((3, 3), int)), X_TRANS],
    ids=["2x2 blocks", "3x3 blocks", "X-Trans"],
)
def test_another_pattern_develops_as_bayers_does(tmp_path, pattern):
    picture = developed(tmp_path, grey(scene(), pattern), pattern=pattern)
    assert np.abs(picture - developed(tmp_path, grey(scene()))).mean() < 1
    output = convert(tmp_path / "a.dng", "b.dng", MEDIAN)
    assert read_image(output).pixels.shape == (96, 96)


@pytest.mark.parametrize("mean", [-40, 0, 40])
def test_the_black_of_rows_and_columns_is_applied_once(tmp_path, mean):
    rows, columns = (noise(96, top=80, seed=seed).astype(int) - 40 for seed in (1, 2))
    rows += mean
    flat, offsets = grey(np.full((96, 96), 0.02)), rows[:, None] + columns
    own = [fractions(50716, rows), fractions(50715, columns)]
    expected = developed(tmp_path, flat)
    picture = developed(tmp_path, (flat + offsets).astype("u2"), own=own)
    assert np.abs(picture - expected).max() < 1
    output = convert(tmp_path / "a.dng", "b.dng", "mean")
    assert np.abs(samples_in(output) - offsets - flat).max() <= 1
    with tifffile.TiffFile(output) as file:
        assert {50715, 50716} <= set(file.pages.first.pages[0].tags.keys())


def gain_map(top, left, plane, pitch, gains):
    head = (top, left, 96, 96, plane, 1, pitch, pitch, 1, 2, 1.0, 1.0, 0.0, 0.0, 1)
    return (9, 0, struct.pack(">10I4dI2f", *head, *gains))


@pytest.mark.parametrize("kind", ["by site", "by colour", "radial"])
def test_a_lenss_shading_is_undone(tmp_path, kind):
    y, x = (np.mgrid[:96, :96] + 0.5) / 96
    falloff = np.ones((96, 96))
    if kind == "radial":
        falloff += 2 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)
        asked = opcode_list(51022, (3, 0, struct.pack(">7d", 1, 0, 0, 0, 0, 0.5, 0.5)))
    else:
        falloff[1::2, 1::2] += x[1::2, 1::2]
        by_site, by_colour = gain_map(1, 1, 0, 2, (1, 2)), gain_map(0, 0, 2, 1, (1, 2))
        asked = opcode_list(51009, by_site) if kind == "by site" else opcode_list(51022, by_colour)
    picture = developed(tmp_path, grey(scene() / falloff), own=[asked])
    assert np.abs(picture - developed(tmp_path, grey(scene()))).mean() < 0.2


def test_marked_pixels_keep_their_marks_and_do_not_show(tmp_path):
    samples = grey(np.full((96, 96), 0.1))
    expected = developed(tmp_path, samples)
    samples[20, 20], samples[41, 41], samples[:, 60] = 0, 9000, 7000
    listed = struct.pack(">9I", 0, 1, 1, 41, 41, 0, 60, 96, 61)
    own = [opcode_list(51008, (4, 0, struct.pack(">2I", 0, 0)), (5, 0, listed))]
    assert_array_equal(developed(tmp_path, samples, own=own), expected)
    assert_array_equal(samples_in(convert(tmp_path / "a.dng", "b.dng", "mean")), samples)


def test_a_warp_is_mentioned_and_an_optional_opcode_is_skipped(tmp_path):
    own = [opcode_list(51022, (1, 0, bytes(68)), (99, 1, b""))]
    convert(raw_file(tmp_path / "a.dng", shot(lit()), own=own), "b.tif", warns="distortion")
    convert(tmp_path / "a.dng", "b.dng", MEDIAN)


@pytest.mark.parametrize("channels", [1, 3])
def test_a_linear_dng_is_developed_in_its_own_channels(tmp_path, channels):
    light = scene()[..., None] * (NEUTRAL if channels == 3 else 1)
    tags = [*(DNG if channels == 3 else DNG[:1]), (50717, "H", channels, [65535] * channels)]
    source, samples = tmp_path / "a.dng", np.rint(65535 * light).astype("u2").squeeze()
    layout = {"photometric": "rgb" if channels == 3 else "minisblack", "metadata": None}
    tifffile.imwrite(source, samples, extratags=tags, **layout)
    with tifffile.TiffFile(source, mode="r+") as file:
        file.pages.first.tags[262].overwrite(34892)
    image = read_image(convert(source, "b.tif", MEDIAN))
    assert image.channels == channels and bool(image.metadata.icc) == (channels == 3)
    if channels == 3:
        assert "no mosaic is not supported" in refusal(source, filter=MEDIAN)
    else:
        convert(source, "b.dng", MEDIAN)
    assert image.pixels.mean() / 257 == pytest.approx(
        developed(tmp_path, grey(scene())).mean(), 0.01
    )


ODD = {
    "JPEG XL compression": {"compression": 52546, "tile": (48, 48)},
    "Deflate compression": {"compression": "zlib"},
    "floating-point": {"samples": np.ones((96, 96), "f4")},
    "out of order": {"own": [(50975, "H", 1, 2)]},
    "colour pattern": {"own": [(50711, "H", 1, 2)]},
    "this sensor's": {"pattern": np.arange(16).reshape(4, 4) % 4},
    "opcode ScalePerRow": {"own": [opcode_list(51009, (12, 0, b""))]},
    "opcode 99": {"own": [opcode_list(51008, (99, 0, b""))]},
    "version": {"tags": [*DNG, (50707, "B", 4, (2, 0, 0, 0))]},
    "kind of raw file": {"samples": np.ones((8, 8), "u2")},
}


@pytest.mark.parametrize("what", ODD)
def test_what_libraw_would_misread_is_refused_from_the_header(tmp_path, what):
    source = raw_file(tmp_path / "a.dng", **{"samples": shot(lit())} | ODD[what])
    with pytest.raises(ImageError, match=f"{what}.* is not supported; "):
        open_image(source)


@pytest.mark.parametrize("suffix", ["dng", "pef"])
def test_several_raw_frames_are_refused(tmp_path, suffix):
    camera = [(271, "s", 0, "PENTAX"), (272, "s", 0, "PENTAX K-1")]
    tags = [*camera, (33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    if suffix == "dng":
        tags += DNG
    with tifffile.TiffWriter(source := tmp_path / f"a.{suffix}") as file:
        for _ in range(4):
            file.write(shot(lit()), photometric="cfa", extratags=tags, metadata=None)
    assert "several raw frames is not supported" in refusal(source, "b.tif")


def test_a_strip_offset_that_stands_for_none_is_no_damage(tmp_path):
    source = raw_file(tmp_path / "a.nef", shot(lit()), tags=())
    expected = read_image(source).pixels
    with tifffile.TiffFile(source, mode="r+") as file:
        file.pages.first.tags[273].overwrite(2**32 - 1)
    assert_array_equal(read_image(source).pixels, expected)
