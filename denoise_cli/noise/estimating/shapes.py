"""Features of a block that tell shapes from noise of the same spectrum.

Noise has random phases. Stars, pebbles, fibres and glyphs do not: they are lit from one side, their
edges line up, their colours vary together, or they repeat.
"""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.noise.local_means import binned, box

_TINY = 1e-6
"""Of a block's variance, where float32 ends."""
_QUANTILES = np.array([0.01, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92, 0.99])


def detail(blocks: Array) -> Array:
    """Each sample less the mean of its 3x3, which loses a sample on every side."""
    return np.asarray(blocks[..., 1:-1, 1:-1] - box(blocks))


def _standard(blocks: Array) -> Array:
    """Flattened, with a mean of 0 and an sd of 1."""
    flat = blocks.reshape(*blocks.shape[:-2], -1)
    flat = flat - flat.mean(axis=-1, keepdims=True)
    return np.asarray(flat / np.sqrt(_mean_product(flat, flat)[..., None] + _TINY))


def _mean_product(first: Array, second: Array) -> Array:
    return np.asarray(np.vecdot(first, second) / first.shape[-1])


def phases(blocks: Array) -> Array:
    """Moments of slope, curvature and level that are nil for Gaussian noise of any spectrum."""
    across = blocks[:, 1:-1, 2:] - blocks[:, 1:-1, :-2]
    down = blocks[:, 2:, 1:-1] - blocks[:, :-2, 1:-1]
    tensor = np.stack([across**2 - down**2, 2 * across * down, across**2 + down**2])
    tilt, diagonal, energy = binned(binned(tensor[..., :12, :12]))
    coherence = np.hypot(tilt, diagonal) / (energy + _TINY)
    x, y, bend, level = map(_standard, (across, down, detail(blocks), box(blocks)))
    slope, sharp = (x * x + y * y) / 2 - 1, bend * bend - 1
    pairs = [(x * x, x), (y * y, y), (x, y), (sharp, level), (bend, slope), (sharp, slope)]
    pairs += [(bend, level * level), (slope, level), (slope, slope), (sharp[:, 2:], sharp[:, :-2])]
    moments = [np.arcsinh(2 * _mean_product(*pair)) for pair in pairs]
    return np.column_stack([*moments, 4 * coherence.mean(axis=(1, 2)) - 2])


def colour_ties(opponent: Array) -> Array:
    """How the three colours' detail varies together, and how rare the chroma's peaks are."""
    if opponent.shape[1] == 1:
        return np.zeros((len(opponent), 5), np.float32)
    fine = _standard(detail(opponent))
    a, b, c = (_mean_product(fine[:, at], fine[:, at - 1]) for at in range(3))
    independence = np.log((1 + 2 * a * b * c - a * a - b * b - c * c).clip(1e-3)) / 2
    chroma = (fine[:, 1] ** 2 + fine[:, 2] ** 2) / 2
    return np.column_stack([a, b, c, independence, np.log(_mean_product(chroma, chroma) / 2 + 0.1)])


def histogram(blocks: Array) -> Array:
    """The gaps between quantiles, which show two tones, and the share of distinct values."""
    ordered = np.sort(blocks.reshape(len(blocks), -1))
    gaps = np.diff(ordered[:, (_QUANTILES * ordered.shape[1]).astype(int)])
    shares = gaps / (gaps.sum(axis=1, keepdims=True) + _TINY)
    distinct = (np.diff(ordered) > 1e-4).mean(axis=1)
    return np.column_stack([np.log(shares + 2e-3) / 2 + 1, np.log(distinct + 4e-3) / 2])
