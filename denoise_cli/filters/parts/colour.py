"""Rotate channels so that the picture gathers in the first, while white noise stays white."""

from dataclasses import dataclass

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.noise.model import NoiseModel
from denoise_cli.noise.model.spectrum import KNOTS, OPPONENT
from denoise_cli.noise.model.stabilise import sample_of

_COLUMNS = 1 << 16


@dataclass(frozen=True)
class Rotation:
    """Opponent colours for three channels, and principal components for any other number."""

    matrix: Array
    means: Array
    shares: Array
    """Each component's variance, over that of the largest."""

    @classmethod
    def of(cls, planes: Array) -> "Rotation":
        samples = sample_of(planes).reshape(len(planes), -1)
        means = samples.mean(axis=1, keepdims=True)
        covariance = (samples - means) @ (samples - means).T
        matrix = OPPONENT if len(planes) == 3 else np.linalg.eigh(covariance)[1].T[::-1]
        sizes = np.einsum("ij,jk,ik->i", matrix, covariance, matrix)
        shares = sizes / max(sizes.max(), 1e-300)
        return cls(np.array(matrix, np.float32), means.astype(np.float32), shares)

    def forward(self, planes: Array) -> Array:
        out = planes - self.means[..., None]
        _multiply_in_place(self.matrix, out)
        return np.asarray(out)

    def backward(self, components: Array) -> Array:
        """Turn `components` back into channels, in place."""
        _multiply_in_place(self.matrix.T, components)
        components += self.means[..., None]
        return components

    def amplitudes(self, noise: NoiseModel) -> Array:
        """Each component's noise amplitude at each of `KNOTS`, for noise that is even."""
        count = len(self.matrix)
        if len(noise.spectrum) == count == 3:
            return np.asarray(np.array(noise.spectrum) * noise.sd(0.0))
        bands = [noise.band(index) for index in range(count)]
        flat = np.ones(len(KNOTS))
        own = [
            band.sd(0.0) * np.array(band.spectrum[0] if band.spectrum else flat) for band in bands
        ]
        return np.asarray(np.sqrt(self.matrix.astype(np.float64) ** 2 @ np.square(own)))


def to_opponent(planes: Array) -> Array:
    return np.tensordot(OPPONENT, planes, 1) if len(planes) == 3 else planes


def from_opponent(planes: Array) -> Array:
    return np.tensordot(OPPONENT.T, planes, 1) if len(planes) == 3 else planes


def _multiply_in_place(matrix: Array, planes: Array) -> None:
    if len(matrix) == 1:
        return
    flat = planes.reshape(len(planes), -1)
    for left in range(0, flat.shape[1], _COLUMNS):
        flat[:, left : left + _COLUMNS] = matrix @ flat[:, left : left + _COLUMNS]
