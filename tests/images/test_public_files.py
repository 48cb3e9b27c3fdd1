"""PngSuite, example TIFFs and EXIF samples, checked by other people's readers, where present."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import png
import pytest
import tifffile
from images.pictures import exiftool, frames, tool

FORMATS = Path(os.environ.get("DENOISE_TEST_DATA", "data"), "formats").resolve()
FILES = sorted(path.relative_to(FORMATS) for path in FORMATS.glob("*/*"))
# How the pixels are stored, which may change.
STORAGE = {
    *("BitDepth", "ColorType", "Interlace", "Palette", "Transparency", "PaletteHistogram"),
    *("StripOffsets", "StripByteCounts", "RowsPerStrip", "TileOffsets", "TileByteCounts"),
    *("FillOrder", "SampleFormat", "Predictor", "JPEGTables", "Compression", "ColorMap"),
    *("PreviewImageStart", "PreviewImageLength", "PreviewImage"),  # A JPEG-coded strip.
    *("BitsPerSample", "SamplesPerPixel", "PhotometricInterpretation", "PlanarConfiguration"),
}

pytestmark = pytest.mark.skipif(not FILES, reason="the public sample files are absent")


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    root = tmp_path_factory.mktemp("public")

    def through(filter):
        if not (root / filter).exists():
            command = ["run", FORMATS, "-r", "-f", filter, "-o", root / filter]
            command += ["--compression", "1"]  # or `none` would only copy the bytes
            done = subprocess.run(
                [sys.executable, "-m", "denoise_cli", *command], capture_output=True
            )
            assert done.returncode == 0, done.stderr
        return root / filter

    return through


def png_as_rgba(path):
    reader = png.Reader(bytes=path.read_bytes())
    reader.preamble()
    reader.sbit = None  # pypng would shift the samples by it.
    width, height, rows, info = reader.asRGBA()
    return np.array(list(rows)).reshape(height, width, 4) / (2 ** info["bitdepth"] - 1)


def tiff_pages(path):
    with tifffile.TiffFile(path) as file:
        for page in file.pages:
            pixels = page.asarray()
            if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
                yield page.colormap.T[pixels] / 65535
            else:
                yield pixels / (1 if pixels.dtype.kind == "f" else 2**page.bitspersample - 1)


@pytest.mark.parametrize("name", FILES, ids=str)
def test_a_copy_shows_the_same_pixels(outputs, name):
    old, new = FORMATS / name, outputs("none") / name
    if name.suffix == ".png":
        np.testing.assert_allclose(png_as_rgba(new), png_as_rgba(old), rtol=1e-12)
    elif name.suffix == ".tif":
        for before, after in zip(tiff_pages(old), tiff_pages(new), strict=True):
            np.testing.assert_allclose(after, before, rtol=1e-12)
    else:
        assert np.array_equal(frames(new)[0][0], frames(old)[0][0])


def test_libtiff_decodes_every_filtered_tiff(outputs):
    files = [path for path in outputs("median").glob("tiff/*") if path.name != "house.tif"]
    assert tool("tiffinfo", "-D", *files).count(b"TIFF Directory at") >= len(files) > 0


def without_statistics(value):
    """GDAL's are renewed, which test_makers_tiff checks."""
    return (
        re.sub(r'("STATISTICS_\w+"[^>]*>)[^<]*', r"\1", value) if isinstance(value, str) else value
    )


@pytest.mark.parametrize("filter", ["none", "median"])
@pytest.mark.parametrize("folder", ["png", "tiff", "exif"])
def test_metadata_survives(outputs, folder, filter):
    after = exiftool(outputs(filter) / folder)
    for name, before in exiftool(FORMATS / folder).items():
        ignored = STORAGE | ({"BackgroundColor"} if "3p" in name or "tbbn0" in name else set())
        for key, value in before.items():
            group, tag = key.split(":")
            if group not in ("System", "ExifTool") and tag not in ignored:
                assert without_statistics(after[name].get(key)) == without_statistics(value), (
                    name,
                    key,
                )


@pytest.mark.parametrize("filter", ["median", "auto"])
def test_every_file_can_be_filtered(outputs, filter):
    assert (
        sorted(path.relative_to(outputs(filter)) for path in outputs(filter).glob("*/*")) == FILES
    )
