"""Round to whole levels without losing light.

Plain rounding turns a smooth 0.4 photons a pixel into none, and 1.4 into 1. Here each block keeps
its sum, by the largest remainder method: the samples with the largest fractions round up. In an
ordinary picture that moves one or two samples a block, which were near a half anyway.
"""

import numpy as np

from denoise_cli.common.samples import Array

_BLOCK = 8
_STRIP = 16 * _BLOCK
"""Rows rounded at a time."""
_TOWARD_INPUT = 0.15
"""In levels. Among like fractions, those round up where the input was higher. So counts stay where
they fell, and no fixed pattern forms from frame to frame."""
_TIE_BREAK = np.arange(_BLOCK**2, dtype=np.float32) * 27 % 64 * np.float32(1e-5)


def round_keeping_sums(plane: Array, noisy: Array, missing: Array | None = None) -> float:
    """Round a float `plane` in place, and return the light that plain rounding would misplace.

    That is a share of all the light above the plane's darkest level. `noisy` is the filter's input.
    """
    misplaced, carried = 0.0, 0.0
    light = float(plane.sum(dtype=float)) - float(min(plane.min(), noisy.min())) * plane.size
    for top in range(0, len(plane), _STRIP):
        rows = slice(top, top + _STRIP)
        whole = np.floor(plane[rows])
        fractions = plane[rows] - whole
        if missing is not None:
            fractions[missing[rows]] = 0
        excess = noisy[rows] - plane[rows]
        priority = fractions + _TOWARD_INPUT * excess / (1 + np.abs(excess))
        priority[fractions == 0] = -1
        fractions, priority = _blocks(fractions, 0), _blocks(priority, -1) + _TIE_BREAK
        sums = fractions.sum(axis=2, dtype=float)
        misplaced += float(np.abs(sums - np.count_nonzero(fractions > 0.5, axis=2)).sum())
        # What a block cannot hold passes to the next, so even the faintest light adds up.
        running = carried + sums.cumsum()
        counts = np.diff(np.floor(running + 0.5), prepend=0).astype(int).reshape(sums.shape)
        carried = float(running[-1] - np.floor(running[-1] + 0.5))
        last = (_BLOCK**2 - counts.clip(1, _BLOCK**2))[..., None]
        least = np.take_along_axis(np.sort(priority), last, axis=2)
        up = (priority >= least) & (counts > 0)[..., None] & (fractions > 0)
        up = up.reshape(*sums.shape, _BLOCK, _BLOCK).swapaxes(1, 2).reshape(len(sums) * _BLOCK, -1)
        plane[rows] = whole + up[: len(whole), : whole.shape[1]]
    return misplaced / light if light > 0 else 0.0


def _blocks(strip: Array, padding: float) -> Array:
    """(blocks down, blocks across, samples in a block)."""
    extra = [(0, -size % _BLOCK) for size in strip.shape]
    if any(after for _, after in extra):
        strip = np.pad(strip, extra, constant_values=padding)
    down, across = (size // _BLOCK for size in strip.shape)
    return strip.reshape(down, _BLOCK, across, _BLOCK).swapaxes(1, 2).reshape(down, across, -1)
