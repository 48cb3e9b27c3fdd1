"""What neighbouring planes gain, what they cost, and whether events survive them."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import MissingError, mean_psnr, parser, peer, print_table, psnr, race, sample, seconds
from scipy import ndimage

from denoise_cli import degrade, denoise
from denoise_cli.common.samples import Array
from denoise_cli.images import open_image

Rows = Iterator[tuple[str, ...]]
APART, TOGETHER = "auto:depth=1", "auto"


def stacks(data: Path | None, folder: str) -> list[Array]:
    if data is None or not (data / folder).is_dir():
        raise MissingError(f"no {folder}/ in the data folder")
    found = []
    for path in sorted((data / folder).iterdir()):
        with open_image(path) as file:
            found.append(np.stack([image.colour for image in file.planes()]))
    return found


def real(data: Path | None) -> Rows:
    """A reference of one plane is for the middle one."""
    for kind in ("time-lapse", "oct-stack"):
        noisy, clean = (stacks(data, f"field/{kind}/{part}") for part in ("noisy", "clean"))
        scores = np.array(
            [
                [
                    mean_psnr(
                        denoise(stack, text, axes="TYX")[(len(stack) - len(truth)) // 2 :][
                            : len(truth)
                        ],
                        truth,
                    )
                    for stack, truth in zip(noisy, clean, strict=True)
                ]
                for text in (APART, TOGETHER)
            ]
        )
        least = f"least gain {np.diff(scores, axis=0).min():+.2f}"
        yield f"`field/{kind}`, dB", *(f"{each:.2f}" for each in scores.mean(axis=1)), least


def events(data: Path | None) -> Rows:
    clean = np.stack([sample("camera").astype("f4")] * 9)
    spot = np.s_[60:66, 200:206]
    flashed = clean.copy()
    flashed[4][spot] += 80
    kept, leaked = [], []
    for text in (APART, TOGETHER):
        result = denoise(degrade(flashed, "gaussian:sigma=10"), text)
        heights = (result - clean)[:, *spot].mean(axis=(1, 2)) / 80
        kept.append(f"{heights[4]:.1%}")
        leaked.append(f"{np.abs(np.delete(heights, 4)).max():.1%}")
    yield "A 6x6 flash of 8 sd in one frame of nine: height kept", *kept, ""
    yield "The same: most leaked into another frame", *leaked, ""
    names = ("camera", "astronaut", "coffee", "chart")
    unrelated = np.stack([np.rot90(sample(n), turn) for turn in (0, 1) for n in names]).astype("f4")
    noisy = degrade(unrelated, "gaussian:sigma=25")
    scores = np.array([list(map(psnr, denoise(noisy, t), unrelated)) for t in (APART, TOGETHER)])
    least = f"least gain {np.diff(scores, axis=0).min():+.2f}"
    yield (
        "Eight unrelated pictures, sigma 25, dB",
        *(f"{e:.2f}" for e in scores.mean(axis=1)),
        least,
    )


def steps(data: Path | None) -> Rows:
    """Each place is the centroid under a Gaussian window that follows the particle."""
    grid, axis = np.indices((5, 5)).reshape(2, -1).T * 24 + 16, np.arange(128)
    places = grid + np.random.default_rng(0).normal(0, 0.5, (24, *grid.shape)).cumsum(axis=0)

    def spots(at: Array) -> Array:
        return np.asarray(np.exp(-np.square(axis - at[..., None]) / 8))

    def summed(movie: Array, down: Array, across: Array) -> Array:
        return np.asarray(((down @ movie) * across).sum(axis=2))

    clean = 25 * np.einsum("tpy,tpx->tyx", *np.moveaxis(spots(places), 2, 0))
    noisy, true, kept = degrade(clean, "gaussian:sigma=5"), np.diff(places, axis=0), []
    for text in (APART, TOGETHER):
        result, found = denoise(noisy, text, axes="TYX"), places
        for _ in range(12):
            down, across = np.moveaxis(spots(found), 2, 0)
            moments = summed(result, down * axis, across), summed(result, down, across * axis)
            found = np.stack(moments, axis=2) / summed(result, down, across)[..., None]
        kept.append(f"{np.sum(np.diff(found, axis=0) * true) / np.sum(true * true):.0%}")
    yield "Particles of 5 sd that diffuse by 0.5 pixels a frame: steps kept", *kept, ""


def volume(data: Path | None) -> Rows:
    """Beads and soft-edged bodies, sampled alike along all three axes."""
    rng, shape = np.random.default_rng(0), (32, 128, 128)
    bodies = ndimage.gaussian_filter(rng.normal(size=shape), 5)
    beads = ndimage.gaussian_filter((rng.random(shape) < 3e-4) * 1.0, 1.5)
    clean = (70 + 45 * np.tanh(4 * bodies / bodies.std()) + 130 * beads / beads.max()).astype("f4")
    noisy, cells = degrade(clean, "gaussian:sigma=25"), []

    def timed(work: partial[Array]) -> str:
        results: list[Array] = []
        time = seconds(lambda: results.append(work()))
        return f"{psnr(results[0], clean):.2f} dB in {time:.1f} s"

    denoise(noisy[:4])  # compiles
    cells = [timed(partial(denoise, noisy, text)) for text in (APART, TOGETHER)]
    try:
        beside = f"`bm4d`, told sigma: {timed(partial(peer('bm4d').bm4d, noisy, 25.0))}"
    except MissingError as reason:
        beside = f"skipped: {reason}"
    yield "A seeded 32x128x128 volume, sigma 25", *cells, beside


def time(data: Path | None) -> Rows:
    noisy = degrade(np.stack([np.tile(sample("camera"), (2, 2))] * 16), "gaussian:sigma=25")
    times = race(
        partial(denoise, noisy[0]), partial(denoise, noisy, APART), partial(denoise, noisy)
    )
    single, apart, together = times[0], times[1] / len(noisy), times[2] / len(noisy)
    beside = f"{together / single:.2f} times a single picture's {single:.3f}"
    yield "Seconds a plane, for 16 of 512x512", f"{apart:.3f}", f"{together:.3f}", beside


if __name__ == "__main__":
    cases = (real, events, steps, volume, time)
    arguments = parser(__doc__, [case.__name__ for case in cases]).parse_args()
    bound = {case.__name__: partial(case, arguments.data) for case in cases}
    print_table(("Data", "Planes apart", "Together", "Beside it"), bound, arguments.cases)
