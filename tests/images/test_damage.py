"""A file that cannot be read is refused in one line, and never read as something else."""

import struct
import zlib

import numpy as np
import PIL.Image
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from images.pictures import attempt, convert, noise, refusal

from denoise_cli.images import open_image, read_image, write_image

SUFFIXES = ["png", "tif", "jpg", "webp", "bmp", "gif", "ppm", "npy"]


def save(path):
    write_image(path, noise(40, 50, 3, top=5) * 50)
    return path


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("kept", [0.02, 0.5, 0.95])
def test_a_file_that_is_cut_short(tmp_path, suffix, kept):
    data = save(source := tmp_path / f"a.{suffix}").read_bytes()
    source.write_bytes(data[: int(len(data) * kept)])
    assert "damaged" in refusal(source)


@pytest.mark.parametrize(
    "layout", [{}, {"truncate": True}, {"imagej": True}, {"imagej": True, "truncate": True}]
)
def test_a_stack_that_is_cut_short_does_not_lose_planes_quietly(tmp_path, layout):
    tifffile.imwrite(source := tmp_path / "a.tif", noise(6, 40, 50), **layout)
    source.write_bytes(source.read_bytes()[:7000])
    assert "damaged" in refusal(source)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=300)
@given(
    st.sampled_from(SUFFIXES), st.dictionaries(st.integers(2, 200), st.integers(0, 255), max_size=3)
)
def test_changed_header_bytes_never_crash(tmp_path_factory, suffix, changes):
    folder = tmp_path_factory.mktemp("changed")
    data = bytearray(save(source := folder / f"a.{suffix}").read_bytes())
    for position, value in changes.items():
        data[position] = value
    source.write_bytes(data)
    error = attempt(source, output := folder / "b.tif", max_pixels=10**6).error
    assert output.exists() == (error is None)
    assert not (error or "").startswith(f"{source}: unexpected")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_formats_are_recognised_by_content(tmp_path, suffix):
    source = save(tmp_path / f"a.{suffix.upper()}")
    expected = read_image(source).pixels
    assert np.array_equal(read_image(source.rename(tmp_path / "b.png")).pixels, expected)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_pixel_limit(tmp_path, suffix):
    source = save(tmp_path / f"a.{suffix}")
    assert "50x40 is over the limit of 1,999" in refusal(source, max_pixels=1999)
    convert(source, max_pixels=2000)


def test_the_default_limit_is_checked_from_the_header(tmp_path):
    data = bytearray(save(source := tmp_path / "a.png").read_bytes())
    data[16:24] = struct.pack(">II", 50_000, 50_000)
    data[29:33] = zlib.crc32(data[12:29]).to_bytes(4)
    source.write_bytes(data)
    assert "--max-pixels" in refusal(source)
    with open_image(source, max_pixels=3 * 10**9) as file:
        assert file.headers[0].width == 50_000


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_pillow_s_own_limit_refuses_no_panorama(tmp_path, monkeypatch, suffix):
    source = save(tmp_path / f"a.{suffix}")
    monkeypatch.setattr(PIL.Image, "MAX_IMAGE_PIXELS", 100)
    assert read_image(source).pixels.shape == (40, 50, 3)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.zeros((4, 4), np.clongdouble), "is not an image"),
        (np.array([[{}]]), "not an image"),
        (np.zeros(5), "not an image"),
        (np.zeros((0, 5)), "no pixels"),
    ],
)
def test_arrays_that_are_not_images(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    assert cause in refusal(tmp_path / "a.npy")


def test_camera_raw_files_are_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise(8, 8), extratags=[(50706, "B", 4, (1, 4, 0, 0))])
    assert "camera raw" in refusal(tmp_path / "a.tif")


@pytest.mark.parametrize(("content", "cause"), [(b"", "empty"), (b"BMX bikes", "not a known")])
def test_files_that_are_not_images(tmp_path, content, cause):
    (tmp_path / "a.png").write_bytes(content)
    assert cause in refusal(tmp_path / "a.png")
