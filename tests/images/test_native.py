"""Each field's format, written by its own library, filtered by us, and read back by it."""

import io
import os
import struct
import subprocess
import sys
from pathlib import Path

import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from astropy.io import fits
from images.native import MAKERS, czi_file, dicom_file, dng_file, lif_file, zarr_folder
from images.pictures import MEDIAN, attempt, convert, noise, refusal
from numpy.testing import assert_array_equal
from pydicom import uid
from pydicom.encaps import encapsulate
from scipy.ndimage import median_filter

from denoise_cli import read_image
from denoise_cli.images import open_image

NATIVE = Path(os.environ.get("DENOISE_TEST_DATA", "data"), "field/native").absolute()


def median(planes):
    return median_filter(planes, 3, mode="nearest", axes=(-2, -1))


def planes(path):
    with open_image(path) as file:
        return np.stack([image.pixels for image in file.planes(file.pictures)])


@pytest.mark.parametrize("suffix", [".fits", ".fits.gz"])
def test_fits_keeps_every_extension_and_leaves_errors_and_masks(tmp_path, suffix):
    cube, counts = noise(3, 20, 24, dtype="f4"), noise(20, 24, dtype="u2")
    cube[1, 4, 5] = np.nan
    wcs = fits.Header({"CTYPE1": "RA---TAN", "CRVAL1": 83.6, "CDELT1": -2e-4})
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])])
    extensions = [fits.ImageHDU(counts, name=name) for name in ("SCI", "ERR", "DQ")]
    fits.HDUList([fits.PrimaryHDU(cube, wcs), *extensions, table]).writeto(
        source := tmp_path / f"a{suffix}", checksum=True
    )
    assert convert(source, f"copy{suffix}", copies=True).read_bytes() == source.read_bytes()
    output = convert(source, f"b{suffix}", MEDIAN)
    with fits.open(output) as new, fits.open(source) as old:
        assert [hdu.verify_checksum() for hdu in new] == [1] * 5
        assert_array_equal(new[0].data[0], median(cube[0]))
        assert_array_equal(np.isnan(new[0].data), np.isnan(cube))
        assert_array_equal(new["SCI"].data, median(counts))
        for name in ("ERR", "DQ", 4):
            assert_array_equal(new[name].data, old[name].data)
        for ours, theirs in zip(new, old, strict=True):
            kept = [card for card in theirs.header.items() if not card[0].endswith("SUM")]
            assert list(ours.header.items())[: len(kept)] == kept
        assert "median" in str(new[0].header["HISTORY"])


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_fits_keeps_scaling_and_blanks(tmp_path, kind):
    stored = noise(20, 24, dtype="i2")
    stored[3, 3] = -32768
    hdu = kind(stored)
    hdu.header.update(BSCALE=0.5, BZERO=100, BLANK=-32768)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(source := tmp_path / "a.fits")
    with fits.open(convert(source, filter=MEDIAN), do_not_scale_image_data=True) as new:
        assert type(new[1]) is kind
        assert [new[1].header[key] for key in ("BSCALE", "BZERO", "BLANK")] == [0.5, 100, -32768]
        assert_array_equal(new[1].data == -32768, stored == -32768)
        assert_array_equal(new[1].data[6:], median(stored)[6:])


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_compressed_fits_is_written_without_loss(tmp_path, dtype):
    fits.CompImageHDU(noise(2, 20, 24, dtype=dtype)).writeto(source := tmp_path / "a.fits.fz")
    assert_array_equal(fits.getdata(convert(source, filter=MEDIAN)), median(fits.getdata(source)))


def test_a_dicom_series_stays_one_derived_series(tmp_path):
    pixels = noise(20, 24, dtype="u2", top=2000).astype("i2")
    pixels[:, :4] = -2000
    sources = [dicom_file(tmp_path / f"{n}.dcm", pixels) for n in range(2)]
    old = pydicom.dcmread(sources[0])
    one, two = (pydicom.dcmread(convert(each, f"new{each.name}", MEDIAN)) for each in sources)
    assert one.SeriesInstanceUID == two.SeriesInstanceUID != old.SeriesInstanceUID
    assert len({one.SOPInstanceUID, two.SOPInstanceUID, old.SOPInstanceUID}) == 3
    assert one.file_meta.MediaStorageSOPInstanceUID == one.SOPInstanceUID
    assert list(one.ImageType) == ["DERIVED", "PRIMARY", "AXIAL"]
    changed = {"PixelData", "ImageType", "SOPInstanceUID", "SeriesInstanceUID"}
    assert all(one[element.tag] == element for element in old if element.keyword not in changed)
    assert_array_equal(one.pixel_array[:, :4], -2000)
    assert_array_equal(one.pixel_array[:, 6:], median(pixels)[:, 6:])


CODERS = {
    uid.JPEG2000Lossless: lambda f: imagecodecs.jpeg2k_encode(
        f, 0, codecformat="j2k", bitspersample=12
    ),
    uid.JPEGLosslessSV1: lambda f: imagecodecs.jpeg8_encode(f, lossless=True, bitspersample=12),
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
    uid.RLELossless: None,
}


@pytest.mark.parametrize("syntax", CODERS, ids=lambda syntax: syntax.keyword)
def test_compressed_dicom_of_several_frames(tmp_path, syntax):
    frames = noise(3, 20, 24, dtype="u2", top=4095)
    dataset = pydicom.dcmread(dicom_file(source := tmp_path / "a.dcm", frames))
    if CODERS[syntax]:
        dataset.PixelData = encapsulate([bytes(CODERS[syntax](frame)) for frame in frames])
        dataset.file_meta.TransferSyntaxUID = syntax
    else:
        dataset.compress(syntax)
    dataset.save_as(source)
    assert_array_equal(planes(source), frames)
    is_kept = syntax != uid.JPEGLSLossless
    output = convert(source, filter=MEDIAN, warns=None if is_kept else "uncompressed")
    assert (pydicom.dcmread(output).file_meta.TransferSyntaxUID == syntax) == is_kept
    assert_array_equal(planes(output), median(frames))
    if syntax != uid.JPEGLosslessSV1:  # pydicom has no decoder of its own for it
        assert_array_equal(pydicom.dcmread(output).pixel_array, median(frames))


def test_dicom_keeps_an_overlay_in_the_unused_bits(tmp_path):
    pixels, marks = noise(20, 24, dtype="u2", top=4095), noise(20, 24, dtype="u2", top=1) << 15
    dataset = pydicom.dcmread(dicom_file(source := tmp_path / "a.dcm", pixels))
    dataset.PixelData = (pixels | marks).tobytes()
    dataset.add_new((0x6000, 0x0102), "US", 15)
    dataset.save_as(source)
    stored = np.frombuffer(pydicom.dcmread(convert(source, filter=MEDIAN)).PixelData, "u2")
    assert_array_equal(stored.reshape(20, 24), median(pixels) | marks)


def test_a_scan_passes_over_dicom_with_no_picture(cli, tmp_path):
    (tmp_path / "in").mkdir()
    dataset = pydicom.dcmread(dicom_file(tmp_path / "in/IM1", noise(8, 8, dtype="u2", top=99)))
    del dataset.PixelData, dataset.Rows
    dataset.save_as(tmp_path / "in/REPORT")
    assert "holds no picture" in cli("run", "in", "-f", "none").stderr
    assert [path.name for path in (tmp_path / "denoised").iterdir()] == ["IM1"]
    cli("run", "in/REPORT", status=1)


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("suffix", [".nii", ".nii.gz"])
def test_nifti_keeps_its_header_whole(tmp_path, kind, suffix):
    affine = np.array([[0, -2, 0, 9], [1.5, 0, 0, 8], [0, 0, 3, 7], [0, 0, 0, 1]])
    volume = kind(noise(24, 20, 3, 2, dtype="f4"), affine, dtype="i2")  # so it is scaled
    volume.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    volume.to_filename(source := tmp_path / f"a{suffix}")
    old, new = nibabel.load(source), nibabel.load(convert(source, f"b{suffix}", MEDIAN))
    assert new.header == old.header and new.header.extensions == old.header.extensions
    assert_array_equal(new.get_fdata().T, median(old.get_fdata().T))


def test_mrc_keeps_its_voxels_and_stays_valid(tmp_path):
    with mrcfile.new(source := tmp_path / "a.mrc", noise(4, 20, 24, dtype="f4")) as old:
        old.voxel_size, old.header.origin.x, data = (1.5, 2, 3), 7, old.data.copy()
    output = convert(source, filter=MEDIAN)
    assert mrcfile.validate(output, io.StringIO())
    with mrcfile.open(output) as new:
        assert (new.voxel_size.item(), new.header.origin.x) == ((1.5, 2, 3), 7)
        assert_array_equal(new.data, median(data))


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_keeps_its_layout_and_labels(cli, tmp_path, version):
    old = zarr.open_group(zarr_folder(tmp_path / "in/a.ome.zarr", version))
    for _ in range(2):  # the second run replaces the first one's folder
        cli("run", "in", "-f", "median")
    assert [path.name for path in (tmp_path / "denoised").iterdir()] == ["a.ome.zarr"]
    new = zarr.open_group(tmp_path / "denoised/a.ome.zarr")
    assert dict(new.attrs) == dict(old.attrs)
    for level in "01":
        assert new[level].metadata == old[level].metadata
        assert_array_equal(new[level], median(old[level][:]))
    assert_array_equal(new["labels/cells/0"], old["labels/cells/0"])


def test_czi_becomes_ome_tiff_with_its_scenes(cli, tmp_path):
    pixels = noise(2, 2, 3, 20, 24, dtype="u2")
    czi_file(tmp_path / "a.czi", pixels)
    cli("run", "a.czi", "-f", "none")
    with tifffile.TiffFile(tmp_path / "denoised/a.czi.ome.tif") as file:
        assert [series.axes for series in file.series] == ["ZCYX"] * 2
        assert_array_equal([series.asarray() for series in file.series], pixels)
        described = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"][1]["Pixels"]
    assert (described["PhysicalSizeX"], described["PhysicalSizeZ"]) == pytest.approx((0.2, 1))
    assert [channel["Name"] for channel in described["Channel"]] == ["DAPI", "GFP", "<Cy5>"]


def test_lif_becomes_ome_tiff(cli, tmp_path):
    lif_file(tmp_path / "a.lif", pixels := noise(3, 20, 24))
    cli("run", "a.lif", "-f", "median")
    with tifffile.TiffFile(tmp_path / "denoised/a.lif.ome.tif") as file:
        assert file.series[0].axes == "ZYX"
        assert_array_equal(file.asarray(), median(pixels))
        described = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert described["PhysicalSizeX"] == pytest.approx(0.5)


def test_raw_is_filtered_by_site_and_never_takes_a_siblings_name(cli, tmp_path):
    dng_file(tmp_path / "IMG_1.dng")
    tifffile.imwrite(tmp_path / "IMG_1.tif", noise(8, 8))
    results = {}
    for text in ("none", "mean"):
        cli("run", ".", "-f", text, "-o", text)
        assert sorted(each.name for each in (tmp_path / text).iterdir()) == [
            "IMG_1.dng.tif",
            "IMG_1.tif",
        ]
        image = read_image(tmp_path / text / "IMG_1.dng.tif")
        assert (
            image.pixels.dtype == np.uint16
            and image.metadata.icc
            and b"Maker" in image.metadata.exif
        )
        results[text] = image.pixels[8:-8, 8:-8].reshape(-1, 3)
    # A mean across the sites would have made it grey.
    assert results["mean"].mean(axis=0) == pytest.approx(results["none"].mean(axis=0), rel=0.03)
    assert results["none"][:, 0].mean() > 1.3 * results["none"][:, 2].mean()
    assert (results["mean"].std(axis=0) < results["none"].std(axis=0) / 2).all()
    assert "cannot be written" in cli("run", "IMG_1.dng", "--in-place", status=2).stderr
    assert "passes over" in cli("run", ".", "--in-place", "-f", "none").stderr


@pytest.mark.parametrize("suffix", MAKERS)
@pytest.mark.parametrize("kept", [0.03, 0.6])
def test_a_cut_file_gets_one_line(cli, tmp_path, suffix, kept):
    data = MAKERS[suffix](source := tmp_path / f"a{suffix}").read_bytes()
    source.write_bytes(data[: int(len(data) * kept)])
    (error, _) = cli("run", source.name, "-f", "none", status=1).stderr.splitlines()
    assert error.startswith(f"error: {source.name}: ") and "unexpected" not in error
    assert not list(tmp_path.glob("denoised/*"))


@pytest.mark.parametrize(
    ("name", "start"),
    [("a.nd2", b"\xda\xce\xbe\x0a"), ("a.heic", struct.pack(">I8s", 24, b"ftypheic"))],
)
def test_rubbish_after_a_signature_is_damage(tmp_path, name, start):
    (tmp_path / name).write_bytes(start + noise(5000).tobytes())
    assert "damaged" in attempt(tmp_path / name, tmp_path / "out.tif").error


def test_a_damaged_chunk_leaves_no_folder(tmp_path):
    source = zarr_folder(tmp_path / "a.zarr", 3)
    max((source / "0/c").rglob("0"), key=lambda path: (path.is_file(), path)).write_bytes(b"junk")
    assert "damaged" in refusal(source)
    assert list(tmp_path.iterdir()) == [source]


def test_a_format_that_needs_its_original_is_not_made_from_another(cli, tmp_path):
    np.save(tmp_path / "a.npy", noise(8, 8))
    assert "cannot be written" in cli("run", "a.npy", "-o", "b.dcm", status=2).stderr
    MAKERS[".mrc"](tmp_path / "a.mrc")
    assert (
        "keeps its sample type"
        in cli("run", "a.mrc", "-f", "none", "--dtype", "float64", status=1).stderr
    )


def test_a_missing_extra_is_an_error_by_name_and_a_warning_in_a_scan(tmp_path):
    for name in ("a.fits", "b.fits", "notes.txt"):
        (tmp_path / name).write_bytes(b"SIMPLE  =                    T")
    np.save(tmp_path / "c.npy", noise(8, 8))
    code = "import sys; sys.modules['astropy'] = None; from denoise_cli.cli.app import main; main()"
    scan, named = (
        subprocess.run(
            [sys.executable, "-c", code, "run", each, "-f", "none"],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        for each in (".", "a.fits")
    )
    assert (scan.returncode, named.returncode) == (0, 1)
    assert all(each.stderr.count("pip install 'denoise-cli[astro]'") == 1 for each in (scan, named))
    assert "passed over 2 .fits, 1 .txt" in scan.stderr


@pytest.mark.skipif(not NATIVE.is_dir(), reason="needs the public test images")
def test_real_nd2_and_heic(tmp_path):
    import nd2
    import pi_heif

    for name in ("cluster.nd2", "arrow.heic"):
        assert not attempt(NATIVE / name, tmp_path / f"{name}.tif", compression=0).error
    with (
        nd2.ND2File(NATIVE / "cluster.nd2") as old,
        tifffile.TiffFile(tmp_path / "cluster.nd2.tif") as new,
    ):
        assert_array_equal(new.asarray(), old.asarray())
        assert new.series[0].axes == "".join(old.sizes)
        assert old.metadata.channels[1].channel.name in new.ome_metadata
    old, new = pi_heif.open_heif(NATIVE / "arrow.heic"), read_image(tmp_path / "arrow.heic.tif")
    assert_array_equal(new.pixels, np.asarray(old))
    assert new.metadata.icc == old.info["icc_profile"]
    with tifffile.TiffFile(tmp_path / "arrow.heic.tif") as file:
        assert file.pages.first.tags["Orientation"].value == 1
