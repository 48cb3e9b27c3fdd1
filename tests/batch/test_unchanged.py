"""A file in which nothing changes keeps its bytes, and one that cannot be done fails early."""

import json
import os

import numpy as np
import PIL.Image
import pydicom
import pytest
import tifffile
from batch.trees import contents
from images.native import MAKERS, dicom_file, dng_file, zarr_folder
from images.pictures import noise

from denoise_cli import read_image, write_image

MEDIAN = ("-f", "median:window=3")
CLASSES = (np.add.outer(np.arange(96) // 40, np.arange(96) // 50 * 3)).astype(np.uint8)


def by_name(folder):
    return {path.relative_to(folder): content for path, content in contents(folder).items()}


@pytest.fixture
def clean(tmp_path):
    """Files with no noise, each coded as our own writers would not."""
    (folder := tmp_path / "in").mkdir()
    mask = PIL.Image.fromarray(CLASSES)
    mask.putpalette(noise(6, 3).tobytes())
    for suffix in ("png", "gif", "bmp", "pcx", "tga"):
        mask.save(folder / f"mask.{suffix}")
    for suffix in ("webp", "jpg", "avif", "jp2", "ppm"):
        PIL.Image.new("RGB", (96, 96), "grey").save(folder / f"plain.{suffix}")
    colours, nodata = noise(3, 256, dtype="u2"), [(42113, "s", 0, "5")]
    tifffile.imwrite(folder / "landcover.tif", CLASSES, colormap=colours, extratags=nodata)
    tifffile.imwrite(folder / "stack.tif", [CLASSES] * 5, byteorder=">", photometric="minisblack")
    dicom_file(folder / "slice.dcm", CLASSES.astype(np.uint16))
    return folder


def test_left_as_it_is_means_the_same_bytes(cli, tmp_path, clean):
    rows = map(json.loads, cli("run", "in", "--json").stdout.splitlines())
    assert all("left as it is" in row["notes"][-1] and not row["warnings"] for row in rows)
    assert by_name(tmp_path / "denoised") == by_name(clean)


def test_in_place_does_not_touch_what_is_left_as_it_is(cli, clean):
    for path in clean.iterdir():
        os.utime(path, (0, 0))
    cli("run", "in", "--in-place")
    assert {path.stat().st_mtime for path in clean.iterdir()} == {0}


def test_only_an_option_that_bears_on_a_format_has_it_coded_again(cli, tmp_path, clean):
    cli("run", "in", "-f", "none", "--quality", "50")
    old, new = by_name(clean), by_name(tmp_path / "denoised")
    assert {name.suffix for name in old if old[name] != new[name]} == {
        *(".webp", ".jpg", ".avif", ".jp2")
    }


def test_a_copy_keeps_its_bytes_in_every_format(cli, tmp_path):
    (folder := tmp_path / "in").mkdir()
    for suffix in MAKERS.keys() - {".czi", ".lif", ".dng"}:
        MAKERS[suffix](folder / f"a{suffix}")
    zarr_folder(folder / "a.zarr", 3)
    cli("run", "in", "-f", "none")
    assert by_name(tmp_path / "denoised") == by_name(folder)


def test_a_stack_that_changes_only_in_its_last_plane_is_written(cli, tmp_path):
    np.save(tmp_path / "a.npy", stack := np.stack([np.zeros((20, 20), "u1")] * 4 + [noise(20, 20)]))
    cli("run", "a.npy", *MEDIAN)
    result = np.load(tmp_path / "denoised/a.npy")
    assert not result[:4].any() and result[4].std() < 0.6 * stack[4].std()


def test_a_slice_that_is_left_stays_in_the_series_of_those_that_are_filtered(cli, tmp_path):
    def series():
        return {pydicom.dcmread(path).SeriesInstanceUID for path in out.iterdir()}

    (folder := tmp_path / "in").mkdir()
    out = tmp_path / "denoised"
    dicom_file(folder / "1.dcm", np.zeros((20, 20), "u2"))
    dicom_file(folder / "2.dcm", np.ones((3, 20, 20), "u2"))
    cli("run", "in", *MEDIAN)
    assert by_name(out) == by_name(folder)

    dicom_file(folder / "3.dcm", noise(20, 20, dtype="u2", top=4095))
    assert cli("run", "in", *MEDIAN).stderr.count("only its header changes") == 2
    (new,) = series()
    assert new != "1.2.3"

    (out / "1.dcm").unlink()
    assert "1 done, 2 skipped" in cli("run", "in", *MEDIAN, "--skip-existing").stderr
    assert series() == {new}


def test_what_a_format_cannot_hold_fails_in_a_dry_run_too(cli, tmp_path):
    write_image(tmp_path / "deep.png", noise(8, 8, dtype="u2"))
    np.save(tmp_path / "stack.npy", noise(5, 8, 8))
    for flags in ([], ["--dry-run"]):
        errors = cli("run", ".", "--to", "jpeg", *flags, status=1).stderr
        assert "--dtype uint8" in errors and "cannot hold its 5 planes" in errors
    assert not (tmp_path / "denoised").exists()


def test_a_raw_file_is_developed_to_the_depth_that_jpeg_has(cli, tmp_path):
    dng_file(tmp_path / "a.dng")
    cli("run", "a.dng", *MEDIAN, "--to", "jpeg")
    cli("run", "a.dng", *MEDIAN)
    shallow, deep = (read_image(tmp_path / f"denoised/a.dng.{to}").pixels for to in ("jpeg", "tif"))
    assert shallow.mean(axis=(0, 1)) == pytest.approx(deep.mean(axis=(0, 1)) / 257, abs=1)


def test_folders_too_deep_are_refused_in_one_line(cli, tmp_path):
    folders = [tmp_path.joinpath(*"d" * depth) for depth in range(1, 1101)]
    for folder in folders:
        folder.mkdir()
    write_image(tmp_path / "d/a.png", noise(8, 8))
    try:
        for call in (["d", "-r"], ["d/**/*.png"]):
            error, summary = cli("run", *call, "-f", "none", status=1).stderr.splitlines()
            assert "over 200 deep" in error and len(error) < 100 and "1 done" in summary
    finally:  # pytest's own cleaning recurses.
        for folder in folders[:0:-1]:
            folder.rmdir()
