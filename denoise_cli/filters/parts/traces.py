"""Denoise traces, which are signals over time, without spreading their spikes and sudden rises.

Each is shrunk in the undecimated Haar transform, first by a threshold and then by a Wiener filter
that takes that result as its pilot. A trace with no order, as over diffusion directions, is strong
at every scale, and so passes unchanged.
"""

import numpy as np

from denoise_cli.common.samples import Array

# `benchmarks/cubes.py` measures what these trade: gain, against the height of events.
_LEVELS = 6
"""Of the transform. The longest wavelet then spans 64 frames."""
_THRESHOLD = 3.2
"""In sd, for the first pass. Noise passes it about once in 700 coefficients."""
_SPIKE = 4.0
"""In sd. A sample this far from the pilot's value on both sides of it keeps its own value."""
_UNMIXING_STEPS = 6
"""Of the fixed-point iteration in `unmixing`."""
_ROOT_HALF = np.float32(0.5**0.5)


def denoised_traces(traces: Array) -> Array:
    """`traces` is (count, time), with white noise of sd 1."""
    levels = min(traces.shape[1].bit_length() - 3, _LEVELS)
    if levels < 1:
        return traces
    margin = 1 << (levels - 1)
    padded = np.pad(traces, ((0, 0), (margin, margin)), "symmetric")
    details, smooth = _haar(padded, levels)
    pilot = _inverse_haar([each * _first_gain(each * each) for each in details], smooth)
    powers = (np.square(each) for each in _haar(pilot, levels)[0])
    shrunk = [each * power / (power + 1) for each, power in zip(details, powers, strict=True)]
    result = _inverse_haar(shrunk, smooth)
    # One frame's spike is spread thinly over all scales, so the transform lowers it.
    before, after = padded - np.roll(result, 1, 1), padded - np.roll(result, -1, 1)
    is_spike = (np.minimum(before, after) > _SPIKE) | (np.maximum(before, after) < -_SPIKE)
    return np.where(is_spike, padded, result)[:, margin:-margin]


def unmixing(traces: Array) -> Array:
    """The rotation that makes the traces' steps sparsest, so that each follows one source.

    Principal components mix the cells of a patch, and a mixture has everyone's events, each weaker.
    """
    steps, rotation = np.diff(traces), np.eye(len(traces), dtype=np.float32)
    for _ in range(_UNMIXING_STEPS if len(traces) > 1 else 0):
        turned = rotation @ steps
        events = turned * (1 - 1 / np.sqrt(1 + turned * turned / 4))
        left, _, right = np.linalg.svd(events @ steps.T)
        rotation = left @ right
    return rotation


def _first_gain(squares: Array) -> Array:
    """1 for a coefficient above the threshold; below it, Wiener's gain for the scale as a whole."""
    # Events are capped out of the mean, unless the whole scale is as strong as they are.
    steady = np.maximum(np.minimum(squares, 9).mean(axis=1, keepdims=True) - 1.1, 0)
    steady = np.where(steady > 3, squares.mean(axis=1, keepdims=True), steady)
    beyond = np.square(np.square(np.minimum(squares / _THRESHOLD**2, 100)))
    return np.asarray(np.maximum(steady / (steady + 1), beyond / (beyond + 1)))


def _haar(smooth: Array, levels: int) -> tuple[list[Array], Array]:
    details = []
    for level in range(levels):
        later = np.roll(smooth, -(1 << level), 1)
        details.append((smooth - later) * _ROOT_HALF)
        smooth = (smooth + later) * _ROOT_HALF
    return details, smooth


def _inverse_haar(details: list[Array], smooth: Array) -> Array:
    for level, detail in reversed(list(enumerate(details))):
        smooth = (smooth + detail + np.roll(smooth - detail, 1 << level, 1)) * (_ROOT_HALF / 2)
    return smooth
