"""What `auto` and `despeck` delete: hot pixels against real peaks, and specks against text."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import parser, pictures, print_table
from scipy import ndimage

from denoise_cli import degrade, denoise
from denoise_cli.common.samples import Array

Rows = Iterator[tuple[str, ...]]
HOT_HEIGHTS = {"at white": None, "100 to 1,000 above the picture": (100, 1000)}
MARGIN = 0.04
"""Of a page's width."""


def diffraction_pattern(seed: int, width: float, count: int = 100, decades: float = 5.5) -> Array:
    """Counts: peaks of this sd in pixels, at any fraction of a pixel, on a halo."""
    rng, (y, x) = np.random.default_rng(seed), np.mgrid[:256, :256]
    light = 30 + 60 * np.exp(-((np.hypot(y - 128, x - 128) - 70) ** 2) / 800)
    for row, column, height in rng.uniform((4, 4, 3), (252, 252, decades), (count, 3)):
        near = np.s_[int(row) - 3 : int(row) + 4, int(column) - 3 : int(column) + 4]
        squares = (y[near] - row) ** 2 + (x[near] - column) ** 2
        light[near] += 10**height * np.exp(-squares / (2 * width**2))
    return rng.poisson(light).astype(np.int32)


def peaks(data: Path | None) -> Rows:
    def kept(noisy: Array) -> tuple[str, str]:
        high = (noisy == ndimage.maximum_filter(noisy, 3)) & (noisy > 10 * np.median(noisy))
        return f"{np.mean(denoise(noisy)[high] >= 0.8 * noisy[high]):.1%}", f"of {high.sum()}"

    title = "Peaks over ten times the median that keep 80% of their height"
    for width in (0.3, 0.45):
        yield f"{title}: seeded, sd {width} pixels", *kept(diffraction_pattern(0, width))
    yield f"{title}: `field/diffraction`", *kept(*pictures(data, "field/diffraction/noisy"))


def hot_pixels(data: Path | None) -> Rows:
    clean = [*pictures(data, "tuning")[::4], *pictures(data, "colour")[::4]]
    for name, heights in HOT_HEIGHTS.items():
        gains = []
        for seed, picture in enumerate(clean):
            rng, noisy = (
                np.random.default_rng(seed),
                degrade(picture * 1.0, "gaussian:sigma=5", seed),
            )
            hot = rng.random(noisy.shape) < 1 / 2000
            noisy[hot] = noisy[hot] + rng.uniform(*heights, hot.sum()) if heights else 255
            results = noisy, denoise(noisy), denoise(noisy, "auto:hot_pixels=all")
            errors = np.array([np.mean((each - picture) ** 2) for each in results])
            gains.append(10 * np.log10(errors[0] / errors[1:]))
        proven, every = np.mean(gains, axis=0)
        beside = f"least {np.min(gains, axis=0)[0]:.1f}; `--hot-pixels all` {every:.1f}"
        yield f"Gain at sigma 5, with 1 sample in 2,000 {name}, dB", f"{proven:.1f}", beside


def marks_lost(ink: Array, left: Array, least: int) -> int:
    labels, _ = ndimage.label(ink, np.ones((3, 3)))
    areas, kept = np.bincount(labels.ravel()), np.bincount(labels.ravel(), left.ravel())
    return int(np.count_nonzero(((areas >= least) & (kept == 0))[1:]))


def pages(data: Path | None) -> Rows:
    lost, gone = np.zeros(2, int), []
    for seed, page in enumerate(pictures(data, "field/pages/noisy")):
        ink, rng = page != np.median(page), np.random.default_rng(seed)
        lost[0] += marks_lost(ink, denoise(page) != np.median(page), 1)
        lost[1] += marks_lost(ink, denoise(ink, "despeck"), 6)
        # Specks of 1x1 to 3x3, on paper that is at least a line's height from any ink.
        ink = np.pad(ink, round(MARGIN * ink.shape[1]))
        blank = ~ndimage.maximum_filter(ink, 2 * ink.shape[1] // 100 + 9)
        seeds = blank & (rng.random(ink.shape) < 1 / 3000)
        sides = rng.integers(1, 4, ink.shape)
        specks = np.any([ndimage.maximum_filter(seeds & (sides == n), n) for n in (1, 2, 3)], 0)
        gone.append(1 - denoise(ink | specks, "despeck")[seeds].mean())
    yield "`field/pages`: marks lost by default", str(lost[0]), ""
    yield "The same: marks of 6 pixels or more lost to `despeck`", str(lost[1]), ""
    yield (
        "The same: specks on blank paper that go",
        f"{np.mean(gone):.1%}",
        f"least {min(gone):.1%}",
    )


if __name__ == "__main__":
    cases = (peaks, hot_pixels, pages)
    arguments = parser(__doc__, [case.__name__ for case in cases]).parse_args()
    bound = {case.__name__: partial(case, arguments.data) for case in cases}
    print_table(("Measure", "Ours", "Beside it"), bound, arguments.cases)
