"""The features of each block, which the estimate's network takes as input.

They are its DCT power by frequency, the shape of its histogram, how its detail grows with
brightness, the share of its samples that tie or are clipped, and those of `shapes.py`. None changes
when the picture is scaled or offset.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.noise.estimating.blocks import CORE, SIDE, WINDOW, filled
from denoise_cli.noise.estimating.impulses import impulse_levels
from denoise_cli.noise.estimating.shapes import colour_ties, detail, histogram, phases
from denoise_cli.noise.local_means import binned, box
from denoise_cli.noise.model.spectrum import OPPONENT, dct_basis

# Edges of bands, as indices of DCT coefficients. The trained weights depend on them.
_GRID_EDGES = (0, 1, 2, 4, 7, 10, 13, 16)
_RING_EDGES = (1, 2.5, 3.7, 5.2, 7, 9.5, 13, 17, 22)
_COARSE_EDGES = (1, 2.5, 4.5, 8)
_WINDOW_EDGES = (4, 8, 14, 22, 32, 45)
_FINE, _MIDDLE = slice(5, 8), slice(2, 5)
_ROUNDING = 1e-5
"""Of a block's sd: the error of its level in float32."""
_LEAST_GAP = 0.1
"""In the sd of a block's detail. Levels that differ by less count as one."""
_LEAST_POWER = 1e-6
"""Powers are floored at this share of their block's, where float32 ends."""


@dataclass(frozen=True)
class Features:
    table: Array
    """(blocks, features)."""
    levels: Array
    """(blocks, channels): the median brightness."""
    level_errors: Array
    """(blocks, channels): how far that may be off, in a block of uneven brightness."""
    skews: Array
    """(blocks,): the arcsinh of the finest detail's skew."""
    scales: Array
    """(blocks,): the log variance that each block's features, and its reading, are relative to."""


def describe(windows: Array, places: Array) -> Features:
    """`windows` is (blocks, 1 or 3, 32, 32), with NaN where a sample is missing or an impulse."""
    absent = np.isnan(windows[CORE]).mean(axis=(1, 2, 3))
    windows = filled(windows)
    count, colour = len(windows), windows.shape[1] == 3
    means = windows[CORE].mean(axis=(2, 3), keepdims=True)
    sizes = (windows[CORE] - means).std(axis=(1, 2, 3), keepdims=True)
    sizes = np.maximum(sizes, 1e-9 * sizes.max() + 1e-300)
    own = np.clip((windows - means) / sizes, -1e4, 1e4).astype(np.float32)
    opponent = (OPPONENT @ own.reshape(count, 3, -1)).reshape(own.shape) if colour else own
    power = _power(opponent[CORE])
    rings = power @ _rings(SIDE, _RING_EDGES) + _LEAST_POWER
    own_rings = _power(own[CORE]) @ _rings(SIDE, _RING_EDGES) + _LEAST_POWER if colour else rings
    unit = rings[..., 3:].mean(axis=(1, 2))
    scales = np.log(unit) + 2 * np.log(sizes.ravel())

    half = binned(opponent)
    coarse = _power(binned(half)) @ _rings(SIDE // 2, _COARSE_EDGES) * 16 + _LEAST_POWER
    spectra = np.log(np.concatenate([rings, coarse], axis=2) / unit[:, None, None]) / 3
    bands = np.stack([own_rings[..., part].mean(axis=2) for part in (_FINE, _MIDDLE)], axis=2)
    smooth = np.sort(box(own[..., 7:-7, 7:-7]).reshape(count, -1, SIDE * SIDE))
    levels = smooth[..., SIDE * SIDE // 2] * sizes[..., 0, 0] + means[..., 0, 0]
    # Blocks on one constant background must tie, or rounding errors would rank them.
    background = windows[CORE].min(axis=(2, 3))
    levels = np.where(
        np.abs(levels - background) < _ROUNDING * sizes[..., 0, 0], background, levels
    )
    level_errors = (
        (smooth[..., -SIDE * SIDE // 5] - smooth[..., SIDE * SIDE // 5]) * sizes[..., 0, 0] / 5
    )
    fine = _shape(detail(opponent[:, 0, 7:-7, 7:-7]))
    darkest = np.quantile(windows[CORE].min(axis=(1, 2, 3)), 0.02)
    light = np.arcsinh((levels - darkest) / np.exp(scales / 2)[:, None]) / 2
    typical = np.exp(np.median(scales) / 2)
    height = np.arcsinh((levels - darkest) / typical) / 2
    brightest = np.quantile(windows[CORE].max(axis=(1, 2, 3)), 0.98)
    whole, zones = _power(opponent[:, 0, None])[:, 0] + _LEAST_POWER, _rings(WINDOW, _WINDOW_EDGES)
    by_band = np.dstack([np.log(bands / unit[:, None, None]) / 3, light, height])
    columns = [
        _ranks(levels.mean(axis=1)),  # first, since the network groups blocks by it
        _ranks(scales),
        (scales - np.median(scales)) / 3,
        height.mean(axis=1) - np.median(height),
        np.full(count, float(colour)),
        np.sqrt(absent),
        np.log((power[:, 0] @ _grid() + _LEAST_POWER) / unit[:, None]) / 3,
        spectra[:, 0],
        spectra[:, 1:] if colour else np.zeros((count, 2, spectra.shape[2])),
        np.broadcast_to(by_band, (count, 3, by_band.shape[2])),
        _shape(opponent[CORE][:, 0]),
        fine,
        _shape(detail(half[:, 0, 3:-3, 3:-3])),
        _shape(detail(own[:, -1, 7:-7, 7:-7])) if colour else fine,
        _extremes(windows[..., 7:-7, 7:-7]),
        _by_brightness(opponent[:, 0, 7:-7, 7:-7] / np.sqrt(unit)[:, None, None]),
        phases(opponent[:, 0, 7:-7, 7:-7]),
        phases(half[:, 0]),
        colour_ties(opponent[..., 7:-7, 7:-7]),
        colour_ties(half),
        histogram(opponent[CORE][:, 0]),
        # Spectral flatness, less that of noise. A weave's power lies in a few peaks.
        np.log(whole) @ zones - np.log(whole @ zones) + 1.27,
        np.arcsinh((brightest - levels.mean(axis=1)) / typical) / 2,
        np.full(count, np.arcsinh((brightest - darkest) / typical) / 2),
        # Blocks keep half their side from the edge, so this shows how small the picture is.
        np.full(count, 8 * max(places.min(), 0.04)),
    ]
    table = np.hstack([np.reshape(column, (count, -1)) for column in columns])
    return Features(
        np.clip(table, -8, 8).astype(np.float32), levels, level_errors, fine[:, 0], scales
    )


def _power(blocks: Array) -> Array:
    basis = dct_basis(blocks.shape[-1]).astype(np.float32)
    return np.asarray((basis @ blocks @ basis.T) ** 2).reshape(*blocks.shape[:2], -1)


def _averages(cells: list[Array]) -> Array:
    return np.stack([cell.ravel() / cell.sum() for cell in cells], axis=1).astype(np.float32)


@cache
def _rings(side: int, edges: tuple[float, ...]) -> Array:
    """Shading and stripes lie on the axes, so rings leave those out."""
    down, across = np.mgrid[:side, :side]
    radius = np.hypot(down, across) * (down * across > 0)
    return _averages([(radius >= low) & (radius < high) for low, high in pairwise(edges)])


@cache
def _grid() -> Array:
    index = np.arange(SIDE)
    spans = [(index >= low) & (index < high) for low, high in pairwise(_GRID_EDGES)]
    return _averages([np.outer(*pair) for pair in product(spans, spans)][1:])


def _ranks(values: Array) -> Array:
    ordered = np.sort(values)
    return (ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / 2 / len(values)


def _shape(blocks: Array) -> Array:
    """How far from Gaussian, and from even, each block's samples are."""
    flat = blocks.reshape(len(blocks), -1)
    flat = flat / np.sqrt(np.mean(flat * flat, axis=1, keepdims=True) + _LEAST_POWER)
    square = flat * flat
    ordered = np.sort(square)[:, (np.array([0.25, 0.5, 0.8, 0.97]) * flat.shape[1]).astype(int)]
    cells = binned(binned(square.reshape(blocks.shape))).reshape(len(blocks), -1)
    logs = np.log(np.sort(cells) + 1e-3)
    moments = np.arcsinh((square * flat).mean(axis=1)), np.log((square**2).mean(axis=1) / 3 + 0.1)
    return np.column_stack([*moments, np.log(ordered + 1e-3) / 3, logs[:, 0] / 3, logs.std(axis=1)])


def _by_brightness(blocks: Array) -> Array:
    """The finest detail's power in each block's dark, middle and bright parts, and their levels.

    Where objects are smaller than a block, only this shows how the noise grows with brightness.
    """
    smooth = box(blocks).reshape(len(blocks), -1)
    dark, middle, bright = np.sort(smooth)[:, [SIDE**2 // 8, SIDE**2 // 2, -(SIDE**2 // 8)]].T
    gaps = np.stack([middle - dark, bright - middle], axis=1)
    away = (smooth - middle[:, None])[:, None] * np.array([[-1], [1]], np.float32)
    ends = (away / (gaps[..., None] + _LEAST_GAP)).clip(0, 1)
    weights = np.concatenate([ends, 1 - ends.sum(axis=1, keepdims=True)], axis=1) + 1e-3
    # Second differences both down and across cancel nearly all of a smooth picture.
    details = np.diff(np.diff(blocks, 2, axis=1), 2, axis=2) / 6, detail(blocks)
    squares = np.square(np.stack(details, axis=-1)).reshape(len(blocks), -1, 2)
    powers = weights @ squares / weights.sum(axis=2, keepdims=True)
    return np.hstack([np.log(powers + 1e-4).reshape(len(blocks), -1) / 3, np.arcsinh(gaps) / 2])


def _extremes(blocks: Array) -> Array:
    """The shares of samples that tie, that lie at or near black and white, or that stand alone."""
    low, high = impulse_levels(blocks[..., 1:-1:2, 1:-1:2])
    blocks = ((blocks - low) / ((high - low) or 1)).astype(np.float32)
    core = blocks[..., 1:-1, 1:-1]
    away = core - (9 * box(blocks) - core) / 8
    tests = [core == blocks[..., 1:-1, 2:], core == blocks[..., 2:, 1:-1]]
    for inward, lift in ((core, -away), (1 - core, away)):
        at_end, alone = inward == 0, lift > 0.3
        tests += [at_end, at_end & alone, alone, lift > 0.55, (np.abs(inward) < 0.12) & ~at_end]
    return np.stack([2 * np.sqrt(test.mean(axis=(1, 2, 3))) for test in tests], axis=1)
