"""DICOM: what its tags say of a file, and of a folder."""

import json

import numpy as np
import pydicom
import pytest
from images.pictures import MEDIAN, attempt, convert, noise, refusal, tool
from numpy.testing import assert_array_equal
from pydicom import uid
from pydicom.encaps import encapsulate
from scipy.ndimage import gaussian_filter, median_filter

from denoise_cli.images.formats.dicom.codecs import encoded


def dataset_of(pixels, **tags):
    dataset = pydicom.Dataset()
    is_colour = pixels.shape[-1] == 3
    stored = pixels if pixels.itemsize < 4 else pixels.astype("u2")
    dataset.set_pixel_data(stored, "RGB" if is_colour else "MONOCHROME2", 8 * stored.itemsize)
    if pixels.itemsize == 4:
        dataset.update({"BitsAllocated": 32, "BitsStored": 32, "HighBit": 31})
        dataset.PixelData = pixels.tobytes()
    dataset.update({"SOPClassUID": uid.CTImageStorage, "SeriesInstanceUID": "1.2.3"} | tags)
    return dataset


def saved(dataset, path, syntax=None):
    path.parent.mkdir(exist_ok=True)
    dataset.file_meta.TransferSyntaxUID = syntax or dataset.file_meta.TransferSyntaxUID
    is_little = dataset.file_meta.TransferSyntaxUID.is_little_endian
    pydicom.dcmwrite(path, dataset, little_endian=is_little, enforce_file_format=True)
    return path


def physical(path):
    dataset = pydicom.dcmread(path)
    slope, intercept = dataset.get("RescaleSlope", 1), dataset.get("RescaleIntercept", 0)
    return dataset.pixel_array * float(slope) + float(intercept)


def scan(seed=0, sd=40):
    rng = np.random.default_rng(seed)
    clean = 1000 + 6000 * gaussian_filter(rng.normal(size=(8, 48, 48)), 3)
    return clean, np.rint(clean + rng.normal(0, sd, clean.shape)).astype("i2")


def slice_at(pixels, z, **tags):
    place = {"ImagePositionPatient": [0, 0, z], "ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
    return dataset_of(pixels, PixelSpacing=[1, 1], **place | tags)


def test_a_folder_as_a_scanner_writes_it(cli, tmp_path):
    (clean, noisy), (other_clean, other) = scan(), scan(1, sd=5)
    order = np.random.default_rng(0).permutation(16)
    for z in range(8):
        saved(slice_at(noisy[z], z), tmp_path / f"tidy/IM{z}")
        saved(slice_at(noisy[z], z), tmp_path / f"mixed/IM{order[z]}")
        saved(
            slice_at(other[z], z, SeriesInstanceUID="1.2.4"), tmp_path / f"mixed/IM{order[z + 8]}"
        )
        slope, intercept = 2.0 ** -(z % 3), -100 * z
        own = ((noisy[z] - intercept) / slope).astype("i2")
        rescale = {"RescaleSlope": slope, "RescaleIntercept": intercept}
        saved(slice_at(own, z, **rescale), tmp_path / f"slopes/IM{z}")
    scout = slice_at(noisy[0], 0, ImageOrientationPatient=[1, 0, 0, 0, 0, 1])
    saved(scout, tmp_path / "mixed/IM16")
    saved(dataset_of(noisy[:2, :20]), tmp_path / "mixed/IM17")
    report = dataset_of(noisy[0], SOPClassUID=uid.BasicTextSRStorage)
    del report.PixelData, report.Rows
    saved(report, tmp_path / "mixed/IM18")

    said = cli("run", ".", "-r", "--sequence", "--json").stdout
    rows = {row["input"]: row for row in map(json.loads, said.splitlines())}

    def result(folder, names):
        return np.array([physical(tmp_path / f"denoised/{folder}/IM{name}") for name in names])

    tidy = result("tidy", range(8))
    assert (tidy - clean).std() < 12
    assert_array_equal(result("mixed", order[:8]), tidy)
    assert (result("mixed", order[8:]) - other_clean).std() < 3
    assert np.abs(result("slopes", range(8)) - tidy).max() < 2
    statuses = [rows[f"mixed/IM{number}"]["status"] for number in (16, 17, 18)]
    assert statuses == ["done", "done", "skipped"]
    assert "planes" not in " ".join(rows["mixed/IM16"]["notes"])


def test_positions_that_come_round_again_start_a_new_volume(cli, tmp_path):
    for number in range(6):
        flat = np.full((8, 8), 100 * (number // 3) + 3 * (number % 3), "i2")
        saved(slice_at(flat, number % 3, InstanceNumber=number), tmp_path / f"in/{5 - number}.dcm")
    cli("run", "in", "--sequence", "-f", "mean:depth=3")
    assert [physical(tmp_path / f"denoised/{at}.dcm")[4, 4] for at in (4, 1)] == [3, 103]


def test_each_frame_has_its_own_rescale(tmp_path):
    dataset = dataset_of(np.array([100, 50, 25], "i2")[:, None, None] * np.ones((8, 8), "i2"))
    dataset.PerFrameFunctionalGroupsSequence = groups = [pydicom.Dataset() for _ in range(3)]
    for group, slope in zip(groups, (1, 2, 4), strict=True):
        group.PixelValueTransformationSequence = [pydicom.Dataset()]
        group.PixelValueTransformationSequence[0].RescaleSlope = slope
    output = convert(saved(dataset, tmp_path / "a.dcm"), filter="mean:depth=3")
    assert_array_equal(pydicom.dcmread(output).pixel_array, dataset.pixel_array)


def test_big_endian_bytes_in_words_keep_their_colours(tmp_path):
    pixels = np.tile(np.array([200, 100, 0], "u1"), (8, 8, 1))
    dataset = dataset_of(pixels)
    dataset.add_new("PixelData", "OW", pixels.ravel().view("u2").byteswap().tobytes())
    source = saved(dataset, tmp_path / "a.dcm", uid.ExplicitVRBigEndian)
    assert_array_equal(pydicom.dcmread(convert(source, filter=MEDIAN)).pixel_array, pixels)


@pytest.mark.parametrize(
    ("dtype", "shape"), [("u4", (2, 9, 301)), ("i2", (2, 9, 11)), ("u1", (2, 9, 11, 3))]
)
def test_run_lengths_are_written_at_any_depth(tmp_path, dtype, shape):
    pixels = noise(*shape, dtype=dtype, top=min(np.iinfo(dtype).max, 2**20))
    dataset = dataset_of(pixels)
    dataset.PixelData = encapsulate([encoded(uid.RLELossless, each, 0) for each in pixels])
    dataset["PixelData"].VR, dataset["PixelData"].is_undefined_length = "OB", True
    output = convert(saved(dataset, tmp_path / "a.dcm", uid.RLELossless), filter=MEDIAN)
    result = pydicom.dcmread(output)
    assert result.file_meta.TransferSyntaxUID == uid.RLELossless
    assert_array_equal(result.pixel_array, median_filter(pixels, 3, mode="nearest", axes=(1, 2)))
    assert b"PixelSequence #=3" in tool("dcmdump", output)


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian])
def test_elements_after_the_pixels_are_kept(tmp_path, syntax):
    dataset = dataset_of(pixels := noise(3, 9, 11, dtype="u2"))
    dataset.add_new("DataSetTrailingPadding", "OB", b"tail")
    result = pydicom.dcmread(convert(saved(dataset, tmp_path / "a.dcm", syntax), filter=MEDIAN))
    assert (result.DataSetTrailingPadding, result.file_meta.TransferSyntaxUID) == (b"tail", syntax)
    assert_array_equal(result.pixel_array, median_filter(pixels, 3, mode="nearest", axes=(1, 2)))


@pytest.mark.parametrize("stated", [[("US", 63536)], [("SS", -2010), ("SS", -1990)]])
def test_padding_does_not_bleed(tmp_path, stated):
    pixels = np.full((16, 16), 500, "i2")
    pixels[:, :5], pixels[0, 0] = -2000, -2000 + 5 * (len(stated) - 1)
    dataset = dataset_of(pixels)
    for keyword, value in zip(("Value", "RangeLimit"), stated, strict=False):
        dataset.add_new(f"PixelPadding{keyword}", *value)
    assert_array_equal(
        physical(convert(saved(dataset, tmp_path / "a.dcm"), filter="gaussian")), pixels
    )


@pytest.mark.parametrize(
    "tags", [{"SOPClassUID": uid.SegmentationStorage}, {"SOPClassUID": uid.RTDoseStorage}]
)
def test_what_is_no_picture_is_copied_unless_the_user_insists(tmp_path, tags):
    source = saved(dataset_of(noise(16, 16), **tags), tmp_path / "a.dcm")
    assert "not a picture" in attempt(source, output := tmp_path / "b.dcm", MEDIAN).notes[0]
    assert output.read_bytes() == source.read_bytes()
    assert physical(convert(source, filter=MEDIAN, arrays=("all",))).std() < physical(source).std()


def test_frames_that_the_file_cannot_hold_are_refused(tmp_path):
    dataset = dataset_of(noise(16, 16), NumberOfFrames=2_000_000_000)
    assert "cut short" in refusal(saved(dataset, tmp_path / "a.dcm"))
