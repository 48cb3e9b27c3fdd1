"""HDF5: finding the picture, and leaving all else as it was."""

import h5py
import numpy as np
import pytest
from images.pictures import MEDIAN, attempt, convert, noise, refusal, tool
from numpy.testing import assert_array_equal
from scipy.ndimage import median_filter

from denoise_cli.images import open_image, slabs


def file_with(path, **datasets):
    with h5py.File(path, "w") as file:
        for name, data in datasets.items():
            file[name] = data
    return path


def changed(source, output):
    with h5py.File(source) as old, h5py.File(output) as new:
        return [name for name in old if not np.array_equal(old[name], new[name])]


@pytest.mark.parametrize(
    ("shape", "chunks", "dtype"),
    [
        ((20, 24), None, "f4"),
        ((5, 20, 24), None, ">i2"),
        ((2, 7, 20, 24), (2, 3, 8, 8), "u2"),
        ((5, 20, 24, 3), (2, 8, 8, 1), "u1"),
    ],
)
def test_only_the_pictures_samples_change(tmp_path, monkeypatch, shape, chunks, dtype):
    monkeypatch.setattr(slabs, "_IN_MEMORY", 1000)
    pixels = noise(*shape, dtype=dtype.strip(">")).astype(dtype)
    with h5py.File(source := tmp_path / "a.h5", "w", userblock_size=512) as file:
        data = file.create_dataset(
            "run/data", data=pixels, chunks=chunks, compression=chunks and "gzip"
        )
        data.attrs["units"], file.attrs["title"] = "counts", "a run"
        file["run/mask"], file["run/small"], file["times"] = (
            noise(*shape),
            noise(9, 9),
            np.arange(5),
        )
        file["alias"] = h5py.SoftLink("run/data")
    output, axes = convert(source, filter=MEDIAN), (1, 2) if shape[-1] == 3 else (-2, -1)
    with h5py.File(output) as new:
        assert_array_equal(new["alias"], median_filter(pixels, 3, mode="nearest", axes=axes))
        assert (new["alias"].chunks, new["alias"].dtype) == (chunks, pixels.dtype)
        assert dict(new["alias"].attrs) == {"units": "counts"}
    assert tool("h5diff", "--exclude-path", "/run/data", source, output) == b""


def test_the_picture_is_found_or_chosen(cli, tmp_path):
    source = file_with(tmp_path / "a.h5", left=noise(20, 20), right=noise(20, 20), dark=noise(9, 9))
    assert "give --dataset: left, right" in refusal(source)
    cli("run", source, "-f", "median", "--dataset", "/dark", "-o", "b.h5")
    assert changed(source, tmp_path / "b.h5") == ["dark"]
    with h5py.File(source, "r+") as file:
        file.attrs["signal"] = "right"
    assert changed(source, convert(source, filter=MEDIAN)) == ["right"]
    file_with(source, frame1=noise(20, 20), frame2=noise(18, 20), flat=noise(18, 20))
    notes = attempt(source, tmp_path / "b.h5", MEDIAN).notes
    assert notes[0].startswith("filters frame1, frame2, and leaves flat")


def test_labelled_axes_and_a_fill_value_are_believed(tmp_path):
    pixels = np.full((2, 3, 12, 12), 7, "i2")
    pixels[..., :3] = -999
    with h5py.File(source := file_with(tmp_path / "a.h5", data=pixels), "r+") as file:
        file["data"].attrs["_FillValue"] = -999
        for axis, label in zip(file["data"].dims, "czyx", strict=True):
            axis.label = label
    with open_image(source) as file:
        assert file.stack.axes == "CZ"
    assert changed(source, convert(source, filter="gaussian")) == []


def test_samples_in_other_files_are_never_written(tmp_path):
    other = file_with(tmp_path / "other.h5", data=noise(20, 20))
    layout = h5py.VirtualLayout((20, 20), "u1")
    layout[:] = h5py.VirtualSource(other, "data", (20, 20))
    with h5py.File(source := tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    assert "stored in other files" in refusal(source, filter=MEDIAN)
