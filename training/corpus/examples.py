"""Scenes from the corpus, each with a bound on the noise that it holds itself."""

from collections import Counter
from pathlib import Path

import numpy as np
from numpy.random import Generator

from denoise_cli.common.samples import Array
from denoise_cli.noise.estimating.enlarged import at_original_size
from training.corpus.manifest import Picture, listed
from training.scenes import LUMA, log_uniform, photograph

FAINT_SD, FAINT_SHARE = 3.5, 0.021
"""A good capture's own noise is at most so many 8-bit levels, and this share of its range. To call
it none would teach that a camera's faint grain is detail."""


class Corpus:
    """Those of the pictures in `folder` that have no plain noise."""

    def __init__(self, folder: Path, held_out: bool = False) -> None:
        self.folder = folder
        self.pictures = [
            each
            for each in listed()
            if each.is_held_out == held_out and each.noise != "plain"
            if each.crop_in(folder).exists()
        ]
        if not self.pictures:
            raise SystemExit(f"{folder}: no corpus; run python -m training.corpus.gather")
        counts = Counter(each.kind for each in self.pictures)
        weights = np.array([counts[each.kind] ** -0.5 for each in self.pictures])
        self._shares = weights / weights.sum()

    def scene(self, rng: Generator, size: int) -> tuple[Array, float]:
        """(height, width, channels) from 0 to 255, and the most sd that its own noise may have.

        It is the roughest of a few crops, since smooth ones teach little.
        """
        chosen = rng.choice(len(self.pictures), rng.choice([1, 3, 8]), p=self._shares)
        zoom = rng.choice([1, rng.uniform(0.45, 1), rng.uniform(1, 1.6)], p=[0.68, 0.25, 0.07])
        crops = [(self._crop(rng, self.pictures[at], round(size / zoom)), at) for at in chosen]
        crop, at = max(crops, key=lambda each: _roughness(each[0]))
        if self.pictures[at].noise == "none" and rng.random() < 0.5:
            crop = at_original_size(crop)
        size = max(min(size, round(min(crop.shape[:2]) * zoom)), 24)
        scene = np.atleast_3d(photograph(rng, size, [crop], zoom))
        scene, gain = _varied(rng, np.rot90(scene, rng.integers(4))[:, :: rng.choice([1, -1])])
        if self.pictures[at].noise == "none":
            return scene, 0.0
        most = FAINT_SD * gain * min(zoom, 1) / self.pictures[at].shrink ** 0.5
        return scene, min(most, FAINT_SHARE * float(np.ptp(scene)))

    def _crop(self, rng: Generator, picture: Picture, side: int) -> Array:
        pixels = np.load(picture.crop_in(self.folder), mmap_mode="r")
        side = min(side, *pixels.shape[:2])
        top, left = (rng.integers(length - side + 1) for length in pixels.shape[:2])
        crop = pixels[top : top + side, left : left + side].astype(np.float32)
        if pixels.dtype == np.uint8 and crop.max() > 1:
            return crop
        return (crop - crop.min()) * (255 / (float(np.ptp(crop)) or 1))


def _roughness(crop: Array) -> float:
    """The finest detail of the smoother rows, over the crop's spread."""
    rows = crop[::4, :, crop.shape[2] // 2]
    bends = np.abs(np.diff(rows, 2)).reshape(-1)
    runs = bends[: len(bends) // 16 * 16].reshape(-1, 16).mean(axis=1)
    return float(np.quantile(runs, 0.25) / (rows.std() + 5))


def _varied(rng: Generator, scene: Array) -> tuple[Array, float]:
    """In other colours and tones, and the factor by which its contrast rose."""
    if scene.shape[2] == 3 and rng.random() < 0.45:
        scene = scene @ LUMA if rng.random() < 0.6 else scene[..., rng.integers(3), None]
    elif scene.shape[2] == 3 and rng.random() < 0.3:
        scene = scene[..., rng.permutation(3)]
    if rng.random() < 0.2:
        scene = 255 * (scene / 255) ** log_uniform(rng, 0.7, 2.4)
    if rng.random() < 0.55:
        return scene.astype(np.float32), 1.0
    span = rng.choice([255, log_uniform(rng, 25, 255)])
    gain = float(min(span / (np.ptp(scene) + 1e-6), 3))
    scene = (scene - scene.min()) * gain
    return (scene + rng.uniform(0, max(255 - scene.max(), 0))).astype(np.float32), gain
