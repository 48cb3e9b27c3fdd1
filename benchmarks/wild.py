"""Real crops of dense detail, which is easily taken for noise."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import MissingError

from denoise_cli import degrade, read_image
from denoise_cli.common.samples import Array

ADDED_SIGMA = 15


def crops(data: Path | None, label: str) -> Iterator[tuple[str, Array]]:
    """Those that `labels.tsv` calls `clean`, `noisy` or `unsure`."""
    if data is None or not (data / "wild").is_dir():
        raise MissingError("no wild/ in the data folder")
    with (data / "wild/labels.tsv").open() as file:
        names = [
            row["file"] for row in csv.DictReader(file, delimiter="\t") if row["label"] == label
        ]
    return ((name, read_image(data / "wild" / name).colour) for name in names)


def level_of(crop: Array) -> float:
    """A 255th of the range between the 0.5th and 99.5th centiles."""
    return float(np.ptp(np.nanquantile(crop.astype(float), [0.005, 0.995]))) / 255


def rms(first: Array, second: Array) -> float:
    return float(np.sqrt(np.nanmean((first.astype(float) - second) ** 2)))


def with_white_noise(crop: Array, seed: int) -> tuple[Array, Array]:
    """The crop with a range of 255, and the same with noise added in floats."""
    clean = (crop / level_of(crop)).astype(np.float32)
    return clean, degrade(clean, f"gaussian:sigma={ADDED_SIGMA}", seed)
