"""Zarr and .npy: what is kept beside the picture, and what is refused."""

import json

import numpy as np
import pytest
import zarr
from images.pictures import MEDIAN, convert, noise, refusal
from numpy.testing import assert_array_equal
from scipy.ndimage import median_filter

PIXELS = noise(16, 16)


def image_in(group, pixels=PIXELS, **pyramid):
    group.attrs["multiscales"] = [{"axes": ["y", "x"], "datasets": [{"path": "0"}]} | pyramid]
    group.create_array("0", data=pixels)


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize("version", [2, 3])
def test_a_plates_wells_are_filtered_and_all_else_is_copied(tmp_path, version):
    root = zarr.open_group(source := tmp_path / "a.zarr", mode="w", zarr_format=version)
    for well in ("A/1/0", "B/2/0"):
        image_in(root.create_group(well))
    root["A/1/0"].attrs["multiscales"] *= 2
    root.create_array("table", data=np.arange(4))
    described = "table/.zarray" if version == 2 else "table/zarr.json"
    edit(source / described, **{"dtype" if version == 2 else "data_type": "unheard of"})
    for name in ("notes.txt", "A/1/0/0/notes.txt"):
        (source / name).write_text("mine")
    output = convert(source, filter=MEDIAN)
    for well in ("A/1/0", "B/2/0"):
        assert_array_equal(zarr.open_array(output / well / "0"), median_filter(PIXELS, 3))
    for name in ("notes.txt", "A/1/0/0/notes.txt", described):
        assert (output / name).read_bytes() == (source / name).read_bytes()


@pytest.mark.parametrize(
    "oddity",
    [
        {"pixels": noise(2, 16, 16)},
        {"axes": ["x", "y"]},
        {"coordinateSystems": []},
        {"datasets": []},
    ],
    ids=lambda oddity: next(iter(oddity)),
)
def test_zarr_that_is_not_understood_is_refused(tmp_path, oddity):
    image_in(zarr.open_group(source := tmp_path / "a.zarr", mode="w"), **oddity)
    assert "not supported" in refusal(source)


def test_complex_zarr_stays_complex(cli, tmp_path):
    image_in(zarr.open_group(tmp_path / "a.zarr", mode="w"), pixels=PIXELS * 1j)
    cli("run", "a.zarr", "-o", "b.zarr", "-f", "median:window=1")
    (array,) = zarr.open_group(tmp_path / "b.zarr").array_values()
    np.testing.assert_allclose(array[:], PIXELS * 1j, rtol=1e-5)


@pytest.mark.parametrize("version", [2, 3])
def test_an_unknown_zarr_codec_is_no_damage(tmp_path, version):
    image_in(zarr.open_group(source := tmp_path / "a.zarr", mode="w", zarr_format=version))
    if version == 2:
        edit(source / "0/.zarray", compressor={"id": "unheard_of"})
    else:
        edit(source / "0/zarr.json", codecs=[{"name": "unheard_of", "configuration": {}}])
    error = refusal(source)
    assert "not supported" in error and "unheard_of" in error


@pytest.mark.parametrize(
    "arrays",
    [
        [np.zeros((9, 9), [(f"column {n}", "f4") for n in range(600)])],
        [np.full((9, 9), None)],
        [np.zeros((9, 9), "datetime64[s]")],
        [np.zeros((0, 9))],
        [PIXELS, PIXELS],
    ],
)
def test_npy_that_is_not_one_real_array_is_refused(tmp_path, arrays):
    with (source := tmp_path / "a.npy").open("wb") as stream:
        for array in arrays:
            np.save(stream, array)
    error = refusal(source)
    assert "not supported" in error and len(error) < len(str(source)) + 150
