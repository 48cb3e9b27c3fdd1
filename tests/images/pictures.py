"""Small pictures for tests, a way through the product, and readers that are not ours."""

import json
import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import PIL.Image
import png
import pytest
from PIL import ImageCms, ImageSequence

from denoise_cli.batch import Source
from denoise_cli.batch.job import Job, Unchanged
from denoise_cli.batch.process import process
from denoise_cli.batch.settings import Settings
from denoise_cli.batch.treatment import Denoising
from denoise_cli.common.workers import Workers
from denoise_cli.images import Encoding
from denoise_cli.images.formats import suffix_of
from denoise_cli.pipeline import pipeline_from_text

MEDIAN = "median:window=3"
ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = '<x:xmpmeta xmlns:x="adobe:ns:meta/">5 µm</x:xmpmeta>'.encode()


def noise(*shape, dtype="uint8", top=None, seed=0):
    """Random samples over the type's whole range."""
    generator = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        return generator.normal(0, 1000, shape).astype(dtype)
    info = np.iinfo(dtype)
    return generator.integers(info.min, top or info.max, shape, dtype, endpoint=True)


def smooth(height=32, width=48):
    """A colour picture that lossy formats keep well."""
    y, x = np.mgrid[:height, :width]
    return np.dstack([x * 255 // width, y * 255 // height, (x + y) * 2 % 256]).astype(np.uint8)


def camera_exif(orientation=6):
    exif = PIL.Image.Exif()
    exif[274], exif[271] = orientation, "Maker"
    exif.get_ifd(34665)[36867] = "2020:01:02 03:04:05"
    exif.get_ifd(34853)[1] = "N"
    return exif


def attempt(
    source, output, filter="none", quality=None, compression=None, copies=False, **settings
):
    """Under `none` the writer runs all the same, unless it `copies` as the command would."""
    unchanged = Unchanged.COPY if copies or filter != "none" else Unchanged.REWRITE
    job = Job(
        Source(source, source.name), output, suffix_of(output), is_named=True, unchanged=unchanged
    )
    work = Denoising(
        replace(pipeline_from_text(filter), all_bands=settings.pop("all_bands", False))
    )
    task = Settings(work, encoding=Encoding(quality, compression), **settings)
    with Workers(2) as workers:
        return process(job, task, workers)


def convert(source, name=None, filter="none", warns=None, **settings):
    """The output's path. There must be no warning, or else one that contains `warns`."""
    output = source.parent / (name or f"out{source.suffix}")
    result = attempt(source, output, filter, **settings)
    assert result.error is None
    if warns:
        assert [warns in each for each in result.warnings] == [True]
    else:
        assert result.warnings == []
    return output


def refusal(source, name=None, **settings):
    """The error, which must name the file in one line and leave nothing behind."""
    before = set(source.parent.iterdir())
    error = attempt(source, source.parent / (name or f"out{source.suffix}"), **settings).error
    assert error.startswith(f"{source}: ")
    assert "\n" not in error and "unexpected" not in error.split("(")[0]
    assert set(source.parent.iterdir()) == before
    return error


def frames(path, mode="RGBA"):
    """Each frame as Pillow composes it, and its milliseconds."""
    with PIL.Image.open(path) as picture:
        return [
            (np.array(frame.convert(mode)), frame.info.get("duration"))
            for frame in ImageSequence.Iterator(picture)
        ]


def read_png(path):
    width, height, rows, info = png.Reader(bytes=Path(path).read_bytes()).read()
    return np.array(list(rows)).reshape(height, width, -1).squeeze(), info


def write_png(path, pixels, **settings):
    height, width, channels = np.atleast_3d(pixels).shape
    if "palette" not in settings:
        layout = {"greyscale": channels < 3, "alpha": channels in (2, 4)}
        settings = layout | {"bitdepth": pixels.itemsize * 8} | settings
    with path.open("wb") as stream:
        png.Writer(width, height, **settings).write(stream, pixels.reshape(height, -1).tolist())
    return path


# How each outside program introduces itself. Another program may share its name.
GREETINGS = {
    "exiftool": ("-ver", r"^\d+\.\d+"),
    "tiffinfo": ("-h", "LIBTIFF"),
    "jxlinfo": ("-h", "jxlinfo"),
    "exrheader": ("-h", "exrheader"),
    "h5diff": ("-V", "h5diff"),
    "dcmdump": ("--version", "dcmtk"),
    "fitsverify": ("-h", "fitsverify"),
}


@cache
def is_installed(name):
    if not shutil.which(name):
        return False
    flag, greeting = GREETINGS[name]
    said = subprocess.run([name, flag], capture_output=True, stdin=subprocess.DEVNULL)
    return bool(re.search(greeting, (said.stdout + said.stderr).decode(errors="replace")))


def tool(name, *arguments):
    if not is_installed(name):
        pytest.skip(f"{name} is not installed")
    return subprocess.run([name, *map(str, arguments)], capture_output=True, check=True).stdout


def exiftool(folder):
    """Each file's tags, by its name."""
    rows = json.loads(tool("exiftool", "-json", "-a", "-G1", "-n", "-b", "-u", "-e", folder))
    return {Path(row.pop("SourceFile")).name: row for row in rows}
