"""What the yardstick sees when a tuned constant of `auto` gets another value.

Each SETTING, such as `planning.check._CHANCE=0`, is tried alone and compared picture by picture
with the code as it stands. Use it to fit a constant again, or to see whether it is needed at all.
"""

import argparse
import ast
import copy
import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from common import print_table, psnr
from yardstick import Bench, referenced, seeded, structured, unreferenced

from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers, single_threaded_blas
from denoise_cli.filters.parts import unet
from denoise_cli.noise.estimating.from_blocks import BlockEstimates

VISIBLE = 0.01
"""In dB: the least change that counts."""
PERFECT = 60.0
"""In dB. Higher scores count as this, since a few rounded samples would move them a long way."""
SLOW = (unet, "_predicted"), (BlockEstimates, "of")
"""Their results are remembered, so constants that are used inside them cannot be tried here."""


class Scores(Bench):
    """Keeps each picture's PSNR instead of a contact sheet."""

    def run(self, name: str, noisy: Array, score: Callable[[Array], float] | None = None) -> Array:
        result = self.outcome(name, noisy).pixels
        if score:
            self.scores.append((name, min(score(result), PERFECT)))
        return result

    def measured(self) -> tuple[list[tuple[str, float]], dict[str, str]]:
        """The scores, and the figures of the pictures that have no reference."""
        self.scores = []
        for case in (referenced, structured, seeded):
            list(case(self))
        for name, clean in self.files("tuning").items():
            self.run(f"{name}, clean", clean, partial(psnr, clean=clean))
        return self.scores, {row[0]: row[3] for row in unreferenced(self)}


def remembered(function: Callable) -> Callable:
    """Most settings leave most pictures' inputs to the networks as they were."""
    results = {}

    def again(*arguments: object) -> object:
        key = hashlib.sha1(pickle.dumps(arguments)).digest()
        if key not in results:
            results[key] = function(*arguments)
        return copy.deepcopy(results[key])

    return again


def applied(setting: str) -> AbstractContextManager:
    name, value = setting.split("=")
    return mock.patch(f"denoise_cli.{name}", ast.literal_eval(value))


def rows(bench: Scores, settings: list[str]) -> Iterator[tuple[object, ...]]:
    usual, usual_figures = bench.measured()
    for setting in settings:
        with applied(setting):
            scores, figures = bench.measured()
        changes = np.array([new[1] - old[1] for new, old in zip(scores, usual, strict=True)])
        ends = (f"{changes[at]:+.2f} ({usual[at][0]})" for at in changes.argsort()[[0, -1]])
        moved = (
            f"{name}: {old} to {figures[name]}"
            for name, old in usual_figures.items()
            if figures[name] != old
        )
        count = f"{np.sum(np.abs(changes) > VISIBLE)} of {len(changes)}"
        yield f"`{setting}`", count, f"{changes.mean():+.3f}", *ends, "; ".join(moved)


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("settings", nargs="+", metavar="SETTING")
    options.add_argument("--data", type=Path, help="the folder of public test images")
    arguments = options.parse_args()
    for owner, name in SLOW:
        setattr(owner, name, remembered(getattr(owner, name)))
    header = "Setting", "Pictures that change", "Mean, dB", "Worst", "Best", "With no reference"
    with Workers(1) as alone, single_threaded_blas():
        bench = Scores(arguments.data, "auto", alone, verbose=False)
        print_table(header, {"constants": partial(rows, bench, arguments.settings)}, [])
