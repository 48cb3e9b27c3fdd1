"""AVIF, JPEG 2000 and JPEG XL, and the formats that go through imageio."""

import imagecodecs
import numpy as np
import PIL.Image
import pytest
from images.pictures import ICC, MEDIAN, XMP, camera_exif, convert, exiftool, noise, smooth
from numpy.testing import assert_array_equal
from scipy.ndimage import median_filter

from denoise_cli import Image, Metadata, read_image, write_image

DECODERS = {
    ".avif": imagecodecs.avif_decode,
    ".jp2": imagecodecs.jpeg2k_decode,
    ".jxl": imagecodecs.jpegxl_decode,
}
EXIF = camera_exif(1).tobytes().removeprefix(b"Exif\0\0")


@pytest.mark.parametrize("suffix", DECODERS)
@pytest.mark.parametrize("bits", [8, 10, 12])
@pytest.mark.parametrize("channels", [1, 3, 4])
def test_depth_and_metadata_survive_and_lossless_stays_so(tmp_path, suffix, bits, channels):
    pixels = noise(20, 24, channels, dtype="u1" if bits == 8 else "u2", top=2**bits - 1).squeeze()
    icc = ICC if channels > 1 else None
    white = 2**bits - 1 if bits > 8 else None
    image = Image.from_picture(pixels, Metadata(icc=icc, exif=EXIF, xmp=XMP), white)
    write_image(source := tmp_path / f"a{suffix}", image)
    output = convert(source, filter=MEDIAN)
    expected = image.with_colour(median_filter(image.colour, 3, mode="nearest", axes=(0, 1)))
    # JPEG 2000's decoder applies the profile, which rounds.
    slack = int(suffix == ".jp2" and bool(icc))
    assert (
        np.abs(DECODERS[suffix](output.read_bytes()) - expected.pixels.astype(int)).max() <= slack
    )
    result = read_image(output)
    assert_array_equal(result.pixels, expected.pixels)
    assert (result.white, result.extras) == (white, image.extras)
    assert (result.metadata.icc, result.metadata.xmp) == (icc, XMP)
    assert b"2020:01:02" in result.metadata.exif


def test_another_program_finds_the_metadata(tmp_path):
    for suffix in DECODERS:
        write_image(
            tmp_path / f"a{suffix}",
            Image.from_array(smooth(), Metadata(icc=None if suffix == ".jxl" else ICC, exif=EXIF)),
        )
    for name, tags in exiftool(tmp_path).items():
        assert tags["IFD0:Make"] == "Maker"
        assert name == "a.jxl" or "ICC_Profile:ProfileDescription" in tags


def test_a_lossy_avif_keeps_its_orientation_and_is_copied_whole(tmp_path):
    PIL.Image.fromarray(smooth()).save(
        source := tmp_path / "a.avif", exif=camera_exif(), icc_profile=ICC
    )
    assert convert(source, copies=True).read_bytes() == source.read_bytes()
    with PIL.Image.open(convert(source, filter=MEDIAN)) as new:
        assert (new.getexif()[274], new.info["icc_profile"]) == (6, ICC)
        assert np.abs(np.asarray(new, int) - smooth()).mean() < 3


@pytest.mark.parametrize("suffix", [".tga", ".qoi", ".sgi", ".pcx"])
def test_formats_without_a_module(tmp_path, suffix):
    PIL.Image.fromarray(pixels := noise(20, 24, 3)).save(source := tmp_path / f"a{suffix}")
    with PIL.Image.open(convert(source, filter=MEDIAN)) as new:
        assert_array_equal(new, median_filter(pixels, (3, 3, 1), mode="nearest"))


def test_a_new_format_does_not_take_an_old_ones_output_name(cli, tmp_path):
    for name in ("a.avif", "a.jpg"):
        write_image(tmp_path / name, smooth())
    cli("run", ".", "-f", "none", "--to", "png")
    assert sorted(path.name for path in (tmp_path / "denoised").iterdir()) == [
        "a.avif.png",
        "a.png",
    ]


def test_a_profile_is_kept_and_not_applied(tmp_path):
    swapped = ICC.replace(b"rXYZ", b"____").replace(b"bXYZ", b"rXYZ").replace(b"____", b"bXYZ")
    assert swapped != ICC
    pixels = noise(20, 24, 3)
    for suffix in DECODERS:
        write_image(
            path := tmp_path / f"a{suffix}", Image.from_picture(pixels, Metadata(icc=swapped))
        )
        assert_array_equal(read_image(path).pixels, pixels)
