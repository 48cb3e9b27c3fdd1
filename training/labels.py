"""What the estimate should read from an example."""

from functools import cache

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.noise.estimating.blocks import SIDE, cut
from denoise_cli.noise.model.spectrum import DIRECTION_KNOTS, KNOTS, OPPONENT, amplitude_at
from training.noises import Example

_QUIETEST = 0.3
"""The sd, in 8-bit levels, below which noise counts as none."""
_LEAST_AMPLITUDE = 0.03
_EDGES = np.array([0, 0.016, 0.035, 0.06, 0.09, 0.13, 0.18, 0.24, 0.31, 0.38, 0.45, 0.51])


def block_labels(made: Example, corners: Array) -> tuple[Array, Array]:
    """The median log variance and the median true level of each block, by channel."""
    variance, level = (
        np.sort(cut(plane, corners, side=SIDE).reshape(len(corners), -1, SIDE**2))[
            ..., SIDE**2 // 2
        ]
        for plane in (made.variance, made.clean)
    )
    return np.log(np.maximum(variance, _QUIETEST**2)), level


@cache
def _cells(size: int) -> tuple[Array, Array]:
    """How to average a periodogram into cells, and fit knots and a direction to their logs."""
    frequency = np.abs(np.fft.fftfreq(size))
    member = (np.digitize(frequency, _EDGES) - 1 == np.arange(len(_EDGES) - 1)[:, None]) * 1.0
    counts = member.sum(axis=1)
    average = member[counts > 0] / counts[counts > 0, None]
    middle = np.sqrt(average @ frequency**2)
    knots, tilts = len(KNOTS), len(DIRECTION_KNOTS)
    design = np.column_stack(
        [
            np.log(amplitude_at(unit[:knots], middle[:, None], middle, unit[knots:])).ravel()
            for unit in np.exp(np.eye(knots + tilts))
        ]
    )
    weights = np.minimum(np.outer(counts[counts > 0], counts[counts > 0]).ravel(), 200)
    weights[0] = 0
    level = np.diff(np.eye(knots + tilts)[:knots], axis=0)
    prior = level.T @ np.diag([30, 15] + [1] * (knots - 3)) @ level + 1e-3 * np.eye(knots + tilts)
    return average, np.linalg.solve(design.T * weights @ design + prior, design.T * weights)


def spectrum_labels(made: Example) -> tuple[Array, Array]:
    """The log amplitudes of each opponent channel, and the log direction."""
    if made.white or np.median(made.variance) < 2 * _QUIETEST**2:
        return np.zeros((3, len(KNOTS))), np.zeros(len(DIRECTION_KNOTS))
    noise = (made.noisy if made.unclipped is None else made.unclipped) - made.clean
    noise = (noise - noise.mean(axis=(0, 1))) / np.sqrt(made.variance + 1e-3 * made.variance.mean())
    noise = noise @ OPPONENT.T if noise.shape[2] == 3 else noise
    taper = np.sqrt(np.hanning(len(noise) + 2)[1:-1])
    tapered = np.moveaxis(noise, -1, 0) * np.outer(taper, taper)
    power = np.abs(np.fft.fft2(tapered.astype(np.float32))) ** 2
    average, solve = _cells(len(noise))
    cells = average @ (power / power.mean()) @ average.T + _LEAST_AMPLITUDE**2
    fitted = np.log(cells).reshape(len(cells), -1) / 2 @ solve.T
    return np.broadcast_to(fitted[:, : len(KNOTS)], (3, len(KNOTS))), fitted[0, len(KNOTS) :]
