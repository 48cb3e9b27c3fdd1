"""Mean PSNR of `auto`, given no hint, and of the named filters, on public test images."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import (
    MissingError,
    gaussian_smoothers,
    mean_psnr,
    parser,
    peer,
    pictures,
    print_table,
    psnr,
    sample,
    with_gaussian,
)

from denoise_cli import degrade, denoise, estimate_noise
from denoise_cli.common.samples import Array
from denoise_cli.filters import Family, catalogue
from training.real_sets import REFERENCED

Rows = Iterator[tuple[str, ...]]
TEXTURES = ("grass", "gravel", "brick")
TITLES = {"set12": "Set12", "colour": "Kodak crops"}
CLASSICAL = "auto:learned=false"


def score(
    noisy: list[Array], clean: list[Array], text: str, noise: str | float | None = None
) -> float:
    return mean_psnr((denoise(image, text, noise) for image in noisy), clean)


def row(name: str, ours: float, beside: str = "") -> tuple[str, ...]:
    return name, f"{ours:.2f}", beside


def efforts_row(
    name: str, noisy: list[Array], clean: list[Array], measure: Callable = psnr
) -> tuple[str, ...]:
    before, ours, fast, classical = (
        np.mean(
            [
                measure(denoise(image, text), truth)
                for image, truth in zip(noisy, clean, strict=True)
            ]
        )
        for text in ("none", "auto", "auto:effort=fast", CLASSICAL)
    )
    return row(name, ours, f"noisy {before:.2f}; fast {fast:.2f}; `--no-learned` {classical:.2f}")


def gaussian(data: Path | None) -> Rows:
    clean = pictures(data, "set12")
    noisy = with_gaussian(clean, 25)
    for text in (
        "learned",
        "bm3d",
        "bm3d:effort=fast",
        "nl-means",
        "diffusion",
        "wavelet",
        "bilateral",
    ):
        yield row(f"Set12, sigma 25, `{text}` told sigma", score(noisy, clean, text, 25))
    yield efforts_row("Set12, sigma 25, `auto`", noisy, clean)


def best(data: Path | None) -> Rows:
    for name, sigma in (("set12", 15), ("set12", 25), ("set12", 50), ("colour", 25)):
        clean = pictures(data, name)
        ours = score(with_gaussian(clean, sigma), clean, "auto:effort=best")
        yield row(f"{TITLES[name]}, sigma {sigma}, `auto`, best", ours)


def colour(data: Path | None) -> Rows:
    clean = pictures(data, "colour")
    noisy = with_gaussian(clean, 25)
    yield efforts_row("Kodak crops, sigma 25, `auto`", noisy, clean)


def colour_peer(data: Path | None) -> Rows:
    clean, bm3d = pictures(data, "colour"), peer("bm3d")
    results = (255 * bm3d.bm3d_rgb(image / 255, 25 / 255) for image in with_gaussian(clean, 25))
    yield row("Kodak crops, sigma 25, the `bm3d` package told sigma", mean_psnr(results, clean))


def real(data: Path | None) -> Rows:
    for name, measure in REFERENCED.items():
        noisy, clean = (pictures(data, f"{name}/{part}") for part in ("noisy", "clean"))
        yield efforts_row(f"`{name}`, `auto`", noisy, clean, measure)


def other_noises(data: Path | None) -> Rows:
    """`auto` against every classical denoiser, each told the noise, on 8-bit data."""
    clean = pictures(data, "set12")[:7]
    unfair = (Family.AUTOMATIC, Family.VIEW)
    rivals = [
        each.name for each in catalogue() if each.family not in unfair and each.name != "learned"
    ]
    rivals += ["bm3d:domain=log", "median:window=5", "repair+bm3d", "adaptive-median+bm3d"]
    for noise in (
        *(f"salt-pepper:amount={amount}" for amount in (0.05, 0.2, 0.5)),
        *(f"speckle:looks={looks}" for looks in (1, 4)),
        *(f"poisson:gain={gain}" for gain in (2, 16)),
        *(f"gaussian:sigma=15+{kind}:amount=0.1" for kind in ("salt-pepper", "impulse")),
    ):
        noisy = [degrade(image, noise, seed) for seed, image in enumerate(clean)]
        best, name = max((score(noisy, clean, rival, noise), rival) for rival in rivals)
        yield row(f"`{noise}`, `auto`", score(noisy, clean, "auto"), f"`{name}` {best:.2f}")


def textures() -> list[Array]:
    return [getattr(peer("skimage.data"), name)() for name in TEXTURES]


def clean_pictures(data: Path | None) -> Rows:
    clean = [image for name in ("set12", "colour", "tuning") for image in pictures(data, name)]
    clean += [*textures(), sample("chart")]
    scores = [psnr(denoise(image), image) for image in clean]
    yield row(f"{len(clean)} clean pictures, `auto`, median", float(np.median(scores)))
    yield row(f"{len(clean)} clean pictures, `auto`, least", min(scores))


def blind_gain(data: Path | None) -> Rows:
    """The least gain of each smoother meant for Gaussian noise, with no parameters and no hint."""
    clean = [*pictures(data, "set12"), *pictures(data, "colour"), *textures()]
    noisy = [degrade(image, "gaussian:sigma=25", seed) for seed, image in enumerate(clean)]
    gains = {
        name: min(psnr(denoise(n, name), c) - psnr(n, c) for n, c in zip(noisy, clean, strict=True))
        for name in gaussian_smoothers()
    }
    worst = sorted(gains, key=gains.__getitem__)
    beside = ", ".join(f"`{name}` {gains[name]:.2f}" for name in worst[:4])
    yield row(
        f"Least gain of {len(gains)} smoothers on {len(clean)} pictures",
        gains[worst[0]],
        beside,
    )


def sigma_error(data: Path | None) -> Rows:
    clean = pictures(data, "set12")
    for sigma in (5, 15, 25, 50):
        noisy = with_gaussian(clean, sigma)
        ours = [float(estimate_noise(image).sd(image.mean())) for image in noisy]
        try:
            theirs = list(map(peer("skimage.restoration").estimate_sigma, noisy))
            beside = f"scikit-image {100 * np.mean(abs(np.array(theirs) / sigma - 1)):.1f}%"
        except MissingError as reason:
            beside = f"skipped: {reason}"
        error = 100 * np.mean(abs(np.array(ours) / sigma - 1))
        yield (
            f"Set12, error of the estimate at sigma {sigma}",
            f"{error:.1f}%",
            beside,
        )


if __name__ == "__main__":
    cases = (
        gaussian,
        best,
        colour,
        colour_peer,
        real,
        other_noises,
        clean_pictures,
        blind_gain,
        sigma_error,
    )
    arguments = parser(__doc__, [case.__name__ for case in cases]).parse_args()
    bound = {case.__name__: partial(case, arguments.data) for case in cases}
    print_table(("Data and method", "Ours", "Beside it"), bound, arguments.cases)
