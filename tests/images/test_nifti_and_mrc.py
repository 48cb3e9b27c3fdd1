"""What NIfTI and MRC files may hold besides plain grey samples is carried, or refused."""

import struct

import mrcfile
import nibabel
import numpy as np
import pytest
from images.pictures import MEDIAN, attempt, convert, noise, refusal
from images.test_headers import median, nifti_file, patched_mrc
from numpy.testing import assert_array_equal

from denoise_cli.images import open_image

VOLUME = noise(9, 11, 4, dtype="i2")
DATATYPE, VOX_OFFSET, SCALING, UNITS = 70, 108, 112, 123


def patched(path, offset, layout, *values):
    data = bytearray(path.read_bytes())
    struct.pack_into(layout, data, offset, *values)
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(
    "change",
    [(VOX_OFFSET, "f", 0), (UNITS, "B", 255), (SCALING, "2f", 1, np.nan)],
    ids=["no offset", "unknown units", "no intercept"],
)
def test_nifti_fields_that_old_programs_leave_unset(tmp_path, change):
    output = convert(patched(nifti_file(tmp_path / "a.nii", VOLUME), *change), filter=MEDIAN)
    data = output.read_bytes()
    assert struct.unpack_from("f", data, VOX_OFFSET) == (352,)
    assert data[352:] == median(VOLUME, axes=(0, 1)).T.tobytes()


@pytest.mark.parametrize("letters", ["RGB", "RGBA"])
def test_nifti_in_colour(tmp_path, letters):
    pixels = noise(9, 11, 2, len(letters)) | 1
    records = pixels.view([(letter, "u1") for letter in letters])[..., 0]
    new = nibabel.load(convert(nifti_file(tmp_path / "a.nii", records), filter=MEDIAN))
    for at, letter in enumerate(letters):
        expected = pixels[..., at] if letter == "A" else median(pixels[..., at], axes=(0, 1))
        assert_array_equal(np.asarray(new.dataobj)[letter], expected)


@pytest.mark.parametrize("intent", ["z score", "vector", "symmetric matrix", 2006])
def test_nifti_statistics_vectors_and_warps_are_copied(tmp_path, intent):
    source = nifti_file(tmp_path / "a.nii", VOLUME, intent=intent)
    assert "not a picture" in attempt(source, tmp_path / "b.nii", MEDIAN).notes[0]
    assert (tmp_path / "b.nii").read_bytes() == source.read_bytes()


def test_cifti_is_no_picture(tmp_path):
    source = nifti_file(tmp_path / "a.nii", noise(1, 1, 1, 1, 9, 9), nibabel.Nifti2Image, 3001)
    assert "CIFTI" in refusal(source)


@pytest.mark.parametrize("code", [1, 1536, 2048, 77])
def test_other_nifti_datatypes_are_refused(tmp_path, code):
    source = patched(nifti_file(tmp_path / "a.nii", VOLUME), DATATYPE, "h", code)
    assert "samples are not supported" in refusal(source)


@pytest.mark.parametrize(("name", "make"), [("a.nii", nifti_file), ("a.mrc", patched_mrc)])
def test_bytes_after_the_samples_are_kept(tmp_path, name, make):
    source = make(tmp_path / name, VOLUME)
    source.write_bytes(data := source.read_bytes() + b"a footer")
    new = convert(source, filter=MEDIAN).read_bytes()
    assert new.endswith(b"a footer") and len(new) == len(data) and new != data


def test_mrc_in_colour(tmp_path):
    pixels = noise(2, 9, 11, 3)
    source = patched_mrc(tmp_path / "a.mrc", pixels.view("i1").reshape(2, 9, 33), mode=16, nx=11)
    expected = median(pixels, axes=(1, 2)).tobytes()
    assert convert(source, filter=MEDIAN).read_bytes()[1024:] == expected


@pytest.mark.parametrize("mode", [3, 4, 7, 2002])
def test_other_mrc_modes_are_refused(tmp_path, mode):
    assert "not supported" in refusal(patched_mrc(tmp_path / "a.mrc", VOLUME, mode=mode))


def test_an_old_mrc_header_keeps_its_origin(tmp_path):
    source = patched(patched_mrc(tmp_path / "a.mrc", VOLUME), 208, "3f", 1, 2, 3)
    assert struct.unpack_from("3f", convert(source, filter=MEDIAN).read_bytes(), 208) == (1, 2, 3)


def test_mrc_sections_along_another_axis(tmp_path):
    cell = {"cella": (3, 1, 1), "mx": 1, "my": 1, "mz": 1}
    source = patched_mrc(tmp_path / "a.mrc", VOLUME, mapc=2, mapr=3, maps=1, **cell)
    with open_image(source) as file:
        assert file.stack.thickness == 3


@pytest.mark.parametrize("depth", [0, 2])
def test_every_section_of_an_uneven_stack_of_volumes_is_filtered(tmp_path, depth):
    output = convert(patched_mrc(tmp_path / "a.mrc", VOLUME, ispg=401, mz=depth), filter=MEDIAN)
    assert output.read_bytes()[1024:] == median(VOLUME, axes=(1, 2)).tobytes()


def test_mrc_statistics_leave_out_nan(tmp_path):
    source = patched_mrc(tmp_path / "a.mrc", noise(2, 9, 9, dtype="f4"))
    with mrcfile.open(convert(patched(source, 1024, "f", np.nan), filter=MEDIAN)) as new:
        stated = [float(new.header[key]) for key in ("dmax", "dmean", "rms")]
        found = [each(new.data) for each in (np.nanmax, np.nanmean, np.nanstd)]
    assert stated == pytest.approx(found, rel=1e-4)
