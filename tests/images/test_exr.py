"""OpenEXR: one layer is filtered, and the rest comes back."""

import numpy as np
import OpenEXR
import pytest
from images.pictures import MEDIAN, convert, noise, refusal, tool
from numpy.testing import assert_array_equal
from scipy.ndimage import median_filter

from denoise_cli import write_image
from denoise_cli.images.formats.exr.header import read_front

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
