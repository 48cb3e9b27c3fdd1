"""Every view of an MPO is filtered, and the pictures that accompany a JPEG stay where it says."""

import struct

import numpy as np
import PIL.Image
import pytest
import tifffile
from images.pictures import MEDIAN, convert, frames, noise, refusal, smooth
from scipy.ndimage import median_filter

from denoise_cli import read_image, write_image

LEFT, RIGHT = (smooth() // 2 + noise(32, 48, 1, top=90, seed=seed) for seed in (0, 1))


def mpo(path, *others):
    first, *rest = map(PIL.Image.fromarray, (LEFT, *others))
    first.save(path, "MPO", save_all=True, append_images=rest, quality=95, subsampling=0)
    return path


def stored_pictures(path):
    """Each picture's bytes, cut out by the index alone."""
    data = path.read_bytes()
    with PIL.Image.open(path) as picture:
        entries = picture.mpinfo[0xB002]
    starts = [
        each["DataOffset"] and each["DataOffset"] + data.index(b"MPF\0") + 4 for each in entries
    ]
    return [data[start : start + each["Size"]] for start, each in zip(starts, entries, strict=True)]


def assert_filtered(results, views):
    for result, view in zip(results, views, strict=True):
        expected = median_filter(view, (3, 3, 1), mode="nearest").astype(int)
        assert np.abs(result - expected).mean() < 3


def test_both_views_are_filtered_in_place(cli, tmp_path):
    source = mpo(tmp_path / "a.mpo", RIGHT)
    assert "dropped" not in cli("run", source, "-f", MEDIAN, "--in-place").stderr
    assert_filtered([frame for frame, _ in frames(source, "RGB")], [LEFT, RIGHT])
    assert b"".join(stored_pictures(source)) == source.read_bytes()


def test_a_companion_between_views_and_a_trailer_are_carried(tmp_path):
    source = mpo(tmp_path / "a.mpo", LEFT[::4, ::4], RIGHT)
    small = stored_pictures(source)[1]
    source.write_bytes(source.read_bytes() + b"a video")
    output = convert(source, filter=MEDIAN)
    assert stored_pictures(output)[1] == small
    assert b"".join(stored_pictures(output)) + b"a video" == output.read_bytes()
    assert_filtered([frame for frame, _ in frames(output, "RGB")[::2]], [LEFT, RIGHT])


def test_a_large_thumbnail_is_no_view_whatever_its_size(tmp_path):
    source = mpo(tmp_path / "a.jpg", RIGHT)
    data = bytearray(source.read_bytes())
    with PIL.Image.open(source) as picture:
        entry = picture.mpinfo[0xB002][1]
    at = data.index(struct.pack("<II", entry["Size"], entry["DataOffset"]))
    data[at - 4 : at] = struct.pack("<I", 0x010002)
    source.write_bytes(data)
    assert stored_pictures(convert(source, filter=MEDIAN))[1] == stored_pictures(source)[1]
    convert(source, "b.png", warns="previews")


def test_an_index_that_an_editor_left_behind_is_mended(tmp_path):
    source = mpo(tmp_path / "a.mpo", RIGHT)
    source.write_bytes(source.read_bytes().replace(b"\xff\xdb", b"\xff\xfe\0\6edit\xff\xdb", 1))
    output = convert(source, filter=MEDIAN)
    assert_filtered([frame for frame, _ in frames(output, "RGB")], [LEFT, RIGHT])


def test_a_conversion_takes_every_view_or_fails(tmp_path):
    source = mpo(tmp_path / "a.mpo", RIGHT)
    with tifffile.TiffFile(convert(source, "b.tif", MEDIAN)) as file:
        assert_filtered([page.asarray() for page in file.pages], [LEFT, RIGHT])
    assert "its 2 planes" in refusal(source, "b.png")


@pytest.mark.filterwarnings("error")
def test_one_view_through_the_python_api(tmp_path):
    write_image(tmp_path / "b.jpg", read_image(mpo(tmp_path / "a.mpo", RIGHT), plane=1))
    ((frame, _),) = frames(tmp_path / "b.jpg", "RGB")
    assert np.abs(frame - RIGHT.astype(int)).mean() < 3
