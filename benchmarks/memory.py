"""Peak memory of whole `denoise run` processes: a large image, long stacks and large batches.

Usage: python benchmarks/memory.py [large] [stack] [formats] [movie] [budget] [many]

The inputs are made in a temporary folder, and take up to 1.3 GB. Linux and macOS only.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile

from denoise_cli.common.samples import Array
from denoise_cli.images import write_image

# A child inherits its parent's peak, so a small process in between starts it and measures it.
MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_maxrss, time.perf_counter() - started, used.ru_utime + used.ru_stime)
"""
RSS_BYTES = 1 if sys.platform == "darwin" else 1024


class Usage(NamedTuple):
    megabytes: float
    seconds: float
    processor_seconds: float


class Row(NamedTuple):
    name: str
    value: float
    detail: str


def run(source: Path, *options: str, text: str = "lee") -> Usage:
    with tempfile.TemporaryDirectory() as output:
        command = [sys.executable, "-m", "denoise_cli", "run", str(source), "-f", text, "-q"]
        return measured(*command, "-o", output, *options)


def measured(*command: str) -> Usage:
    printed = subprocess.check_output([sys.executable, "-c", MEASURE, *command], text=True)
    peak, *times = map(float, printed.split())
    return Usage(peak * RSS_BYTES / 1e6, *times)


def picture(side: int) -> Array:
    """A noisy 16-bit ramp."""
    grain = np.random.default_rng(0).integers(0, 2000, (side, side), np.uint16)
    return grain + np.linspace(1000, 50_000, side).astype(np.uint16)


def idle(folder: Path) -> Usage:
    """A run on almost nothing, after one that compiles."""
    write_image(source := folder / "tiny.tif", picture(64))
    run(source)
    return run(source)


def large(folder: Path) -> Iterator[Row]:
    for suffix in ("tif", "png"):
        write_image(source := folder / f"large.{suffix}", picture(10_000))
        usage = run(source)
        yield Row(f"100 MP 16-bit {suffix}, MB", usage.megabytes, f"{usage.seconds:.1f} s")


def stack(folder: Path) -> Iterator[Row]:
    plane, peaks = picture(1024), []
    for length in (30, 300):
        planes = (plane for _ in range(length))
        source = folder / "stack.tif"
        tifffile.imwrite(source, planes, shape=(length, *plane.shape), dtype=plane.dtype)
        peaks.append(run(source).megabytes)
    detail = f"{peaks[1]:.0f} and {peaks[0]:.0f} MB"
    yield Row("300 planes of 1 MP over 30, memory", peaks[1] / peaks[0], detail)


def _dicom(path: Path, volume: Array) -> None:
    import pydicom

    dataset = pydicom.Dataset()
    dataset.set_pixel_data(volume, "MONOCHROME2", 16)
    dataset.SOPClassUID = pydicom.uid.EnhancedCTImageStorage
    dataset.save_as(path, enforce_file_format=True)


def _hdf5(path: Path, volume: Array) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        file.create_dataset("data", data=volume, compression="gzip", compression_opts=1)


def _fits(path: Path, volume: Array) -> None:
    from astropy.io import fits

    packed = [fits.PrimaryHDU(), fits.CompImageHDU(volume)] if path.suffix == ".fz" else None
    fits.HDUList(packed or [fits.PrimaryHDU(volume)]).writeto(path, checksum=True, overwrite=True)


def _nifti(path: Path, volume: Array) -> None:
    import nibabel

    nibabel.Nifti1Image(volume.T, np.eye(4)).to_filename(path)


def formats(folder: Path) -> Iterator[Row]:
    writers = {".dcm": _dicom, ".h5": _hdf5, ".fits": _fits, ".fz": _fits, ".nii.gz": _nifti}
    for suffix, write in writers.items():
        source, peaks = folder / f"stack{suffix}", []
        for length in (40, 400):
            write(source, np.stack([picture(512)] * length))
            peaks.append(run(source, text="median").megabytes)
        detail = f"{peaks[1]:.0f} and {peaks[0]:.0f} MB"
        name = f"`median`: `{suffix}`, 400 planes of 512x512 over 40, memory"
        yield Row(name, peaks[1] / peaks[0], detail)


def movie(folder: Path) -> Iterator[Row]:
    peaks, source = [], folder / "movie.tif"
    for length in (4, 100, 1000):  # The first compiles.
        frames = np.random.default_rng(0).poisson(picture(128) / 500, (length, 128, 128))
        tifffile.imwrite(source, frames.astype(np.uint16), imagej=True, metadata={"axes": "TYX"})
        peaks.append(run(source, text="auto").megabytes)
    detail = f"{peaks[2]:.0f} and {peaks[1]:.0f} MB"
    yield Row("`auto`: 1,000 frames of 128x128 over 100, memory", peaks[2] / peaks[1], detail)


def budget(folder: Path) -> Iterator[Row]:
    (files := folder / "files").mkdir()
    for index in range(8):
        tifffile.imwrite(files / f"{index}.tif", picture(6000))
    base = idle(folder).megabytes
    held, free = (run(files, "-j8", "--memory", size).megabytes - base for size in ("500M", "1T"))
    detail = f"above {base:.0f} MB idle; {free:.0f} with no budget"
    yield Row("8 files of 36 MP, -j 8 --memory 500M, MB", held, detail)


def many(folder: Path) -> Iterator[Row]:
    write_image(folder / "small.png", picture(64))
    content, usages = (folder / "small.png").read_bytes(), []
    for count in (1000, 10_000):
        (files := folder / str(count)).mkdir()
        for index in range(count):
            (files / f"{index}.png").write_bytes(content)
        usages.append(run(files))
    few, lots = usages
    detail = f"{lots.megabytes:.0f} and {few.megabytes:.0f} MB"
    yield Row("10,000 files over 1,000, memory", lots.megabytes / few.megabytes, detail)
    detail = f"{lots.seconds:.1f} and {few.seconds:.1f} s"
    yield Row("10,000 files over 1,000, time", lots.seconds / few.seconds, detail)


def main() -> None:
    cases = {case.__name__: case for case in (large, stack, formats, movie, budget, many)}
    parser = argparse.ArgumentParser(description="Peak memory of whole `denoise run` processes.")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of: {', '.join(cases)}")
    chosen = parser.parse_args().cases or list(cases)
    if unknown := set(chosen) - set(cases):
        parser.error(f"unknown case {unknown.pop()!r}")
    print("| Through `lee`, unless stated | Measured | Detail |\n| --- | --- | --- |")
    for name in chosen:
        with tempfile.TemporaryDirectory() as folder:
            idle(Path(folder))
            for row in cases[name](Path(folder)):
                print(f"| {row.name} | {row.value:.4g} | {row.detail} |", flush=True)


if __name__ == "__main__":
    main()
