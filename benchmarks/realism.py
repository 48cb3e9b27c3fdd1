"""How closely the noise that `training/` simulates resembles the noise of real noisy/clean pairs.

Each real set gets a row of medians over its 128x128 crops. Under it stands the 5th to 95th centile
of the simulated examples of that kind. "Alike" is the share of those examples that resemble the
median real crop in all measures at once: their RMS difference is under 1.5 `TOLERANCES`.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from common import MissingError, parser, pictures, print_table
from scipy import ndimage

from denoise_cli import estimate_noise
from denoise_cli.common.samples import Array
from denoise_cli.noise.model.spectrum import OPPONENT
from training.examples import Examples
from training.noises import Example

SIDE = 128
BANDS = (0.25, 0.45), (0.11, 0.2), (0.04, 0.08)
"""Fine, middle and coarse radial frequencies, in cycles a pixel."""
TOLERANCES = {
    "Picture, fine/coarse, dB": 4,
    "Fine signal/noise, dB": 5,
    "Coarse signal/noise, dB": 5,
    "Noise, fine/coarse, dB": 2,
    "Noise, middle/coarse, dB": 1.5,
    "Noise, across/down, dB": 1.5,
    "Noise's sd, edges/flat": 0.2,
    "Noise's skew": 0.3,
    "Noise, chroma/luminance, dB": 2.5,
    "Chroma noise, fine/coarse, dB": 3,
    "Coarse chroma, signal/noise, dB": 5,
}
"""Each measure, and a difference in it that is about what one camera shows between pictures."""
KINDS = {
    "camera": (("camera-noise", "camera-noise-jpeg", "field/phone"), ("camera",), True),
    "microscope": (
        ("confocal", "field/fluorescence", "field/low-light"),
        ("photons",),
        False,
    ),
    "ct": (("field/ct",), ("tomographic",), False),
    "oct": (("field/oct",), ("coherence",), False),
}
"""The real sets, the simulated noises that stand for them, and whether they are in colour."""
SIMULATED = 600
SHOTS = 100
"""In a reference: a round figure for sets that average tens to hundreds."""


def _power(plane: Array) -> Array:
    taper = np.hanning(SIDE + 2)[1:-1]
    return np.abs(np.fft.fft2((plane - plane.mean()) * np.outer(taper, taper))) ** 2


def _decibels(above: float, below: float) -> float:
    return float(10 * np.log10((above + 1e-12) / (below + 1e-12)))


def measures(noisy: Array, clean: Array) -> Array:
    """The measures of `TOLERANCES` for one crop, (SIDE, SIDE, 1 or 3). Grey has no chroma."""
    noise = noisy - clean
    if noise.shape[2] == 3:
        noise, clean = noise @ OPPONENT.T, clean @ OPPONENT.T
    down, across = np.meshgrid(*[np.abs(np.fft.fftfreq(SIDE))] * 2, indexing="ij")
    radius = np.hypot(down, across)
    fine, middle, coarse = ((low < radius) & (radius < high) for low, high in BANDS)
    picture, grain = _power(clean[..., 0]), _power(noise[..., 0])
    slope = ndimage.gaussian_gradient_magnitude(clean[..., 0], 1.5)
    flat, edges = slope <= np.median(slope), slope >= np.quantile(slope, 0.9)
    detail = noise[..., 0] - ndimage.gaussian_filter(noise[..., 0], 4)
    found = [
        _decibels(picture[fine].mean(), picture[coarse].mean()),
        _decibels(picture[fine].mean(), grain[fine].mean()),
        _decibels(picture[coarse].mean(), grain[coarse].mean()),
        _decibels(grain[fine].mean(), grain[coarse].mean()),
        _decibels(grain[middle].mean(), grain[coarse].mean()),
        abs(_decibels(grain[fine & (across > down)].mean(), grain[fine & (across < down)].mean())),
        detail[edges].std() / (detail[flat].std() + 1e-9),
        np.mean(detail**3) / (detail.std() + 1e-9) ** 3,
    ]
    if noise.shape[2] == 1:
        return np.array([*found, np.nan, np.nan, np.nan])
    chroma = (_power(noise[..., 1]) + _power(noise[..., 2])) / 2
    share = _decibels(chroma[middle | coarse].mean(), grain[middle | coarse].mean())
    colours = (_power(clean[..., 1]) + _power(clean[..., 2])) / 2
    ratios = (
        _decibels(each.mean(), chroma[coarse].mean()) for each in (chroma[fine], colours[coarse])
    )
    return np.array([*found, share, *ratios])


def _reference(made: Example) -> Array:
    """A real reference is a mean of shots, and keeps some noise. That flattens its spectrum."""
    other_noise = (made.noisy - made.clean)[::-1, ::-1]
    return made.clean + other_noise / np.sqrt(SHOTS)


def real_pairs(data: Path | None, folder: str) -> Iterator[tuple[Array, Array]]:
    for pair in zip(*(pictures(data, f"{folder}/{p}") for p in ("noisy", "clean")), strict=True):
        noisy, clean = (np.atleast_3d(each).astype(float) for each in pair)
        if folder.endswith("low-light"):  # Its references were taken at another exposure.
            clean = np.polyval(np.polyfit(clean.ravel(), noisy.ravel(), 1), clean)
        yield noisy, clean


def real_crops(data: Path | None, folder: str) -> Array:
    rows = []
    for noisy, clean in real_pairs(data, folder):
        for top, left in product(*(range(0, n - SIDE + 1, SIDE) for n in noisy.shape[:2])):
            crop = np.s_[top : top + SIDE, left : left + SIDE]
            rows.append(measures(noisy[crop], clean[crop]))
    return np.array(rows)


def share_estimated(noisy: Array, clean: Array) -> float:
    """The blind estimate's sd, over that of the difference from the reference."""
    model = estimate_noise(noisy)
    variances = [model.band(at).variance(clean[..., at]) for at in range(clean.shape[2])]
    return float(np.sqrt(np.mean(variances)) / np.std(noisy - clean))


def compared(data: Path | None, kind: str) -> Iterator[list[str]]:
    folders, noises, colour = KINDS[kind]
    if data is None or not (data / "training").is_dir():
        raise MissingError("no training/ in the data folder")
    examples, rng = Examples(data / "training"), np.random.default_rng(0)
    drawn = (examples.with_noise(rng, SIDE, rng.choice(noises), colour) for _ in range(SIMULATED))
    simulated = np.array([measures(each.noisy, _reference(each)) for each in drawn])

    def cells(*rows: Array) -> list[str]:
        columns = zip(*rows, TOLERANCES.values(), strict=True)
        return [
            " to ".join(f"{v:.{int(step < 1)}f}" for v in values if np.isfinite(v))
            for *values, step in columns
        ]

    for folder in folders:
        real = real_crops(data, folder)
        apart = (real[:, None] - simulated) / list(TOLERANCES.values())
        alike = np.median(np.mean(np.nanmean(apart**2, axis=2) < 1.5**2, axis=1))
        share = np.median([share_estimated(*pair) for pair in real_pairs(data, folder)])
        yield [f"`{folder}`", *cells(np.median(real, axis=0)), f"{alike:.1%}", f"{share:.2f}"]
    yield [f"Simulated, {kind}", *cells(*np.quantile(simulated, [0.05, 0.95], axis=0)), "", ""]


if __name__ == "__main__":
    arguments = parser(__doc__, KINDS).parse_args()
    cases = {kind: partial(compared, arguments.data, kind) for kind in KINDS}
    print_table(("Noise", *TOLERANCES, "Alike", "Estimated/true sd"), cases, arguments.cases)
