"""HDF5: finding the picture, and leaving all else as it was."""

import re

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


def filtered(source, **settings):
    """The datasets that the file's line names, which must be exactly those that changed."""
    result = attempt(source, output := source.with_stem("out"), MEDIAN, **settings)
    assert result.error is None
    named = re.match(r"filters (.*?)(, and leaves| \(--|$)", result.notes[0])
    names, paths = named[1].split(", ") if named else [], []
    with h5py.File(source) as old, h5py.File(output) as new:
        old.visititems(lambda path, node: paths.append(path) if hasattr(node, "shape") else None)
        differing = {old[path] for path in paths if not np.array_equal(old[path], new[path])}
        assert differing == {old[name] for name in names}
    return names


def described(path, attributes):
    with h5py.File(path, "r+") as file:
        for name, own in attributes.items():
            file[name].attrs.update(own)
    return path


PICTURE, MOVIE = noise(16, 16, dtype="u2"), noise(4, 16, 16, dtype="u2")
ELSEWHERE = h5py.ExternalLink("frames.h5", "/data")


@pytest.mark.parametrize(
    ("datasets", "attributes", "expected"),
    [
        ({"d/area_detector": MOVIE, "flatfield": PICTURE}, {}, ["d/area_detector"]),
        ({"d/noise": PICTURE, "big": MOVIE}, {"d": {"signal": "noise"}}, ["d/noise"]),
        ({"d/mask": PICTURE, "big": MOVIE}, {"d/mask": {"signal": 1}}, ["d/mask"]),
        ({"a": PICTURE, "b": MOVIE}, {"a": {"signal": "1"}, "b": {"signal": 2}}, ["a"]),
        ({"a": PICTURE, "b": MOVIE}, {"/": {"signal": "a"}, "b": {"signal": 1}}, ["a"]),
        ({"error": PICTURE, "big": MOVIE}, {"error": {"CLASS": "IMAGE"}}, ["error"]),
        (
            {"a/raw": PICTURE, "big": MOVIE, "d/shown": h5py.SoftLink("/a/raw")},
            {"d": {"signal": "shown"}},
            ["d/shown"],
        ),
        (
            {"e1/d/a": PICTURE, "e2/d/a": PICTURE, "e2/monitor/a": MOVIE},
            {"/": {"default": "e2"}, "e2": {"default": "d"}}
            | {group: {"signal": "a"} for group in ("e1/d", "e2/d", "e2/monitor")},
            ["e1/d/a", "e2/d/a"],
        ),
        ({"data": MOVIE, "geometry": ELSEWHERE, "loop": h5py.SoftLink("/loop")}, {}, ["data"]),
        ({"data": MOVIE, "transform": PICTURE * 1j}, {}, ["data"]),
        ({"Sigma0_VV": PICTURE, "incident_angle": PICTURE}, {}, ["Sigma0_VV"]),
        ({"noise": PICTURE}, {"noise": {"standard_name": "sound_pressure_in_air"}}, ["noise"]),
        (
            {"g/sst": PICTURE, "g/u": PICTURE, "v": PICTURE, "w": PICTURE, "corners": MOVIE},
            {
                "g/sst": {"coordinates": "u v", "ancillary_variables": "../w"},
                "v": {"bounds": "corners"},
            },
            ["g/sst"],
        ),
        ({"a": PICTURE, "b": PICTURE}, {"a": {"standard_name": "height standard_error"}}, ["b"]),
        ({"a": PICTURE, "b": PICTURE}, {"b": {"flag_masks": [1, 2]}}, ["a"]),
        ({"cover": PICTURE}, {"cover": {"flag_values": [10, 50]}}, []),
        ({"a": PICTURE}, {"a": {"flag_values": [10, 50]}, "/": {"signal": "a"}}, []),
        ({"a": PICTURE.astype(h5py.enum_dtype({"sea": 0}, "u2"))}, {}, []),
        ({"a": PICTURE}, {"/": {"featureType": "timeSeries"}}, []),
        ({"a": PICTURE}, {"a": {"DIMENSION_LABELS": ["time", "nCells"]}}, []),
        (
            {"image": PICTURE, "other": MOVIE},
            {"image": {"CLASS": "IMAGE", "IMAGE_SUBCLASS": "IMAGE_INDEXED"}},
            [],
        ),
    ],
)
def test_what_a_file_states_outranks_names_and_sizes(tmp_path, datasets, attributes, expected):
    source = described(file_with(tmp_path / "a.h5", **datasets), attributes)
    assert filtered(source) == expected


@pytest.mark.parametrize(
    ("datasets", "attributes", "cause"),
    [
        ({"d/a": ELSEWHERE}, {"d": {"signal": "a"}}, "not supported; run on frames.h5"),
        ({"d/a": ELSEWHERE}, {"d": {"NX_class": "NXdata"}}, "not supported; run on frames.h5"),
        ({"e": ELSEWHERE}, {"/": {"default": "e"}}, "not supported; run on frames.h5"),
        ({"data_000001": ELSEWHERE}, {}, "not supported; run on frames.h5"),
        (
            {"e": ELSEWHERE, "d/a": h5py.SoftLink("/e/a")},
            {"d": {"signal": "a"}},
            "not supported; run on frames.h5",
        ),
        ({"HH": np.zeros((20, 20), "i2,i2")}, {}, "HH has compound samples"),
        ({"a": np.arange(50)}, {"/": {"signal": "a"}}, "signal, a, is not a picture"),
        ({"low_noise": MOVIE}, {}, "give --dataset: lesser, low_noise"),
        ({"a": noise(20, 20, 3)}, {"a": {"interpretation": "hsl-image"}}, "not supported"),
    ],
)
def test_a_lesser_dataset_never_stands_in(tmp_path, datasets, attributes, cause):
    other = file_with(tmp_path / "frames.h5", data=MOVIE)
    before = other.read_bytes()
    source = described(file_with(tmp_path / "a.h5", lesser=PICTURE, **datasets), attributes)
    assert cause in refusal(source, filter=MEDIAN)
    assert filtered(source, arrays=("lesser",)) == ["lesser"]
    assert other.read_bytes() == before


def test_a_dataset_is_chosen_by_any_of_its_names(tmp_path):
    source = file_with(tmp_path / "a.h5", a=PICTURE, b=MOVIE, alias=h5py.SoftLink("/a"))
    assert filtered(source, arrays=("alias",)) == ["a"]


def test_what_the_library_cannot_write_is_not_supported(tmp_path):
    with h5py.File(source := tmp_path / "a.h5", "w") as file:
        coded = {"compression": 32999, "allow_unknown_filter": True, "chunks": (16, 16)}
        file.create_dataset("coded", (16, 16), "u1", **coded)
        file.create_dataset("raw", (16, 16), "u1", external=[(str(tmp_path / "raw"), 0, 256)])
        layout = h5py.VirtualLayout((16, 16), "u1")
        layout[:] = h5py.VirtualSource(".", "coded", (16, 16))
        file.create_virtual_dataset("view", layout)
    for name, cause in {"coded": "filter 32999", "raw": "other files", "view": "virtual"}.items():
        error = refusal(source, filter=MEDIAN, arrays=(name,))
        assert cause in error and "not supported" in error
    source.write_bytes(b"\x0e\x03\x13\x01" + bytes(100))
    assert "HDF4 is not supported" in refusal(source)


@pytest.mark.parametrize(
    ("shape", "attributes", "axes", "channels"),
    [
        ((3, 16, 16), {"INTERLACE_MODE": "INTERLACE_PLANE"}, "C", 1),
        ((16, 16, 20), {"INTERLACE_MODE": "INTERLACE_PIXEL"}, "", 20),
        ((20, 20, 9), {"interpretation": "image"}, "Q", 1),
        ((16, 16, 20), {"axes": "y:x:energy"}, "", 20),
    ],
)
def test_a_stated_layout_is_believed(tmp_path, shape, attributes, axes, channels):
    source = described(file_with(tmp_path / "a.h5", a=noise(*shape)), {"a": attributes})
    with open_image(source) as file:
        assert (file.stack.axes, file.headers[0].channels) == (axes, channels)


def test_alpha_is_not_filtered(tmp_path):
    pixels = noise(16, 16, 4) | 1
    attributes = {"a": {"interpretation": "rgba-image", "valid_min": 1}}
    source = described(file_with(tmp_path / "a.h5", a=pixels), attributes)
    with h5py.File(convert(source, filter=MEDIAN)) as new:
        assert_array_equal(new["a"][..., 3], pixels[..., 3])
        assert_array_equal(new["a"][..., 0], median_filter(pixels[..., 0], 3, mode="nearest"))
