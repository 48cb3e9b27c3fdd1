"""What the headers of NIfTI, MRC, CZI, ND2, PNG and TIFF files say, or wrongly claim."""

import resource
import tracemalloc
from contextlib import nullcontext
from functools import partial
from types import SimpleNamespace

import mrcfile
import nd2
import nibabel
import numpy as np
import pytest
import tifffile
from images.pictures import MEDIAN, attempt, convert, noise, read_png, refusal, smooth, write_png
from numpy.testing import assert_array_equal
from pylibCZIrw import czi
from scipy.ndimage import median_filter

from denoise_cli import read_image
from denoise_cli.images import open_image

median = partial(median_filter, size=3, mode="nearest")


def nifti_file(path, samples, kind=nibabel.Nifti1Image, intent=0):
    image = kind(samples, np.diag([1, 2, 3, 1]))
    image.header.set_intent(intent)
    image.to_filename(path)
    return path


def test_nifti_labels_are_copied(tmp_path):
    source = nifti_file(tmp_path / "a.nii.gz", noise(9, 9, 3), intent="label")
    assert "holds labels" in attempt(source, tmp_path / "b.nii", MEDIAN).notes[0]
    assert_array_equal(nibabel.load(tmp_path / "b.nii").dataobj, noise(9, 9, 3))
    floats = convert(source, "b.tif", MEDIAN, warns="NIfTI header", dtype="float32")
    assert_array_equal(tifffile.imread(floats), noise(9, 9, 3).T.astype("f4"), strict=True)


@pytest.mark.parametrize("shape", [(1, 20, 24), (20, 1, 24), (20, 24, 1)])
def test_one_slice_is_one_plane_whichever_way_it_lies(tmp_path, shape):
    output = convert(nifti_file(tmp_path / "a.nii", pixels := noise(*shape)), filter=MEDIAN)
    assert_array_equal(nibabel.load(output).dataobj, median(pixels))


@pytest.mark.parametrize("kind", [nibabel.Nifti1Pair, nibabel.Nifti2Pair])
def test_a_pair_becomes_one_file(cli, tmp_path, kind):
    nifti_file(tmp_path / "a.hdr", pixels := noise(20, 24, 3, dtype="i2"), kind)
    (tmp_path / "sky.hdr").write_text("#?RADIANCE\n")
    cli("run", ".", "-f", MEDIAN)
    result = nibabel.load(tmp_path / "denoised/a.hdr.nii")
    assert_array_equal(result.dataobj, median(pixels, axes=(0, 1)))
    assert_array_equal(result.affine, np.diag([1, 2, 3, 1]))
    (tmp_path / "a.img").unlink()
    assert "a.img, which is missing" in refusal(tmp_path / "a.hdr", "b.nii")


def test_a_bids_scans_companions_travel(cli, tmp_path):
    nifti_file(tmp_path / "dwi.nii.gz", noise(9, 9, 3))
    for ending in ("bval", "bvec", "json"):
        (tmp_path / f"dwi.{ending}").write_text(ending)
    (tmp_path / "denoised").mkdir()
    (tmp_path / "denoised/dwi.json").write_text("mine")
    said = cli("run", ".", "-f", MEDIAN).stderr
    copies = [(tmp_path / f"denoised/dwi.{each}").read_text() for each in ("bval", "bvec", "json")]
    assert copies == ["bval", "bvec", "mine"]
    assert "dwi.json" in said and "passed over" not in said


def test_a_full_disk_is_not_blamed_on_the_input(cli, tmp_path):
    nifti_file(tmp_path / "a.nii.gz", np.zeros((200, 200, 4), "u1"))
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (50_000, 50_000))
    said = cli("run", "a.nii.gz", "-f", MEDIAN, status=1, preexec_fn=limit).stderr
    assert "the disk has no room" in said


def test_imods_suffixes_are_found_if_the_content_agrees(cli, tmp_path):
    for name in ("a.st", "a.rec", "a.map"):
        mrcfile.write(tmp_path / name, noise(2, 9, 9, dtype="i2"))
    (tmp_path / "script.js.map").write_text("{}")
    cli("run", ".", "-f", MEDIAN)
    assert sorted(path.name for path in (tmp_path / "denoised").iterdir()) == [
        "a.map",
        "a.rec",
        "a.st",
    ]


def patched_mrc(path, samples, **fields):
    with mrcfile.new(path, samples) as file:
        header = file.header.copy()
    for name, value in fields.items():
        header[name] = value
    path.write_bytes(header.tobytes() + samples.tobytes())
    return path


def test_four_bit_movies(tmp_path):
    def packed(samples):
        even = np.pad(samples, ((0, 0), (0, 0), (0, 1)))
        return (even[..., ::2] + 16 * even[..., 1::2]).view("i1")

    pixels = noise(2, 10, 11, top=15)
    output = convert(
        patched_mrc(tmp_path / "a.mrc", packed(pixels), mode=101, nx=11), filter=MEDIAN
    )
    assert output.read_bytes()[1024:] == packed(median(pixels, axes=(1, 2))).tobytes()


def test_a_huge_extended_header_is_not_allocated(tmp_path):
    source = patched_mrc(tmp_path / "a.mrc", noise(9, 9, dtype="i2"), nsymbt=2 * 10**9)
    tracemalloc.start()
    error, peak = refusal(source), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "cut short" in error and peak < 10**8


def czi_result(tmp_path, tiles, filter):
    with czi.create_czi(str(source := tmp_path / "a.czi")) as file:
        for pixels, corner, plane, scene in tiles:
            file.write(pixels[..., None], corner, {"T": 0, "Z": 0, "C": 0} | plane, scene=scene)
    with tifffile.TiffFile(convert(source, "b.ome.tif", filter)) as file:
        return [series.asarray() for series in file.series]


def test_each_czi_scene_has_its_own_depth(tmp_path):
    tiles = [
        (noise(16, 16), (50 * scene, 0), {"Z": z}, scene)
        for scene, depth in enumerate((5, 2))
        for z in range(depth)
    ]
    assert [len(each) for each in czi_result(tmp_path, tiles, MEDIAN)] == [5, 2]


def test_a_gap_between_czi_tiles_does_not_bleed(tmp_path):
    tiles = [(np.full((16, 16), 900, "u2"), at, {}, 0) for at in ((-8, 0), (8, 0), (-8, 16))]
    expected = np.kron([[900, 900], [900, 0]], np.ones((16, 16)))
    assert_array_equal(czi_result(tmp_path, tiles, "gaussian")[0], expected)


def test_czi_channels_of_two_depths_are_widened(tmp_path):
    planes = [noise(16, 16, dtype=dtype) for dtype in ("u1", "u2")]
    tiles = [(plane, (0, 0), {"C": at}, 0) for at, plane in enumerate(planes)]
    assert_array_equal(czi_result(tmp_path, tiles, "none")[0], planes)


def test_nd2_stores_blue_first(tmp_path, monkeypatch):
    """No library writes ND2, so the reader's answer is made up."""
    file = SimpleNamespace(
        sizes={"Y": 32, "X": 48, "S": 3},
        is_rgb=True,
        is_legacy=False,
        components_per_channel=3,
        attributes=SimpleNamespace(sequenceCount=1, compressionType=None),
        dtype="u1",
        experiment=[],
        metadata=SimpleNamespace(channels=[]),
        voxel_size=lambda: SimpleNamespace(x=1, y=1, z=1),
        read_frame=lambda _: smooth()[..., ::-1],
    )
    monkeypatch.setattr(nd2, "ND2File", lambda _: nullcontext(file))
    (tmp_path / "a.nd2").write_bytes(b"\xda\xce\xbe\x0a")
    assert_array_equal(read_image(tmp_path / "a.nd2").pixels, smooth())


def test_a_png_that_lacks_only_its_end_is_read(tmp_path):
    source = write_png(tmp_path / "a.png", pixels := noise(20, 24))
    data = source.read_bytes()
    source.write_bytes(data[:-12])
    assert_array_equal(read_png(convert(source, warns="end marker"))[0], pixels)
    source.write_bytes(data[:-20])
    assert "cut short" in refusal(source)


def test_a_jpeg_strip_that_ends_in_zeros_is_damage(tmp_path):
    tifffile.imwrite(source := tmp_path / "a.tif", noise(64, 64, 3), compression="jpeg")
    with open_image(source) as file:
        assert len(list(file.planes())) == 1
    data = source.read_bytes()
    source.write_bytes(data[: len(data) // 2].ljust(len(data), b"\0"))
    assert "damaged" in refusal(source)
