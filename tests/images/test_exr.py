"""OpenEXR: one layer is filtered, and the rest comes back."""

import io
import struct
from dataclasses import replace

import numpy as np
import OpenEXR
import pytest
from images.pictures import MEDIAN, convert, noise, refusal, tool
from numpy.testing import assert_array_equal
from scipy.ndimage import median_filter

from denoise_cli import DenoiseWarning, read_image, write_image
from denoise_cli.images import open_image
from denoise_cli.images.formats.exr import chunks
from denoise_cli.images.formats.exr.header import Front, Part, read_front

WINDOWS = {"dataWindow": ((2, 3), (25, 22)), "displayWindow": ((0, 0), (39, 29)), "owner": "A. B."}


def channels_of(dtype, names):
    return {name: noise(20, 24, dtype=dtype, seed=seed) for seed, name in enumerate(names)}


def channels_in(path, part=0):
    file = OpenEXR.File(str(path), separate_channels=True)
    return {name: channel.pixels for name, channel in file.channels(part).items()}


def assert_filtered(before, after, names):
    assert before.keys() == after.keys()
    for name, pixels in before.items():
        expected = (
            median_filter(pixels * np.float32(1), 3, mode="nearest") if name in names else pixels
        )
        assert_array_equal(after[name], expected.astype(pixels.dtype), strict=True)


@pytest.mark.parametrize("dtype", ["f2", "f4"])
@pytest.mark.parametrize("main", ["RGB", "Y"])
@pytest.mark.parametrize("tiled", [False, True])
def test_other_channels_windows_and_attributes_are_kept(tmp_path, dtype, main, tiled):
    channels = channels_of(dtype, [*main, "A", "albedo.R", "albedo.G", "albedo.B", "N.X", "N.Y"])
    channels |= channels_of("f4", "Z") | channels_of("u4", ["id"])
    header = WINDOWS | {"compression": OpenEXR.PIZ_COMPRESSION}
    header |= {"type": OpenEXR.tiledimage, "tiles": OpenEXR.TileDescription()} if tiled else {}
    OpenEXR.File(header, dict(channels)).write(str(source := tmp_path / "a.exr"))
    output = convert(source, filter=MEDIAN)
    assert_filtered(channels, channels_in(output), main)
    with source.open("rb") as old, output.open("rb") as new:
        assert read_front(new) == read_front(old)
    assert b'owner (type string): "A. B."' in tool("exrheader", output)
    chosen = channels_in(convert(source, filter=MEDIAN, arrays=("albedo", "z")))
    assert_filtered(channels, chosen, ["albedo.R", "albedo.G", "albedo.B", "Z"])


def test_parts_are_kept_and_a_lossy_coding_is_not_repeated(tmp_path):
    header = {"compression": OpenEXR.B44_COMPRESSION}
    parts = [
        OpenEXR.Part(dict(header), channels_of("f2", names), name)
        for name, names in (("depth", "Z"), ("beauty", "RGB"))
    ]
    OpenEXR.File(parts).write(str(source := tmp_path / "a.exr"))
    output = convert(source, filter=MEDIAN, warns="written with ZIP")
    for part in (0, 1):
        assert_filtered(channels_in(source, part), channels_in(output, part), "RGB")


def test_floats_from_any_format_can_be_written(tmp_path):
    write_image(source := tmp_path / "a.tif", pixels := noise(20, 24, 3, dtype="f4"))
    assert_array_equal(channels_in(convert(source, "b.exr"))["G"], pixels[..., 1])
    write_image(source, noise(20, 24))
    assert "--dtype float32" in refusal(source, "c.exr")


def test_a_cut_file_fails_in_one_line(cli, tmp_path):
    write_image(source := tmp_path / "a.exr", noise(40, 24, dtype="f4"))
    source.write_bytes(source.read_bytes()[:-5])
    done = cli("run", source, "-q", status=1)
    assert "cut short" in done.stderr and (done.stdout + done.stderr).count("\n") == 1


def written(path, channels, **header):
    OpenEXR.File(header, dict(channels)).write(str(path))
    return path


def taken_apart(path):
    stream = io.BytesIO(path.read_bytes())
    return (front := read_front(stream)), chunks.read_chunks(stream, front)


def put_together(path, front, parts):
    with path.open("wb") as stream:
        chunks.write_file(front, parts, stream)
    return path


@pytest.mark.parametrize(
    ("pictures", "others", "header"),
    [
        ("rgba.red rgba.green rgba.blue", "rgba.alpha depth.Z forward.u", {}),
        ("r g b", "a z", {}),
        ("R G", "Z", {}),
        ("R G B left.R left.G left.B", "left.Z sky.left.R", {"multiView": ["right", "left"]}),
        ("Y right.Y", "Z", {"multiView": ["left", "right"]}),
        ("Back.Combined.R Front.Combined.R", "Back.Normal.X Back.Normal.Y Back.DiffCol.R", {}),
        ("sky.R", "Ids00.R Ids00.G Ids00.B", {"cryptomatte/a1b2c3d/name": "Ids"}),
        ("intensity", "Z", {}),
        ("", "Z A", {}),
    ],
)
def test_the_whole_picture_is_found_by_its_channels_names(tmp_path, pictures, others, header):
    channels = channels_of("f4", f"{pictures} {others}".split())
    output = convert(written(tmp_path / "a.exr", channels, **header), filter=MEDIAN)
    assert_filtered(channels, channels_in(output), pictures.split())


def test_unknown_channels_are_not_guessed_at(tmp_path):
    channels = channels_of("f4", ["450nm", "550nm"])
    source = written(tmp_path / "a.exr", channels)
    assert "not supported; give --array all" in refusal(source, filter=MEDIAN)
    output = convert(source, filter=MEDIAN, arrays=("all",))
    assert_filtered(channels, channels_in(output), channels)


def test_each_views_finished_part_is_filtered_and_the_others_keep_their_bytes(tmp_path):
    parts = [
        OpenEXR.Part({"view": view, "compression": method}, channels_of("f2", "RGB"), name)
        for name, view, method in (
            ("diffuse_left", "left", OpenEXR.B44_COMPRESSION),
            ("rgba_left", "left", OpenEXR.ZIP_COMPRESSION),
            ("rgba.right", "right", OpenEXR.ZIP_COMPRESSION),
        )
    ]
    OpenEXR.File(parts).write(str(source := tmp_path / "a.exr"))
    output = convert(source, filter=MEDIAN)
    for part, names in enumerate(["", "RGB", "RGB"]):
        assert_filtered(channels_in(source, part), channels_in(output, part), names)
    old, new = ([each.packed() for each in taken_apart(path)[1][0]] for path in (source, output))
    assert new == old


def test_deep_samples_are_kept_beside_a_picture_and_refused_alone(tmp_path):
    samples = np.empty((20, 24), object)
    for place in np.ndindex(samples.shape):
        samples[place] = np.arange(1 + sum(place) % 3, dtype="f4")
    header = {"type": OpenEXR.deepscanline, "compression": OpenEXR.ZIPS_COMPRESSION}
    assert "not supported" in refusal(written(tmp_path / "a.exr", {"Z": samples}, **header))
    parts = [
        OpenEXR.Part(header, {"Z": samples}, "deep"),
        OpenEXR.Part({}, channels_of("f4", "Y"), "flat"),
    ]
    OpenEXR.File(parts).write(str(source := tmp_path / "b.exr"))
    output = convert(source, filter=MEDIAN)
    assert_filtered(channels_in(source, 1), channels_in(output, 1), "Y")
    assert all(map(np.array_equal, channels_in(output)["Z"].flat, samples.flat))


def with_samples(path, channels):
    """One uncompressed file of halves, whose channels may be smaller than the first."""
    front = taken_apart(written(path, channels_of("f2", "Y"), compression=OpenEXR.NO_COMPRESSION))[
        0
    ]
    steps = {name: 20 // len(channels[name]) for name in sorted(channels)}
    listed = b"".join(k.encode() + struct.pack("<xI4xii", 1, at, at) for k, at in steps.items())
    rows = []
    for y in range(20):
        row = b"".join(channels[k][y // at].tobytes() for k, at in steps.items() if y % at == 0)
        stream = io.BytesIO(struct.pack("<I", len(row)) + row)
        rows.append(chunks.Chunk(chunks.FULL_SIZE, (y,), stream, 0, 4 + len(row)))
    part = front.parts[0].with_values({b"channels": listed + b"\0"})
    return put_together(path, replace(front, parts=[part]), [rows])


def test_luminance_and_chroma_are_filtered_in_colour(tmp_path):
    luminance = (0.3 + noise(20, 24, dtype="f4") / 20_000).astype("f2")
    red, blue, mask = (np.full((10, 12), value, "f2") for value in (1.5, -0.5, 1))
    source = with_samples(tmp_path / "a.exr", {"Y": luminance, "RY": red, "BY": blue, "mask": mask})
    expected = median_filter(luminance.astype("f4"), 3, mode="nearest")
    after = channels_in(convert(source, filter=MEDIAN))
    for name, samples in {"Y": expected, "RY": red, "BY": blue, "mask": mask}.items():
        assert_array_equal(after[name], samples)
    rgb = read_image(convert(source, "b.tif", MEDIAN, warns="other layers")).pixels
    green = (1 - 2.5 * 0.2126 - 0.5 * 0.0722) / 0.7152
    np.testing.assert_allclose(rgb, expected[..., None] * [2.5, green, 0.5], rtol=1e-3)


def test_subsampled_colours_are_refused(tmp_path):
    channels = channels_of("f2", "G") | dict.fromkeys("RB", np.ones((10, 12), "f2"))
    assert "subsampled colours is not supported" in refusal(
        with_samples(tmp_path / "a.exr", channels)
    )


@pytest.mark.parametrize(
    ("mode", "rounding", "levels"),
    [
        (0x01, np.floor, [(at, at) for at in range(5)]),
        (0x12, np.ceil, list(np.ndindex(6, 6))),
    ],
)
def test_every_level_of_a_mipmap_or_ripmap_is_filtered(tmp_path, mode, rounding, levels):
    tiles = OpenEXR.TileDescription()
    tiles.xSize = tiles.ySize = 8
    pictures, coded, fronts = [], [], []
    for level in levels:
        shape = np.maximum(rounding(np.divide((20, 24), np.exp2(level))), 1).astype(int)
        pictures.append(noise(*shape, dtype="f4", seed=sum(level)))
        header = {"type": OpenEXR.tiledimage, "tiles": tiles, "lineOrder": OpenEXR.DECREASING_Y}
        front, (own,) = taken_apart(written(tmp_path / "a.exr", {"Y": pictures[-1]}, **header))
        fronts.append(front)
        coded += [each._replace(level=level) for each in own]
    part = fronts[0].parts[0].with_values({b"tiles": struct.pack("<IIB", 8, 8, mode)})
    source = put_together(tmp_path / "a.exr", Front.of_one(part), [coded])
    output = convert(source, filter=MEDIAN)
    expected = [median_filter(each, 3, mode="nearest") for each in pictures]
    assert_array_equal(channels_in(output)["Y"], expected[0])
    with open_image(output) as file:
        for image, pixels in zip(file.planes(), expected, strict=True):
            assert_array_equal(image.pixels, pixels)
    assert taken_apart(output)[0] == taken_apart(source)[0]
    assert read_image(convert(source, "b.tif", warns="previews")).pixels.shape == (20, 24)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        (b"compression", b"\x63"),
        (b"type", b"volumeimage"),
        (b"channels", b"Y" + struct.pack("<xI4xiix", 7, 1, 1)),
    ],
)
def test_what_a_later_standard_adds_is_not_called_damage(tmp_path, name, value):
    front, coded = taken_apart(written(tmp_path / "a.exr", channels_of("f4", "Y")))
    part = Part(front.parts[0].attributes | {name: (b"string", value)})
    error = refusal(put_together(tmp_path / "a.exr", replace(front, parts=[part]), coded))
    assert "not supported" in error and "damaged" not in error.partition(": ")[2]


def test_a_picture_written_without_its_file_says_what_stays_behind(tmp_path):
    image = read_image(written(tmp_path / "a.exr", channels_of("f4", "RGBZ")))
    with pytest.warns(DenoiseWarning, match="other layers"):
        write_image(tmp_path / "b.exr", image)
