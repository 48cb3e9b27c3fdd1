"""`compare --noisy` with the references hidden: its choices, and its uncertainties."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from common import MissingError, parser, peer, pictures, print_table
from trials import scene

from denoise_cli import degrade, denoise, estimate_noise
from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers, single_threaded_blas
from denoise_cli.images import Image, Stack
from denoise_cli.images.planes import Held
from denoise_cli.study.experiments.judging import judged
from training.real_sets import REFERENCED, psnr

Rows = Iterator[tuple[object, ...]]
CLASSICAL = ("median", "gaussian", "lee", "bilateral", "diffusion", "wavelet", "nl-means", "bm3d")
SIMULATED = (
    *("gaussian:sigma=8", "gaussian:sigma=25"),
    *("poisson:gain=2+gaussian:sigma=2", "poisson:gain=12"),
)
PAIRS = {folder: score for folder, score in REFERENCED.items() if folder.startswith("field/")}
PARTS = ("noisy", "clean")
SCENES = ("cells", "spots", "filaments", "phantom", "text", "leaves")


def rms(difference: Array) -> float:
    return float(np.sqrt(np.mean(np.square(difference, dtype=float))))


def results_and_figures(noisy: Array) -> tuple[list[Array], list[dict[str, float]]]:
    with Workers() as workers, single_threaded_blas():
        _, (reference,), judge = judged(Held.of(Image.from_array(noisy)), workers)
    noise = estimate_noise(noisy)
    results = [denoise(noisy, name, noise) for name in CLASSICAL]
    return results, [judge.figures(rms(each - reference.colour)) for each in results]


def calibrated(noisy: Array) -> int:
    """Which filter scikit-image's self-supervised loss picks. Each is told the noise."""
    noise, calibrate = estimate_noise(noisy), peer("skimage.restoration").calibrate_denoiser

    def filtered(image: Array, name: str, channel_axis: int | None) -> Array:
        return denoise(image, name, noise)

    choices = {"name": CLASSICAL, "channel_axis": [-1 if noisy.ndim == 3 else None]}
    return int(np.argmin(calibrate(noisy.astype("f4"), filtered, choices, extra_output=True)[1][1]))


def choices(data: Path | None) -> Rows:
    every, held = [], []
    for folder, score in PAIRS.items():
        costs = []
        pairs = zip(*(pictures(data, f"{folder}/{part}") for part in PARTS), strict=True)
        for noisy, clean in pairs:
            results, figures = results_and_figures(noisy)
            scores = np.array([score(each, clean) for each in results])
            ours = np.argmin([each["distance"] for each in figures])
            costs.append(scores.max() - scores[[ours, calibrated(noisy)]])
            held.append("estimated_rms" in figures[0])
        every += costs
        yield _cost_row(f"`{folder}`", costs)
    yield _cost_row("All of those", every)
    yield "Of those, pictures that get an estimated error", len(held), sum(held), ""


def _cost_row(name: str, costs: list[Array]) -> tuple[object, ...]:
    ours, theirs = (f"{each.mean():.2f}; {each.max():.2f}" for each in np.transpose(costs))
    return f"{name}: dB behind the best, mean; most", len(costs), ours, theirs


def repeats(data: Path | None) -> Rows:
    costs, judges = [], set()
    if data is None or not (paths := sorted(data.glob("field/time-lapse/noisy/*"))):
        raise MissingError("no field/time-lapse/ in the data folder")
    for path in paths:
        noisy, clean = (tifffile.imread(path.parent.with_name(p) / path.name) for p in PARTS)
        frames = [Image.from_array(frame) for frame in noisy]
        source = Held(frames, Held.of(frames[0]).headers * len(frames), Stack((len(frames),), "T"))
        with Workers() as workers, single_threaded_blas():
            _, references, judge = judged(source, workers)
        judges.add(judge.name)
        step = len(noisy) // len(references)
        results = [denoise(noisy[::step], name, axes="TYX") for name in CLASSICAL]
        scores = np.array([psnr(each, clean[::step]) for each in results])
        reference = np.stack([each.colour for each in references])
        ours = np.argmin([np.nanmean(np.square(each - reference)) for each in results])
        costs.append(scores.max() - scores[ours])
    measure = f"`field/time-lapse`, judged by {' and '.join(sorted(judges))}: the same"
    yield measure, len(costs), f"{np.mean(costs):.2f}; {max(costs):.2f}", ""


def cover(data: Path | None) -> Rows:
    clean = [*pictures(data, "set12")[:7], *(each[:256, :256] for each in pictures(data, "colour"))]
    clean += [scene(name, 256, np.random.default_rng(34)) for name in SCENES]
    for noise in SIMULATED:
        inside, widths = [], []
        for seed, picture in enumerate(clean):
            results, figures = results_and_figures(degrade(picture.astype("f4"), noise, seed))
            for result, each in zip(results, figures, strict=True):
                if "estimated_rms" in each:
                    miss = abs(each["estimated_rms"] - rms(result - picture))
                    inside.append(miss <= each["uncertainty"])
                    widths.append(each["uncertainty"] / each["estimated_rms"])
        stated = f"{len(inside)} of {len(clean) * len(CLASSICAL)}"
        width = np.median(widths) if widths else math.nan
        yield (
            f"`{noise}`: uncertainties that hold",
            stated,
            f"{np.mean(inside):.0%}, at {width:.0%}",
            "",
        )


if __name__ == "__main__":
    cases = (choices, repeats, cover)
    arguments = parser(__doc__, [case.__name__ for case in cases]).parse_args()
    bound = {case.__name__: partial(case, arguments.data) for case in cases}
    print_table(("Measure", "Count", "Ours", "`calibrate_denoiser`"), bound, arguments.cases)
