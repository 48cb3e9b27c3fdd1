"""netCDF: what its conventions say of the samples, and its classic files."""

import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from images.pictures import MEDIAN, convert, noise, refusal
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file
from scipy.ndimage import median_filter

from denoise_cli.images import open_image
from denoise_cli.images.facts import Rescale
from denoise_cli.images.formats.hdf5.levels import Levels


def median(planes, axes=(-2, -1)):
    return median_filter(planes, 3, mode="nearest", axes=axes)


def netcdf4(path, samples, dimensions=("lat", "lon"), fill=None, **attributes):
    with h5py.File(path, "w") as file:
        variable = file.create_dataset("v", data=samples, fillvalue=fill)
        variable.attrs.update(attributes)
        for axis, name in enumerate(dimensions):
            file[name] = np.arange(samples.shape[axis])
            file[name].make_scale(name)
            variable.dims[axis].attach_scale(file[name])
    return path


def result(source, filter=MEDIAN):
    with h5py.File(convert(source, filter=filter)) as file:
        return file["v"][:]


@pytest.mark.parametrize(
    ("dtype", "holes", "attributes"),
    [
        ("f4", [9.969209968386869e36], {}),
        ("i2", [-32767], {}),
        ("i2", [-32767], {"_Unsigned": "true"}),
        ("i8", [-9223372036854775806], {}),
        ("u1", [255], {"fill": 255}),
        ("i2", [-1, -2, 999], {"_FillValue": -1, "missing_value": [-2, 999]}),
        ("f4", [np.nan, -9999], {"_FillValue": np.nan, "missing_value": "-9999"}),
        ("i2", [-5, 101, 3000], {"valid_range": [0, 100]}),
        ("f8", [-5, -np.inf], {"valid_min": 0.0}),
        ("i2", [101], {"valid_max": 100}),
        ("i2", [101], {"valid_range": [10.0, 60.0], "scale_factor": 0.5, "add_offset": 10}),
        ("i2", [9001], {"valid_range": [0.0, 9000.0], "scale_factor": 0.001}),
        ("i1", [-1, -3], {"_Unsigned": "true", "valid_range": np.int8([0, -6])}),
    ],
)
def test_what_is_missing_stays_and_does_not_spread(tmp_path, dtype, holes, attributes):
    samples = np.full((16, 16), 70, dtype)
    samples[:, 5 : 5 + len(holes)] = holes
    samples[8, 14] = 90
    smoothed = result(netcdf4(tmp_path / "a.nc", samples, **attributes), "mean:window=3")
    assert_allclose(smoothed[:, :12], samples[:, :12], rtol=1e-6)
    assert 70 < smoothed[8, 14] < 75


@pytest.mark.parametrize(("name", "dtype"), [("a.h5", "u2"), ("a.nc", "u1")])
def test_white_is_no_fill_in_plain_hdf5_or_in_bytes(tmp_path, name, dtype):
    samples = np.full((16, 16), 70, dtype)
    samples[8, 8] = np.iinfo(dtype).max
    assert_array_equal(result(netcdf4(tmp_path / name, samples)), 70)


def test_each_band_has_its_own_holes(tmp_path):
    samples = noise(16, 16, 20, top=100)
    samples[..., 0] = 200
    source = netcdf4(tmp_path / "a.nc", samples, ("lat", "lon", "time"), valid_max=100)
    assert_array_equal(result(source), median(samples, (0, 1)))


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_a_result_never_lands_on_a_fill(tmp_path, dtype):
    samples = np.tile(np.array([10, 10, 13], dtype), (16, 6))
    source = netcdf4(tmp_path / "a.nc", samples, _FillValue=12, missing_value=11)
    smoothed = result(source, "mean:window=3")
    assert not np.isin(smoothed, (11, 12)).any()
    assert_allclose(smoothed[:, 1:-1], 11, atol=1)


def test_a_result_stays_in_the_valid_range():
    levels = Levels(
        np.dtype("u1"), (np.uint8(5), np.uint8(200)), (np.uint8(5), np.uint8(200)), Rescale()
    )
    kept = levels.kept_valid(np.uint8([0, 5, 99, 200, 255, 255]), np.arange(6) == 5)
    assert kept.tolist() == [6, 6, 99, 199, 199, 255]


@pytest.mark.parametrize(
    ("stored", "meant", "word"), [(">i2", "u2", "true"), ("u1", "i1", "false")]
)
def test_unsigned_is_believed(tmp_path, stored, meant, word):
    samples = noise(16, 16, dtype=meant)
    source = netcdf4(tmp_path / "a.nc", samples.astype(stored), _Unsigned=word)
    assert_array_equal(result(source).astype(meant), median(samples))


def test_actual_range_describes_the_output(tmp_path):
    samples = noise(16, 16, dtype="i2")
    samples[0] = -32767
    source = netcdf4(tmp_path / "a.nc", samples, scale_factor=-0.5, actual_range=np.float32([0, 0]))
    with h5py.File(convert(source, filter=MEDIAN)) as file:
        valid = file["v"][1:] * -0.5
        assert file["v"].attrs["actual_range"].tolist() == [valid.min(), valid.max()]


def test_dimensions_give_the_axes(tmp_path):
    source = netcdf4(tmp_path / "a.nc", noise(2, 3, 20, 9), ("month", "level", "lat", "lon"))
    with h5py.File(source, "r+") as file:
        file["month"].attrs["units"], file["level"].attrs["positive"] = "days since 2000-1-1", "up"
    with open_image(source) as file:
        assert (file.stack.axes, file.headers[0].channels) == ("TZ", 1)
    netcdf4(source, noise(20, 20, 20), ("lat", "time", "lon"))
    assert "lat, time, lon, an order that is not supported" in refusal(source)


def classic(path, version=1, time=None, records=("counts", "beside")):
    """Records of 143 shorts, which are padded unless theirs is the only variable to have any."""
    with netcdf_file(path, "w", version=version) as file:
        for name, size in {"time": time, "y": 11, "x": 13}.items():
            file.createDimension(name, size)
        file.createVariable("x", "f8", ("x",))[:] = np.arange(13)
        for name in records:
            axes = ("time", "y", "x") if name == "counts" else ("time", "x")
            variable = file.createVariable(name, "i2", axes)
            variable[:] = noise(9, *variable.shape[1:], dtype="i2") | 2
            variable.actual_range = np.int16([0, 0])
    return path


def variables(path):
    with netcdf_file(path, mmap=False) as file:
        return dict(file.variables)


@pytest.mark.parametrize(
    "layout", [{}, {"version": 2}, {"time": 9}, {"records": ["counts"]}], ids=str
)
def test_classic_files_change_only_in_the_picture(tmp_path, layout):
    source = classic(tmp_path / "a.nc", **layout)
    output = convert(source, filter=MEDIAN)
    old, new = variables(source), variables(output)
    expected = median(old.pop("counts")[:])
    assert_array_equal(new["counts"][:], expected)
    assert new["counts"].actual_range.tolist() == [expected.min(), expected.max()]
    assert all(np.array_equal(old[name][:], new[name][:]) for name in old)
    assert output.stat().st_size == source.stat().st_size


def test_a_classic_plane_may_span_the_records(tmp_path):
    source = classic(tmp_path / "a.nc")
    data = source.read_bytes()
    source.write_bytes(data[:4] + b"\xff" * 4 + data[8:])  # As if streamed: no count of records.
    output = convert(source, filter=MEDIAN, arrays=("beside",))
    output.write_bytes(data[:8] + output.read_bytes()[8:])
    source.write_bytes(data)
    old, new = variables(source), variables(output)
    assert_array_equal(new["beside"][:], median(old["beside"][:]))
    assert_array_equal(new["counts"][:], old["counts"][:])


def test_a_classic_file_is_not_cut_or_passed_off_as_hdf5(tmp_path):
    source = classic(tmp_path / "a.nc")
    assert "not supported" in refusal(source, "b.h5", filter=MEDIAN)
    source.write_bytes(source.read_bytes()[:-50])
    assert "cut short" in refusal(source)


@pytest.mark.skipif(not shutil.which("nccopy"), reason="nccopy is not installed")
@pytest.mark.parametrize("kind", ["cdf5", "nc4", "nc7"])
def test_the_netcdf_library_reads_what_we_make_of_its_files(tmp_path, kind):
    plain, source, back = classic(tmp_path / "plain.nc"), tmp_path / "a.nc", tmp_path / "back.nc"
    subprocess.run(["nccopy", "-k", kind, plain, source], check=True)
    subprocess.run(["nccopy", "-k", "nc3", convert(source, filter=MEDIAN), back], check=True)
    old, new = variables(plain), variables(back)
    assert_array_equal(new["counts"][:], median(old["counts"][:]))
    assert_array_equal(new["beside"][:], old["beside"][:])
    assert new["counts"].actual_range[1] == new["counts"][:].max()


def test_a_classic_file_goes_through_a_pipe(tmp_path):
    source = classic(tmp_path / "a.nc")
    command = [sys.executable, "-m", "denoise_cli", "run", "-", "-f", MEDIAN, "-o", "-"]
    done = subprocess.run(command, input=source.read_bytes(), capture_output=True, check=True)
    assert done.stdout == convert(source, filter=MEDIAN).read_bytes()


def test_a_folder_of_netcdf_is_found(cli, tmp_path):
    (tmp_path / "in").mkdir()
    classic(tmp_path / "in/a.nc")
    netcdf4(tmp_path / "in/b.nc", noise(16, 16))
    said = cli("run", "in", "-f", "median").stderr
    assert "a.nc: filters counts" in said and "b.nc: filters v" in said
    assert sorted(each.name for each in (tmp_path / "denoised").glob("*.nc")) == ["a.nc", "b.nc"]
