"""Speed cases that time whole commands, start-up and codecs included."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from common import MissingError, mosaic, peer, sample, to_bytes
from memory import measured
from speed_rows import Contender, Row, compared

from denoise_cli import degrade, write_image
from training.camera import photographed

DENOISE = [sys.executable, "-m", "denoise_cli"]
OPENCV = """
import cv2, pathlib
for path in pathlib.Path("in").iterdir():
    cv2.imwrite(f"out/{path.name}", cv2.medianBlur(cv2.imread(str(path)), 5))
"""
OPENCV_COLOUR = """
import cv2
cv2.imwrite("out/0.jpg", cv2.fastNlMeansDenoisingColored(cv2.imread("in/0.jpg"), None, 6, 6))
"""
SKIMAGE = (
    "from skimage import io, filters; io.imsave('out/0.png', filters.median(io.imread('in/0.png')))"
)


SKIMAGE_BLIND = """
from skimage import io, restoration, util
image = util.img_as_float(io.imread("in/0.png"))
sigma = restoration.estimate_sigma(image)
result = restoration.denoise_nl_means(image, 5, 6, 0.6 * sigma, sigma=sigma)
io.imsave("out/0.png", util.img_as_ubyte(result))
"""


@contextmanager
def folder_of(count: int, clean: np.ndarray) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "in").mkdir()
        (folder / "out").mkdir()
        for seed in range(count):
            write_image(folder / f"in/{seed}.png", degrade(clean, "gaussian:sigma=10", seed))
        yield folder


def photograph() -> np.ndarray:
    return np.pad(sample("chelsea"), ((0, 321), (0, 481), (0, 0)), "symmetric")[:321, :481]


def command_in(folder: Path, *command: str, **environment: str) -> Contender:
    # An installed package has its bytecode, so a checkout may write its own.
    variables = {
        k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"
    } | environment
    run = partial(
        subprocess.run, command, cwd=folder, env=variables, check=True, capture_output=True
    )
    return Contender(run)


def denoise_run(folder: Path, *options: str) -> Contender:
    return command_in(folder, *DENOISE, "run", "in", "-o", "ours", *options)


def folder_opencv(_: Path | None) -> Iterator[Row]:
    peer("cv2")
    with folder_of(200, photograph()) as folder:
        ours, theirs = (
            denoise_run(folder, "-f", "median:window=5"),
            command_in(folder, sys.executable, "-c", OPENCV),
        )
        yield compared("200 colour PNGs, `median` 5x5", ours, "an OpenCV script", theirs)


def folder_mogrify(_: Path | None) -> Iterator[Row]:
    if not shutil.which("mogrify"):
        raise MissingError("ImageMagick is not installed")
    with folder_of(200, photograph()) as folder:
        ours = denoise_run(folder, "-f", "median:window=5")
        theirs = command_in(
            folder, "mogrify", "-path", "out", "-statistic", "median", "5x5", "in/*.png"
        ).timed_once()
        yield compared("200 colour PNGs, `median` 5x5", ours, "`mogrify`", theirs)


def start_up(_: Path | None) -> Iterator[Row]:
    peer("skimage")
    with folder_of(1, sample("camera")) as folder:
        theirs, name = command_in(folder, sys.executable, "-c", SKIMAGE), "a scikit-image median"
        yield compared(
            "One 256x256 file, `median`", denoise_run(folder, "-f", "median"), name, theirs
        )
        yield compared("`--help`", command_in(folder, *DENOISE, "--help"), name, theirs)
        theirs, name = (
            command_in(folder, sys.executable, "-c", SKIMAGE_BLIND),
            "scikit-image's NL-means",
        )
        yield compared("One 256x256 file, `auto`", denoise_run(folder), name, theirs)
        first = command_in(folder, *DENOISE, "run", "in", NUMBA_CACHE_DIR=str(folder / "cache"))
        yield compared("The same with `auto`, compiling", first.timed_once(), name, theirs)


def process_cores(_: Path | None) -> Iterator[Row]:
    for name, count, clean, text in (
        ("One PNG of 12 MP", 1, to_bytes(mosaic(3000, 4000)), "auto"),
        ("30 colour PNGs", 30, photograph(), "auto"),
        ("200 colour PNGs", 200, photograph(), "median:window=5"),
    ):
        with folder_of(count, clean) as folder:
            two, one = (denoise_run(folder, "-f", text, "-j", jobs) for jobs in "21")
            yield compared(f"{name}, `{text}`, two cores", two, "ours on one", one)


def earlier_release(_: Path | None, checkout: Path | None = None) -> Iterator[Row]:
    if checkout is None:
        raise MissingError("give --earlier a checkout of another release")
    peer_name, call = "the other release's `auto`", (*DENOISE, "run", "in", "-o", "out")
    other = {"PYTHONPATH": str(checkout.absolute())}
    for name, count, clean in (
        ("One 256x256 file", 1, sample("camera")),
        ("24 grey PNGs of 512x512", 24, to_bytes(mosaic(512, 512))),
    ):
        with folder_of(count, clean) as folder:
            ours, theirs = denoise_run(folder), command_in(folder, *call, **other)
            yield compared(f"{name}, `auto`", ours, peer_name, theirs)
    with large_photograph() as folder:
        command_in(folder, *DENOISE, "run", "small.jpg", **other).work()  # compiles
        theirs = command_in(folder, *call, **other).timed_once()
        yield from _efforts(folder, ("fast", "balanced"), peer_name, theirs)
    with large_photograph(quality=55) as folder:
        theirs = command_in(folder, *call, **other).timed_once()
        yield from _efforts(folder, ("balanced",), peer_name, theirs, "JPEG of quality 55")


@contextmanager
def large_photograph(quality: int = 95) -> Iterator[Path]:
    """A mosaic of a photograph through a simulated camera, as in/0.jpg, and a part as small.jpg."""
    scene = np.pad(sample("chelsea"), ((0, 744), (0, 744), (0, 0)), "symmetric").astype(np.float32)
    shot = to_bytes(photographed(np.random.default_rng(2), scene)[1])
    with folder_of(0, shot) as folder:
        write_image(folder / "in/0.jpg", np.tile(shot, (4, 6, 1)), quality=quality)
        write_image(folder / "small.jpg", shot)
        yield folder


def _efforts(
    folder: Path, efforts: tuple[str, ...], name: str, theirs: Contender, file: str = "camera JPEG"
) -> Iterator[Row]:
    """Each is timed once."""
    for effort in efforts:
        options = "-q", "-o", str(folder / "ours"), "--effort", effort
        measured(*DENOISE, "run", str(folder / "small.jpg"), *options)  # compiles
        usage = measured(*DENOISE, "run", str(folder / "in"), *options)
        work = f"A 24 MP {file}, `auto`, {effort}: {usage.megabytes:.0f} MB at most"
        yield compared(work, Contender(list, known_seconds=usage.seconds), name, theirs)


def camera_jpeg(_: Path | None) -> Iterator[Row]:
    peer("cv2")
    with large_photograph() as folder:
        theirs = command_in(folder, sys.executable, "-c", OPENCV_COLOUR).timed_once()
        yield from _efforts(
            folder, ("fast", "balanced", "best"), "OpenCV's colour NL-means", theirs
        )


CASES = (folder_opencv, folder_mogrify, start_up, process_cores, camera_jpeg, earlier_release)
