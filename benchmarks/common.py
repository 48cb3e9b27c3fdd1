"""What the benchmarks share: their arguments, test pictures, timing and tables."""

import argparse
import importlib
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from types import ModuleType

import numpy as np

from denoise_cli import degrade, read_image
from denoise_cli.common.samples import Array
from denoise_cli.filters import Family, catalogue
from denoise_cli.pipeline.config_file import shipped_folder
from training.real_sets import psnr


class MissingError(Exception):
    """A peer or a data set is not there, so its rows are skipped."""


def peer(module: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingError(f"{module} is not installed") from None


def pictures(data: Path | None, name: str) -> list[Array]:
    if data is None or not (data / name).is_dir():
        raise MissingError(f"no {name}/ in the data folder")
    return [read_image(path).colour for path in sorted((data / name).iterdir())]


def sample(name: str) -> Array:
    return read_image(shipped_folder("sample_images") / f"{name}.png").colour


def mosaic(height: int, width: int) -> Array:
    """A grey float32 picture of any size, from the shipped photographs."""
    strip = np.hstack([sample(name) for name in ("camera", "astronaut", "coffee")])
    grown = np.pad(strip, ((0, height), (0, width)), "symmetric")
    return grown[:height, :width].astype(np.float32)


def gaussian_smoothers() -> list[str]:
    """The filters whose defaults are meant to remove Gaussian noise."""
    others = (Family.IMPULSE, Family.DEFECT, Family.COMPRESSION, Family.MORPHOLOGY, Family.VIEW)
    names = [entry.name for entry in catalogue() if entry.family not in others]
    return [name for name in names if name not in ("none", "stack", "multistage-median")]


def with_gaussian(clean: Iterable[Array], sigma: float) -> list[Array]:
    """Unclipped float noise, as published figures use."""
    noise = f"gaussian:sigma={sigma}"
    return [degrade(each.astype(np.float32), noise, seed) for seed, each in enumerate(clean)]


def to_bytes(image: Array) -> Array:
    return np.clip(np.rint(image), 0, 255).astype(np.uint8)


def mean_psnr(results: Iterable[Array], clean: Iterable[Array]) -> float:
    return float(np.mean([psnr(*pair) for pair in zip(results, clean, strict=True)]))


def race(*works: Callable[[], object], budget: float = 4.0) -> list[float]:
    """The best time of each, in seconds.

    They take turns for at least three rounds, so that a busy spell on the machine slows all alike,
    and a first run that compiles does not count.
    """
    times: list[list[float]] = []
    while len(times) < 3 or (np.sum(times[1:]) < budget and len(times) < 60):
        times.append([seconds(work) for work in works])
    return list(np.min(times, axis=0))


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def parser(description: str | None, cases: Iterable[str]) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description)
    made.add_argument("cases", nargs="*", metavar="CASE", help=f"any of: {', '.join(cases)}")
    made.add_argument("--data", type=Path, help="the folder of public test images")
    return made


def print_table(
    header: Iterable[str],
    cases: Mapping[str, Callable[[], Iterable[Iterable[object]]]],
    chosen: list[str],
) -> None:
    """Run the chosen cases, or all, and print their rows as Markdown."""
    if unknown := set(chosen) - set(cases):
        raise SystemExit(f"unknown case {unknown.pop()!r}; use any of: {', '.join(cases)}")
    header = list(header)
    print_row(header)
    print_row(["---"] * len(header))
    for name in chosen or cases:
        try:
            for row in cases[name]():
                print_row(row)
        except MissingError as reason:
            print_row([name, f"skipped: {reason}", *[""] * (len(header) - 2)])


def print_row(cells: Iterable[object]) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
