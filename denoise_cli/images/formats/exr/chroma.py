"""Luminance and chroma: Y, with RY = (R - Y) / Y and BY = (B - Y) / Y, mostly at half the size."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.formats.exr.header import Part

_REC_709 = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329)


def luminance_weights(part: Part) -> Array:
    stated = part.value(b"chromaticities")
    x, y = np.reshape(np.frombuffer(stated, "<f4") if stated else _REC_709, (4, 2)).T
    xyz = np.stack([x, y, 1 - x - y])
    weights = y[:3] * np.linalg.solve(xyz[:, :3], xyz[:, 3])
    return np.asarray(weights / weights.sum(), np.float32)


def to_rgb(luminance: Array, chroma: list[Array], weights: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        red, blue = ((1 + _enlarged(each, luminance.shape)) * luminance for each in chroma)
        green = (luminance - weights[0] * red - weights[2] * blue) / weights[1]
    return np.dstack([red, green, blue])


def store(rgb: Array, luminance: Array, chroma: list[Array], weights: Array) -> None:
    """The inverse of `to_rgb`, in place. Where there is no true colour, the old samples stay."""
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        new = (rgb * weights).sum(axis=2)
        np.copyto(luminance, new, where=np.isfinite(new.astype(luminance.dtype)))
        is_colour = rgb.min(axis=2) >= 0
        for own, primary in zip(chroma, (rgb[..., 0], rgb[..., 2]), strict=True):
            sites = np.s_[:: len(new) // len(own), :: new.shape[1] // own.shape[1]]
            ratio = (primary[sites] / new[sites] - 1).astype(own.dtype)
            np.copyto(own, ratio, where=is_colour[sites] & np.isfinite(ratio))


def _enlarged(samples: Array, shape: tuple[int, ...]) -> Array:
    """Linearly. A sample lies on the first pixel of its block."""
    samples = samples.astype(np.float32)
    for size in shape:
        before, steps = np.divmod(np.arange(size), step := size // len(samples))
        after = np.minimum(before + (steps > 0), len(samples) - 1)
        share = (steps / step).astype(np.float32)[:, None]
        samples = (samples[before] * (1 - share) + samples[after] * share).T
    return samples
